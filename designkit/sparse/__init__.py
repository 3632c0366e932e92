"""The optimiser for many columns and few entries in a row, where Σ wᵢaᵢaᵢᵀ stays sparse.

It works on Elfving's form of the problem, and uses the words of structural mechanics for it. The
columns of the target K are loads, the coefficients xᵢ in Σ aᵢxᵢᵀ = K are forces in equilibrium,
the multipliers Y of that equation are virtual displacements, and aᵢᵀY are strains.
"""
