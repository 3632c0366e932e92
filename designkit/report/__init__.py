"""The pages and figures that show a result."""
