"""The working-set loop for a dense M, and its certificate."""
