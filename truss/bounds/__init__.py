"""Michell's lower bound over every truss in a domain, from a continuous displacement field."""
