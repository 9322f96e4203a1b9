"""Keeps the process small. Only glibc takes the hints about its heap."""

import ctypes
import gc
import importlib
import sys
from types import ModuleType
from typing import Any

# One heap for all threads: they seldom run at once, and each heap keeps its own spare memory.
_M_ARENA_MAX = -8
_LIBRARY = ctypes.CDLL(None)
# pydantic imports this for a type that no setting has, and it brings 4 MiB of OpenSSL.
_SELDOM_USED = "secrets"
# A large cycle makes more objects than the default allows, and frees them all by itself.
_OBJECTS_BETWEEN_COLLECTIONS = 5000


class _DeferredModule(ModuleType):
    """Stands for a module until something in it is asked for."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") and name not in ("__path__", "__all__"):
            raise AttributeError(name)
        if sys.modules.get(self.__name__) is self:
            del sys.modules[self.__name__]
        return getattr(importlib.import_module(self.__name__), name)


def defer_imports() -> None:
    """Before pydantic is imported. The standard LazyLoader would wake at its `import`."""
    sys.modules.setdefault(_SELDOM_USED, _DeferredModule(_SELDOM_USED))


def settle() -> None:
    """Once, when the daemon has started."""
    # What exists now lives for good, so collections need not hold up a poll by going through it.
    gc.collect()
    gc.freeze()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    if hasattr(_LIBRARY, "mallopt"):
        _LIBRARY.mallopt(_M_ARENA_MAX, 1)
    give_back()


def give_back() -> None:
    """Return to the system what a status or a seal has used and freed."""
    if hasattr(_LIBRARY, "malloc_trim"):
        _LIBRARY.malloc_trim(0)
