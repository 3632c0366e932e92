"""The optimiser for many columns and few entries in a row, where Σ wᵢaᵢaᵢᵀ stays sparse."""
