"""Sparse rows, and the factorisation of their Σ wᵢaᵢaᵢᵀ."""
