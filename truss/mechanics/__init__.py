"""How a given truss carries its loads."""
