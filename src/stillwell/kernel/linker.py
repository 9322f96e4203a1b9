"""Makes a shared library of the one object file that LLVM gives, so a station needs no `ld`.

It takes only what the kernel is made of: code, constants, and calls into the process that loads it.
Anything else is refused. The formats are those of the System V ABI and its two supplements.
"""

import struct
from collections.abc import Callable, Iterator
from dataclasses import astuple, dataclass

_HEADER = struct.Struct("<16sHHIQQQIHHHHHH")
_SECTION = struct.Struct("<IIQQQQIIQQ")
_SEGMENT = struct.Struct("<IIQQQQQQ")
_SYMBOL = struct.Struct("<IBBHQQ")
_RELOCATION = struct.Struct("<QIIq")  # the place, the kind, the symbol and the addend
_POINTER_SIZE = 8
_LARGEST_PAGE = 0x10000

_IDENTITY = b"\x7fELF\x02\x01\x01"  # 64 bits, little-endian, version 1
_SHARED_OBJECT = 3
_SHT_PROGBITS, _SHT_SYMTAB, _SHT_RELA = 1, 2, 4
_SHF_WRITE, _SHF_ALLOC = 1, 2
_PT_LOAD, _PT_DYNAMIC, _PT_GNU_STACK = 1, 2, 0x6474E551
_READ_RUN, _READ_WRITE = 5, 6
_DT_HASH, _DT_STRTAB, _DT_SYMTAB, _DT_RELA, _DT_RELASZ, _DT_RELAENT = 4, 5, 6, 7, 8, 9
_DT_STRSZ, _DT_SYMENT, _DT_NULL = 10, 11, 0
_SEGMENT_COUNT = 4
_UNDEFINED = 0
_GLOBAL_FUNCTION = 0x12

_R_X86_64_PC32, _R_X86_64_PLT32, _R_X86_64_GLOB_DAT = 2, 4, 6
_R_AARCH64_PREL32, _R_AARCH64_LD_PREL_LO19, _R_AARCH64_ADR_PREL_PG_HI21 = 261, 273, 275
_R_AARCH64_JUMP26, _R_AARCH64_CALL26, _R_AARCH64_GLOB_DAT = 282, 283, 1025
# The relocations that give an offset within a page, and the bytes that each counts in.
_AARCH64_PAGE_OFFSET_UNITS = {277: 1, 278: 1, 284: 2, 285: 4, 286: 8, 299: 16}
_AARCH64_PAGE = 0x1000
_AARCH64_ADRP_BIT = 1 << 31


class LinkError(Exception):
    """The object file holds something that this linker does not know."""


@dataclass(frozen=True)
class _Section:
    name: int
    kind: int
    flags: int
    address: int
    offset: int
    size: int
    link: int  # the section with its names, or with its symbols
    applies_to: int
    alignment: int
    entry_size: int


@dataclass(frozen=True)
class _Symbol:
    name: int  # an offset into the names
    kind: int
    visibility: int
    section: int
    value: int
    size: int


def _signed(value: int, bits: int) -> int:
    if not -(1 << bits - 1) <= value < 1 << bits - 1:
        raise LinkError("the kernel is too large for its relocations")
    return value % (1 << bits)


def _relocated_x86_64(kind: int, word: int, place: int, target: int) -> int:
    if kind in (_R_X86_64_PC32, _R_X86_64_PLT32):
        return _signed(target - place, 32)
    raise LinkError(f"relocation {kind} is not supported")


def _relocated_aarch64(kind: int, word: int, place: int, target: int) -> int:
    if kind == _R_AARCH64_PREL32:
        return _signed(target - place, 32)
    if kind in (_R_AARCH64_CALL26, _R_AARCH64_JUMP26):
        return word | _signed((target - place) // 4, 26)
    if kind == _R_AARCH64_LD_PREL_LO19:
        return word | _signed((target - place) // 4, 19) << 5
    if kind == _R_AARCH64_ADR_PREL_PG_HI21:
        # ADRP becomes an ADR to the same page, which avoids erratum 843419 of the Cortex-A53.
        distance = _signed(target - target % _AARCH64_PAGE - place, 21)
        return word & ~_AARCH64_ADRP_BIT | (distance % 4) << 29 | (distance // 4) << 5
    if kind in _AARCH64_PAGE_OFFSET_UNITS:
        return word | (target % _AARCH64_PAGE // _AARCH64_PAGE_OFFSET_UNITS[kind]) << 10
    raise LinkError(f"relocation {kind} is not supported")


@dataclass(frozen=True)
class _Machine:
    number: int
    relocated: Callable[[int, int, int, int], int]
    fill_pointer: int  # the relocation by which the loader gives an import's address
    jump: bytes  # code that jumps through a pointer
    jump_relocation: tuple[int, int, int]  # where in it, the kind, and the addend


MACHINES = {
    # jmp *pointer(%rip)
    "x86_64": _Machine(
        62, _relocated_x86_64, _R_X86_64_GLOB_DAT, b"\xff\x25\0\0\0\0", (2, _R_X86_64_PC32, -4)
    ),
    # ldr x17, pointer; br x17
    "aarch64": _Machine(
        183,
        _relocated_aarch64,
        _R_AARCH64_GLOB_DAT,
        struct.pack("<II", 0x58000011, 0xD61F0220),
        (0, _R_AARCH64_LD_PREL_LO19, 0),
    ),
}


class _ObjectFile:
    def __init__(self, content: bytes) -> None:
        self._content = content
        *_, first_section, _, _, _, _, _, section_count, _ = _HEADER.unpack_from(content)
        table = content[first_section : first_section + section_count * _SECTION.size]
        self.sections = [_Section(*fields) for fields in _SECTION.iter_unpack(table)]
        symbols = next(section for section in self.sections if section.kind == _SHT_SYMTAB)
        self.symbols = [_Symbol(*fields) for fields in _SYMBOL.iter_unpack(self.read(symbols))]
        self.names = self.read(self.sections[symbols.link])

    def read(self, section: _Section) -> bytes:
        return self._content[section.offset : section.offset + section.size]

    def loaded_sections(self) -> Iterator[tuple[int, _Section]]:
        for index, section in enumerate(self.sections):
            if section.flags & _SHF_WRITE and section.size:
                raise LinkError("the kernel may have no variables of its own")
            if section.kind == _SHT_PROGBITS and section.flags & _SHF_ALLOC:
                yield index, section

    def relocations(self, index: int) -> Iterator[tuple[int, int, int, int]]:
        for section in self.sections:
            if section.kind == _SHT_RELA and section.applies_to == index:
                yield from _RELOCATION.iter_unpack(self.read(section))


class _Image:
    """The library as it is both on disk and in memory, so that an offset is an address."""

    def __init__(self, machine: _Machine) -> None:
        self.machine = machine
        self.content = bytearray(_HEADER.size + _SEGMENT_COUNT * _SEGMENT.size)

    def append(self, part: bytes, alignment: int = _POINTER_SIZE) -> int:
        self.content += bytes(-len(self.content) % max(alignment, 1))
        address = len(self.content)
        self.content += part
        return address

    def relocate(self, place: int, kind: int, target: int) -> None:
        (word,) = struct.unpack_from("<I", self.content, place)
        relocated = self.machine.relocated(kind, word, place, target)
        struct.pack_into("<I", self.content, place, relocated)


def _add_code(image: _Image, source: _ObjectFile) -> dict[int, int]:
    """Returns the address of each symbol. That of an import is a jump, to be filled in."""
    starts = {}
    for index, section in source.loaded_sections():
        starts[index] = image.append(source.read(section), section.alignment)
    addresses = {}
    for number, symbol in enumerate(source.symbols):
        if symbol.section in starts:
            addresses[number] = starts[symbol.section] + symbol.value
        elif symbol.section == _UNDEFINED and symbol.name:
            addresses[number] = image.append(image.machine.jump)
    for index, start in starts.items():
        for offset, kind, number, addend in source.relocations(index):
            image.relocate(start + offset, kind, addresses[number] + addend)
    return addresses


def _add_tables(image: _Image, source: _ObjectFile, addresses: dict[int, int]) -> tuple[int, int]:
    """What the system's loader reads. Returns the start of the writable part, and of its index."""
    imports = []
    exports = []
    for number, address in addresses.items():
        symbol = source.symbols[number]
        if symbol.section == _UNDEFINED:
            imports.append((symbol, address))
        elif symbol.kind == _GLOBAL_FUNCTION:
            exports.append(_Symbol(symbol.name, symbol.kind, 0, 1, address, symbol.size))
    symbols = [source.symbols[0], *(symbol for symbol, _ in imports), *exports]

    writable = image.append(b"", _LARGEST_PAGE)
    machine = image.machine
    offset, kind, addend = machine.jump_relocation
    relocations = b""
    for number, (_, jump) in enumerate(imports, start=1):
        pointer = image.append(bytes(_POINTER_SIZE))
        image.relocate(jump + offset, kind, pointer + addend)
        relocations += _RELOCATION.pack(pointer, machine.fill_pointer, number, 0)
    # One bucket, whose chain runs from the last symbol down to the first.
    chain = [0, *range(len(symbols) - 1)]
    hashes = [1, len(symbols), len(symbols) - 1, *chain]
    index = {
        _DT_HASH: image.append(struct.pack(f"<{len(hashes)}I", *hashes)),
        _DT_SYMTAB: image.append(b"".join(_SYMBOL.pack(*astuple(symbol)) for symbol in symbols)),
        _DT_SYMENT: _SYMBOL.size,
        _DT_STRTAB: image.append(source.names),
        _DT_STRSZ: len(source.names),
        _DT_RELA: image.append(relocations),
        _DT_RELASZ: len(relocations),
        _DT_RELAENT: _RELOCATION.size,
        _DT_NULL: 0,
    }
    dynamic = image.append(b"".join(struct.pack("<QQ", *entry) for entry in index.items()))
    return writable, dynamic


def _segment(kind: int, access: int, start: int, end: int, alignment: int) -> bytes:
    size = end - start
    return _SEGMENT.pack(kind, access, start, start, start, size, size, alignment)


def link(object_file: bytes, machine: str) -> bytes:
    source = _ObjectFile(object_file)
    image = _Image(MACHINES[machine])
    addresses = _add_code(image, source)
    code_end = len(image.content)
    writable, dynamic = _add_tables(image, source, addresses)
    end = len(image.content)
    no_sections = (0, 0, 0)
    headers = [
        _HEADER.pack(
            _IDENTITY,
            _SHARED_OBJECT,
            image.machine.number,
            1,  # the version
            0,  # no entry point
            _HEADER.size,  # where the segments are
            0,  # where the sections are
            0,  # no flags
            _HEADER.size,
            _SEGMENT.size,
            _SEGMENT_COUNT,
            *no_sections,
        ),
        _segment(_PT_LOAD, _READ_RUN, 0, code_end, _LARGEST_PAGE),
        _segment(_PT_LOAD, _READ_WRITE, writable, end, _LARGEST_PAGE),
        _segment(_PT_DYNAMIC, _READ_WRITE, dynamic, end, _POINTER_SIZE),
        # Without this, the loader would make the whole process's stack executable.
        _segment(_PT_GNU_STACK, _READ_WRITE, 0, 0, 16),
    ]
    start = b"".join(headers)
    return start + image.content[len(start) :]
