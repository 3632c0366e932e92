"""Domains, their nodes, and the pairs of nodes that may be joined."""
