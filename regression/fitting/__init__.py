"""From filled run sheets to coefficients, tests and the best settings."""
