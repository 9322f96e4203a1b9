"""Keeps the process small. Only glibc takes the hints about its heap."""

import ctypes
import gc

# One heap for all threads: they seldom run at once, and each heap keeps its own spare memory.
_M_ARENA_MAX = -8
_LIBRARY = ctypes.CDLL(None)
# A large cycle makes more objects than the default allows, and frees them all by itself.
_OBJECTS_BETWEEN_COLLECTIONS = 5000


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
