"""Finds the compiled kernel: shipped, cached or built by a child. Failing that, interprets it."""

import ctypes
import importlib.util
import logging
import os
import platform
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import repeat
from pathlib import Path
from types import ModuleType
from typing import Any

from stillwell import record
from stillwell.cache import cache_folder, digest, read_entry, write_entry
from stillwell.child import ChildError, call_in_child
from stillwell.kernel.entries import ALL_ENTRIES, KERNEL, LIBRARIES

log = logging.getLogger(__name__)

_FOLDER = Path(__file__).parent
# Where a package puts the libraries that it was built with.
_SHIPPED = _FOLDER / "compiled"
# A 32-bit Python on a 64-bit Linux is told the name of the 64-bit machine.
_MACHINE = platform.machine() if sys.maxsize > 2**32 else "32-bit"
_COMPILED_ON = ("x86_64", "aarch64")
# Interpreting this many samples takes about as long as compiling.
_WORTH_COMPILING = 100_000

# It takes the arguments as one tuple.
_Function = Callable[[tuple[Any, ...]], int]


@dataclass(frozen=True)
class Kernel:
    """The entry points, in one of their two forms."""

    mode: str  # "compiled" or "interpreted"
    functions: dict[str, _Function]

    def call(self, name: str, *arguments: Any) -> int:
        # Compiled code refuses an array that is not contiguous, but cannot see its type.
        expected = ALL_ENTRIES[name].arguments
        if tuple(map(getattr, arguments, repeat("dtype"), repeat(bool))) != expected:
            raise TypeError(f"{name} needs contiguous arrays of {expected}")
        return self.functions[name](arguments)


def _interpreted(function: Callable[..., int]) -> _Function:
    return lambda arguments: function(*arguments)


def interpreted_kernel(library: str = KERNEL) -> Kernel:
    entries = LIBRARIES[library].entries.items()
    return Kernel("interpreted", {name: _interpreted(entry.function) for name, entry in entries})


def _numbers_of(module: ModuleType) -> bytes:
    """Its constants, some of which it imports from outside the kernel."""
    values = vars(module).values()
    return repr([float(value) for value in values if isinstance(value, int | float)]).encode()


@cache
def library_name(library: str = KERNEL, machine: str = _MACHINE) -> str:
    """The compiled kernel's file name, which changes with anything that it was built from."""
    modules = LIBRARIES[library].modules
    files = [Path(str(module.__file__)) for module in (*modules, record)]
    files += [_FOLDER / name for name in ("entries.py", "build.py", "linker.py")]
    key = digest([*(file.read_bytes() for file in files), *map(_numbers_of, modules)])
    return f"{library}-{key}-{machine}.so"


def _load(library: str, file: Path) -> Kernel:
    loaded = ctypes.PyDLL(str(file.absolute()))
    prototype = ctypes.PYFUNCTYPE(ctypes.c_int64, ctypes.py_object)
    entries = LIBRARIES[library].entries
    return Kernel("compiled", {name: prototype((name, loaded)) for name in entries})


def _load_from_memory(library: str, content: bytes) -> Kernel | None:
    """For a cache that cannot be written, or that is mounted `noexec`."""
    try:
        # It stays open: the system's loader would take its name, used again, for the same library.
        file = Path(f"/proc/self/fd/{os.memfd_create(library)}")
        file.write_bytes(content)
        return _load(library, file)
    except OSError as error:
        log.warning("the compiled kernel does not load: %s", error)
        return None


def stored_kernel(library: str = KERNEL) -> Kernel | None:
    """The compiled kernel, if the package or the cache holds a sound one. Imports no numba."""
    name = library_name(library)
    for folder in (_SHIPPED, cache_folder()):
        # Loading a truncated library would crash the process, so its checksum comes first.
        if content := read_entry(name, folder):
            try:
                return _load(library, folder / name)
            except OSError:
                return _load_from_memory(library, content)
    return None


def compile_kernel(library: str = KERNEL) -> Kernel | None:
    """Compile it in a child process. None where that cannot be done."""
    if _MACHINE not in _COMPILED_ON or importlib.util.find_spec("numba") is None:
        log.info("the kernel is interpreted: compiling needs numba, on 64-bit x86 or ARM")
        return None
    try:
        built = call_in_child("stillwell.kernel.build", "compile_library", library, _MACHINE)
    except ChildError as error:
        log.warning("the kernel is interpreted, since it could not be compiled: %s", error)
        return None
    if write_entry(library_name(library), built):
        return stored_kernel(library)
    return _load_from_memory(library, built)


def _must_interpret() -> bool:
    """For measuring coverage, and for debugging."""
    return os.environ.get("STILLWELL_KERNEL") == "interpreted"


def ready_kernel(library: str = KERNEL) -> Kernel:
    """The quickest kernel to be had without waiting."""
    if _must_interpret():
        return interpreted_kernel(library)
    return stored_kernel(library) or interpreted_kernel(library)


def best_kernel(library: str = KERNEL) -> Kernel:
    """The quickest kernel to be had, compiling it if need be."""
    if _must_interpret():
        return interpreted_kernel(library)
    return stored_kernel(library) or compile_kernel(library) or interpreted_kernel(library)


def kernel_for(samples: int) -> Kernel:
    """The kernel that will be done soonest with this many samples, compiling included."""
    return best_kernel() if samples > _WORTH_COMPILING else ready_kernel()
