"""MAT-files of level 5, which `save -v6` and `save -v7` write.

`scipy.io.loadmat` trusts the types and sizes in a file, so a damaged one can crash the process.
This reader checks each against the bytes that are there.
"""

import struct
import zlib
from collections.abc import Iterator
from math import prod
from typing import Any

import numpy as np

from pipeline.formats.common.files import MAX_FILE_BYTES
from pipeline.formats.matpower.matlab.arrays import cell_row
from pipeline.formats.matpower.matlab.limits import MAX_TOKENS, Budget, MatlabError, check_nesting

Element = tuple[int, memoryview]
"""A data type and its bytes."""

_HEADER_BYTES = 128
_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_NUMBER_TYPES |= {12: "i8", 13: "u8"}
_MATRIX, _COMPRESSED, _UTF8, _UTF16, _UTF32 = range(14, 19)
_CELL_CLASS, _STRUCT_CLASS, _CHAR_CLASS, _NUMBER_CLASSES = 1, 2, 4, range(6, 16)
_COMPLEX_FLAG = 0x800


def variables(data: bytes) -> dict[str, Any]:
    """The file's variables. Objects, sparse or complex matrices and the like come as None."""
    order = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}.get(data[_HEADER_BYTES - 4 : _HEADER_BYTES])
    if order is None:
        kind = "a version 7.3 (HDF5)" if data.startswith(b"MATLAB 7.3") else "not a version 5 to 7"
        raise MatlabError(f"this is {kind} MAT-file. Save it with: save('case.mat', 'mpc', '-v7')")
    reader = _Reader(order)
    found = {}
    for element in reader.elements(memoryview(data)[_HEADER_BYTES:]):
        name, value = reader.array(reader.unpacked(element), 0)
        found[name] = value
    return found


def _damaged(cause: str) -> MatlabError:
    return MatlabError(f"the MAT-file is damaged: {cause}")


def _take(elements: Iterator[Element]) -> Element:
    if (element := next(elements, None)) is None:
        raise _damaged("part of an array is missing")
    return element


class _Reader:
    def __init__(self, order: str) -> None:
        self.order = order
        self.budget = Budget()
        self.bytes_left = MAX_FILE_BYTES
        self.parts_left = MAX_TOKENS

    def count(self, parts: int) -> None:
        self.parts_left -= parts
        if self.parts_left < 0:
            raise MatlabError(f"the file is over the limit of {MAX_TOKENS:,} parts")

    def elements(self, data: memoryview) -> Iterator[Element]:
        position = 0
        while position < len(data):
            self.count(1)
            if position + 8 > len(data):
                raise _damaged("it is truncated")
            kind, size = struct.unpack_from(f"{self.order}II", data, position)
            if kind >> 16:  # up to four bytes are packed into the tag
                kind, size, start, end = kind & 0xFFFF, kind >> 16, position + 4, position + 8
            else:
                start = position + 8
                end = start + size + (0 if kind == _COMPRESSED else -size % 8)
            if start + size > min(end, len(data)):
                raise _damaged("it is truncated")
            yield kind, data[start : start + size]
            position = end

    def unpacked(self, element: Element) -> Element:
        kind, data = element
        if kind != _COMPRESSED:
            return element
        stream = zlib.decompressobj()
        try:
            plain = stream.decompress(data, self.bytes_left + 1)
        except zlib.error:
            raise _damaged("its compressed data is corrupt") from None
        self.bytes_left -= len(plain)
        if self.bytes_left < 0:
            raise MatlabError(f"unpacked, the file is over the limit of {MAX_FILE_BYTES >> 20} MiB")
        if not stream.eof:
            raise _damaged("its compressed data is truncated")
        return _take(self.elements(memoryview(plain)))

    def numbers(self, element: Element, count: int | None = None) -> np.ndarray:
        kind, data = element
        if kind not in _NUMBER_TYPES:
            raise _damaged(f"{kind} is not a type of number")
        dtype = np.dtype(self.order + _NUMBER_TYPES[kind])
        found, rest = divmod(len(data), dtype.itemsize)
        if rest or count not in (None, found):
            raise _damaged("an array's size does not match its data")
        self.budget.spend(found)
        return np.frombuffer(data, dtype)

    def sizes(self, element: Element, count: int | None = None) -> list[int]:
        values = self.numbers(element, count)
        if values.dtype.kind == "f" or len(values) > 64 or (values < 0).any():
            raise _damaged("an array has an impossible size")
        return values.tolist()

    def array(self, element: Element, depth: int) -> tuple[str, Any]:
        check_nesting(depth)
        kind, data = element
        if kind != _MATRIX:
            raise _damaged("an array is expected")
        if not data:
            return "", np.zeros((0, 0))
        parts = self.elements(data)
        flags, _ = self.sizes(_take(parts), 2)
        if flags & 0xFF > _NUMBER_CLASSES[-1]:  # an object, with a layout of its own
            return "", None
        shape = self.sizes(_take(parts))
        name = str(_take(parts)[1], "latin-1")
        if len(shape) != 2:
            return name, None
        if max(shape) > MAX_FILE_BYTES:
            raise _damaged("an array has an impossible size")
        return name, self.content(flags, shape, parts, depth + 1)

    def content(self, flags: int, shape: list[int], parts: Iterator[Element], depth: int) -> Any:
        kind, size = flags & 0xFF, prod(shape)
        if kind in _NUMBER_CLASSES:
            self.budget.spend(max(shape) if not size else 0)
            real = self.numbers(_take(parts), size)
            if flags & _COMPLEX_FLAG and self.numbers(_take(parts), size).any():
                return None
            with np.errstate(invalid="ignore"):
                return real.astype(float).reshape(shape, order="F")
        if kind == _CHAR_CLASS:
            return self.text(_take(parts), shape[0]) if size else ""
        if kind == _CELL_CLASS:
            cells = [self.array(_take(parts), depth)[1] for _ in range(size)]
            return cell_row(cells).reshape(shape, order="F")
        if kind == _STRUCT_CLASS and size == 1:
            return {name: self.array(_take(parts), depth)[1] for name in self.field_names(parts)}
        return None

    def field_names(self, parts: Iterator[Element]) -> Iterator[str]:
        (length,) = self.sizes(_take(parts), 1)
        names = _take(parts)[1]
        for start in range(0, len(names), max(length, 1)):
            yield str(names[start : start + length], "latin-1").partition("\0")[0]

    def text(self, element: Element, rows: int) -> str | np.ndarray:
        """A string, or a cell array with a string for each row."""
        kind, data = element
        end = "le" if self.order == "<" else "be"
        wide = {4: f"utf-16-{end}", _UTF16: f"utf-16-{end}", _UTF32: f"utf-32-{end}"}
        text = str(data, wide.get(kind, "utf-8" if kind == _UTF8 else "latin-1"), "replace")
        if rows == 1:
            return text
        self.count(rows)
        return cell_row([text[row::rows] for row in range(rows)]).T
