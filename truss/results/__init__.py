"""Analyses and designs, as users get them."""
