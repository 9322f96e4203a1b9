"""Compiles the kernel into a shared library, with numba alone. Importing this costs 100 MiB.

`python -m stillwell.kernel.build MACHINE FOLDER` builds the libraries that a package ships.
"""

import argparse
import inspect
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding as llvm
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic, register_jitable

from stillwell.cache import write_entry
from stillwell.kernel.entries import LIBRARIES, MODULES, Entry
from stillwell.kernel.linker import MACHINES, link
from stillwell.kernel.loader import library_name

# The kernel allocates nothing and never divides by zero, so it needs neither check.
_OPTIONS = {"_nrt": False, "error_model": "numpy"}
# The Cortex-A53, as in a Raspberry Pi 3, can get a multiplication wrong just after a load.
_FEATURES = {"x86_64": "", "aarch64": "+fix-cortex-a53-835769"}

_WORD = ir.IntType(64)
_INT = ir.IntType(32)
_POINTER = ir.IntType(8).as_pointer()
# Python's Py_buffer: the data, its owner, its length in bytes, and seven words not needed here.
_BUFFER = ir.LiteralStructType([_POINTER, _POINTER, _WORD, ir.ArrayType(_WORD, 7)])
_BUFFER_DATA = 0
_BUFFER_LENGTH = 2
_SIMPLE_BUFFER = _INT(0)
_FAILED = -1

for _module in {module for library in LIBRARIES.values() for module in library.modules}:
    for _name, _function in inspect.getmembers(_module, inspect.isfunction):
        if _function.__module__ == _module.__name__:
            # Inlining doubles the time to compile, and only the kernel proper needs the speed.
            register_jitable(forceinline=_module in MODULES, **_OPTIONS)(_function)


def _call_python(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    """A call into Python's stable ABI, so that one library serves every release of Python."""
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _as_array(context: Any, builder: Any, kind: Any, given: Any) -> Any:
    view = cgutils.alloca_once(builder, _BUFFER, zfill=True)
    _call_python(builder, "PyObject_GetBuffer", _INT, given, view, _SIMPLE_BUFFER)
    data = builder.load(cgutils.gep_inbounds(builder, view, 0, _BUFFER_DATA))
    length = builder.load(cgutils.gep_inbounds(builder, view, 0, _BUFFER_LENGTH))
    # The caller's tuple keeps the array alive.
    _call_python(builder, "PyBuffer_Release", ir.VoidType(), view)
    item_size = _WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))
    array = context.make_array(kind)(context, builder)
    context.populate_array(
        array,
        data=builder.bitcast(data, array.data.type),
        shape=[builder.udiv(length, item_size)],
        strides=[item_size],
        itemsize=item_size,
        meminfo=None,
    )
    return array._getvalue()


@intrinsic  # type: ignore[untyped-decorator]
def _has_python_failed(_context: Any = None) -> Any:
    """As it has for an array that is not contiguous. ctypes then raises its exception."""

    def generate(_context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        return cgutils.is_not_null(builder, _call_python(builder, "PyErr_Occurred", _POINTER))

    return numba.boolean(), generate


def _as_c_function(entry: Entry) -> Any:
    """The entry point, taking a Python tuple. Unpacking it in Python would cost more than it."""
    kinds = numba.types.Tuple(
        [numba.boolean if kind is bool else numba.from_dtype(kind)[::1] for kind in entry.arguments]
    )

    def unpack(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        values = []
        for index, kind in enumerate(kinds):
            given = _call_python(builder, "PyTuple_GetItem", _POINTER, arguments[0], _WORD(index))
            if kind == numba.boolean:
                truth = _call_python(builder, "PyObject_IsTrue", _INT, given)
                values.append(cgutils.as_bool_bit(builder, truth))
            else:
                values.append(_as_array(context, builder, kind, given))
        return context.make_tuple(builder, kinds, values)

    unpacked = intrinsic(lambda _context, pointer: (kinds(pointer), unpack))
    function = entry.function

    def c_function(arguments: Any) -> int:
        values = unpacked(arguments)
        if _has_python_failed():
            return _FAILED
        return function(*values)

    return numba.cfunc(numba.int64(numba.types.voidptr), **_OPTIONS)(c_function)


def _target(machine: str) -> Any:
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    return llvm.Target.from_triple(f"{machine}-unknown-linux-gnu").create_target_machine(
        features=_FEATURES[machine], reloc="pic", codemodel="small"
    )


def _module_of(library: str) -> Any:
    """The entry points, with all else private, so that LLVM can drop what they do not use."""
    entries = LIBRARIES[library].entries
    whole = llvm.parse_assembly("")
    for name, entry in entries.items():
        compiled = _as_c_function(entry)
        part = llvm.parse_assembly(compiled.inspect_llvm())
        part.get_function(compiled.native_name).name = name
        whole.link_in(part)
    for symbol in (*whole.functions, *whole.global_variables):
        if not symbol.is_declaration and symbol.name not in entries:
            symbol.linkage = "internal"
    return whole


def compile_library(library: str, machine: str) -> bytes:
    """For any processor of that kind, whichever kind this one is: both lay out data alike."""
    numba.config.CPU_NAME = "generic"
    numba.config.CPU_FEATURES = ""
    module = _module_of(library)
    target = _target(machine)
    module.triple = target.triple
    module.data_layout = str(target.target_data)
    # numba has optimised it already. What goes now is its code for errors that cannot happen.
    passes = llvm.create_new_module_pass_manager()
    passes.add_ipsccp_pass()
    passes.add_simplify_cfg_pass()
    passes.add_global_dead_code_eliminate_pass()
    passes.run(module, llvm.create_pass_builder(target, llvm.create_pipeline_tuning_options()))
    return link(target.emit_object(module), machine)


def _main() -> None:
    parser = argparse.ArgumentParser(description="Build the kernel's libraries for a package.")
    parser.add_argument("machine", choices=MACHINES)
    parser.add_argument("folder", type=Path)
    options = parser.parse_args()
    for library in LIBRARIES:
        name = library_name(library, options.machine)
        if not write_entry(name, compile_library(library, options.machine), options.folder):
            parser.exit(1, f"cannot write to {options.folder}\n")


if __name__ == "__main__":
    _main()
