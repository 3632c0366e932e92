"""Spread weight over candidate vectors so that Σ wᵢaᵢaᵢᵀ is best, with a proven bound.

The names in ``__all__`` are the public interface. Submodules are internal.
"""

from typing import TYPE_CHECKING

from designkit.imports import lazy_names

if not TYPE_CHECKING:
    # The names are listed in __init__.pyi, and each is imported when first used.
    __getattr__, __dir__, __all__ = lazy_names(__name__, __file__)
