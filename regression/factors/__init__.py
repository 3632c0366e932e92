"""What can be varied, and its settings in real units."""
