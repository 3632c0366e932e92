"""From a formula or a mean to the model row of a run."""
