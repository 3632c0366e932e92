"""Plan experiments: from factors and a model to a run sheet with a proven efficiency."""
