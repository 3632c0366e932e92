"""From a problem and a goal to a design."""
