"""Public names that are imported when first used, by one thread at a time.

Threads that enter a library such as SciPy by different modules can each be handed a module that
the other has only half run.
"""

import threading
from typing import Any

import lazy_loader

_lock = threading.RLock()


def lazy_names(package: str, file: str) -> tuple[Any, Any, list[str]]:
    """A package's ``__getattr__``, ``__dir__`` and ``__all__``, from its ``__init__.pyi``."""
    load, listing, names = lazy_loader.attach_stub(package, file)

    def attribute(name: str) -> Any:
        if name not in names:  # The import system asks for submodules, holding locks of its own.
            return load(name)
        with _lock:
            return load(name)

    return attribute, listing, names
