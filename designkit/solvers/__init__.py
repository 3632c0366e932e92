"""The working-set loop, and the methods that run inside it."""
