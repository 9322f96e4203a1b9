"""The linker, on small programs of its own. The kernel's tests run what it makes of the kernel."""

import ctypes
import math
import platform
import struct

import pytest
from llvmlite import binding as llvm

from stillwell.kernel.linker import LinkError, link

PROGRAM = """
@table = internal constant [3 x double] [double 1.5, double 2.5, double 4.0]
declare double @cos(double)
declare double @exp(double)
define internal double @scaled(double %x, i64 %index) noinline {
  %place = getelementptr [3 x double], ptr @table, i64 0, i64 %index
  %factor = load double, ptr %place
  %product = fmul double %x, %factor
  ret double %product
}
define double @first(double %x, i64 %index) {
  %cosine = call double @cos(double %x)
  %result = call double @scaled(double %cosine, i64 %index)
  ret double %result
}
define double @second(double %x, i64 %index) {
  %power = call double @exp(double %x)
  %result = fadd double %power, 0.123
  ret double %result
}
"""


def object_file(program, machine):
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    target = llvm.Target.from_triple(f"{machine}-unknown-linux-gnu")
    compiler = target.create_target_machine(reloc="pic", codemodel="small")
    return compiler.emit_object(llvm.parse_assembly(program))


def test_the_system_loads_it_and_its_calls_and_constants_are_right(tmp_path):
    library = tmp_path / "small.so"
    library.write_bytes(link(object_file(PROGRAM, platform.machine()), platform.machine()))
    loaded = ctypes.CDLL(str(library))
    prototype = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double, ctypes.c_int64)
    assert prototype(("first", loaded))(0.3, 2) == 4 * math.cos(0.3)
    assert prototype(("second", loaded))(0.3, 0) == math.exp(0.3) + 0.123
    assert not hasattr(loaded, "scaled")


def test_for_arm_a_constant_is_reached_with_no_adrp():
    library = link(object_file(PROGRAM, "aarch64"), "aarch64")
    words = [word for (word,) in struct.iter_unpack("<I", library[:0x1000])]
    # The encodings of ADRP, ADR and ADD are from the Arm Architecture Reference Manual.
    assert not [word for word in words if word & 0x9F000000 == 0x90000000]
    reached = []
    for index, word in enumerate(words):
        if word & 0x9F000000 == 0x10000000 and words[index + 1] & 0xFFC00000 == 0x91000000:
            distance = (word >> 5 & 0x7FFFF) << 2 | word >> 29 & 3
            if distance >> 20:
                distance -= 1 << 21
            reached.append(4 * index + distance + (words[index + 1] >> 10 & 0xFFF))
    assert library.index(struct.pack("<3d", 1.5, 2.5, 4.0)) in reached


@pytest.mark.parametrize("machine", ["x86_64", "aarch64"])
@pytest.mark.parametrize("variable", ["internal global double 1.0", "external global double"])
def test_what_it_cannot_link_is_refused(machine, variable):
    program = f"""
        @count = {variable}
        define void @set(double %x) {{
          store volatile double %x, ptr @count
          ret void
        }}
    """
    with pytest.raises(LinkError):
        link(object_file(program, machine), machine)
