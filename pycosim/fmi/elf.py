"""Reading what a Linux shared library asks of the dynamic loader."""

import mmap
import struct
from dataclasses import dataclass
from pathlib import Path

import numpy as np

_MAGIC = b"\x7fELF\x02\x01"  # 64 bits, little-endian
_DYNAMIC, _DYNSYM = 6, 11  # types of section
_NEEDED, _SONAME, _RPATH, _RUNPATH, _FLAGS_1 = 1, 14, 15, 29, 0x6FFFFFFB  # tags in the dynamic section
_SHARED_OBJECT, _PIE, _GNU_UNIQUE, _WEAK = 3, 0x08000000, 10, 2
_SYMBOL = np.dtype([("name", "<u4"), ("info", "u1"), ("other", "u1"), ("section", "<u2"), ("rest", "V16")])


@dataclass(frozen=True)
class Elf:
    machine: bytes
    soname: str | None
    needed: list[str]
    search_path: list[str]
    imports: set[str]
    unique: dict[str, tuple[int, bytes]]  # each GNU unique symbol, with the place and the byte that would make it weak
    exits: list[tuple[int, bytes]]  # the place and the bytes that would make its import of `_exit` one of `exit`
    names: dict[int, str]  # the file names in `soname` and `needed`, without any folder, by their place in the file
    strings: tuple[int, bytes]  # the place and the content of the loader's string table


def read_library(path: Path) -> Elf | None:
    """None if the file is not a 64-bit shared library. Raises ValueError if it is one that cannot be read."""
    with path.open("rb") as file:
        head = file.read(18)
        if not head.startswith(_MAGIC) or int.from_bytes(head[16:], "little") != _SHARED_OBJECT:
            return None
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            try:
                return _parse(data)
            except (struct.error, LookupError, OverflowError) as error:
                raise ValueError("its section headers are missing or damaged") from error


def _parse(data: mmap.mmap) -> Elf | None:
    table, size, count = struct.unpack_from("<Q10xHH", data, 40)
    sections = [struct.unpack_from("<4xI16xQQI", data, table + i * size) for i in range(count)]
    by_type = {kind: (start, start + length, link) for kind, start, length, link in sections}
    first, end, link = by_type[_DYNSYM]
    symbols = np.frombuffer(data[first:end], _SYMBOL)
    _, base, length, _ = sections[link]
    strings = data[base : base + length]
    entries = list(struct.iter_unpack("<qQ", data[slice(*by_type[_DYNAMIC][:2])]))
    if any(tag == _FLAGS_1 and value & _PIE for tag, value in entries):
        return None  # a program

    def text(offset: int) -> str:
        return strings[offset : strings.index(0, offset)].decode("latin-1")

    def texts(*tags: int) -> dict[int, str]:
        return {value: text(value) for tag, value in entries if tag in tags}

    imported = {i: int(symbols["name"][i]) for i in np.flatnonzero(symbols["section"] == 0).tolist()}
    return Elf(
        machine=data[18:20],
        soname=next(iter(texts(_SONAME).values()), None),
        needed=list(texts(_NEEDED).values()),
        search_path=[folder for path in texts(_RPATH, _RUNPATH).values() for folder in path.split(":")],
        imports=set(map(text, imported.values())),
        unique={
            text(symbols["name"][i]): (first + i * _SYMBOL.itemsize + 4, bytes([_WEAK << 4 | symbols["info"][i] & 15]))
            for i in np.flatnonzero(symbols["info"] >> 4 == _GNU_UNIQUE).tolist()
        },
        exits=[
            (first + i * _SYMBOL.itemsize, struct.pack("<I", name + 1))  # the name without its first character
            for i, name in imported.items()
            if text(name) == "_exit"
        ],
        names={
            base + at + name.rfind("/") + 1: name.rpartition("/")[2] for at, name in texts(_NEEDED, _SONAME).items()
        },
        strings=(base, strings),
    )
