"""Plan experiments: from factors and a model to a run sheet, with a proven efficiency.

The names in ``__all__`` are the public interface. Submodules are internal.
"""

from typing import TYPE_CHECKING

from designkit.imports import lazy_names

if not TYPE_CHECKING:
    __getattr__, __dir__, __all__ = lazy_names(__name__, __file__)
