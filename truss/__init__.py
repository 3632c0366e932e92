"""Design trusses: from space, supports and loads to members with a proven bound."""
