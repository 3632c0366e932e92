"""From a request to the best runs and their bound."""
