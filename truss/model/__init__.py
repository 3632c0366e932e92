"""Materials, supports, loads and goals, and a truss as arrays."""
