"""A model on a region, with a criterion and a request for runs."""
