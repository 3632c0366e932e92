"""Numbers, units and expressions, from the text that users type."""
