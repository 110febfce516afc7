"""The numeric matrices and structs of a .mat file, by MathWorks' "MAT-File Format", levels 4 and 5.

`scipy.io.loadmat` is not used: it trusts a file's sizes and type codes, so one damaged byte can crash the process or ask
for gigabytes. Here every size is checked against the bytes that are there, and only what is asked for is decoded.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from network.errors import InputError
from network.sources.matlab.bounds import MAX_CELLS
from network.text import MAX_GRID_BYTES, refuse_above

MAX_VARIABLES = 10_000  # also the fields of a file's structs, together
_HEADER_BYTES = 128
_BYTE_ORDERS = {b"IM": "<", b"MI": ">"}
_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_LEVEL_4_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_MATRIX_TYPE = 14
_COMPRESSED_TYPE = 15
_STRUCT_CLASS = 2
_NUMERIC_CLASSES = range(6, 16)
_OPAQUE_CLASS = 17
_COMPLEX_FLAG = 0x800
_MOST_DIMENSIONS = 32


@dataclass(frozen=True)
class Array:
    """A variable or a field. Text, cells, sparse matrices and objects have only their shape."""

    shape: tuple[int, ...]
    parts: tuple[np.ndarray, ...] = ()  # the real and imaginary cells, as views of the file
    fields: dict[str, "Array"] = field(default_factory=dict)  # of a struct's first element

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def real_matrix(self) -> np.ndarray | None:
        """The cells, if this is a table of real numbers."""
        if not self.parts or len(self.shape) != 2 or any(part.any() for part in self.parts[1:]):
            return None
        refuse_above(max(self.size, *self.shape), MAX_CELLS, "cells in one matrix")
        with np.errstate(invalid="ignore"):  # a signalling NaN stays a NaN
            return self.parts[0].astype(float).reshape(self.shape, order="F")


def read_variables(content: bytes) -> dict[str, Array]:
    data = memoryview(content)
    if 0 in content[:4]:  # level 5 starts with text
        return dict(_level_4(data))
    order = _BYTE_ORDERS.get(content[_HEADER_BYTES - 2 : _HEADER_BYTES])
    if order is None:
        raise _unreadable("it has no MAT header")
    if struct.unpack_from(f"{order}H", data, _HEADER_BYTES - 4) != (0x0100,):
        raise _unreadable("its version is 7.3 or later")
    return dict(_Level5(order).variables(data[_HEADER_BYTES:]))


def _unreadable(reason: str) -> InputError:
    return InputError(f"it is no .mat file that can be read ({reason}). Save it with save -v7, or as .m.")


def _take(data: memoryview, start: int, length: int) -> memoryview:
    if length < 0 or start + length > len(data):
        raise _unreadable("it is cut short or damaged")
    return data[start : start + length]


def _name(data: memoryview) -> str:
    return bytes(data[:64]).partition(b"\0")[0].decode("latin-1")


def _level_4(data: memoryview) -> Iterator[tuple[str, Array]]:
    count = 0
    while data:
        count += 1
        refuse_above(count, MAX_VARIABLES, "variables")
        header = _take(data, 0, 20)
        order = "<" if struct.unpack_from("<I", header)[0] < 1000 else ">"
        code, rows, columns, is_complex, name_bytes = struct.unpack(f"{order}5I", header)
        precision, kind = divmod(code - 1000 * (order == ">"), 10)
        if precision not in range(len(_LEVEL_4_TYPES)) or is_complex > 1:
            raise _unreadable("it has no MAT header")
        dtype = np.dtype(order + _LEVEL_4_TYPES[precision])
        cells = _take(data, 20 + name_bytes, rows * columns * dtype.itemsize * (1 + is_complex))
        parts = tuple(np.split(np.frombuffer(cells, dtype), 1 + is_complex)) if kind == 0 else ()
        yield _name(_take(data, 20, name_bytes)), Array((rows, columns), parts)
        data = data[20 + name_bytes + len(cells) :]


_Elements = Iterator[tuple[int, memoryview]]


class _Level5:
    """A file is a row of elements, each with a type and a length. A matrix holds further elements."""

    def __init__(self, order: str) -> None:
        self._order = order
        self._unpacked_bytes = 0
        self._arrays = 0

    def variables(self, data: memoryview) -> Iterator[tuple[str, Array]]:
        for kind, body in self._elements(data):
            if kind == _COMPRESSED_TYPE:
                kind, body = self._next(self._elements(self._unpack(body)))
            yield self._array(kind, body, with_fields=True)

    def _elements(self, data: memoryview) -> _Elements:
        while data:
            kind, length = struct.unpack(f"{self._order}2I", _take(data, 0, 8))
            if short_length := kind >> 16:  # up to four bytes share the tag
                yield kind & 0xFFFF, _take(data[:8], 4, short_length)
                data = data[8:]
            else:
                yield kind, _take(data, 8, length)
                padding = 0 if kind == _COMPRESSED_TYPE else -length % 8
                data = data[8 + length + padding :]

    def _next(self, elements: _Elements) -> tuple[int, memoryview]:
        for element in elements:
            return element
        raise _unreadable("a variable is cut short")

    def _unpack(self, packed: memoryview) -> memoryview:
        try:
            tag = memoryview(zlib.decompressobj().decompress(packed, 8))
            length = 8 + struct.unpack(f"{self._order}2I", _take(tag, 0, 8))[1]
            self._unpacked_bytes += length
            refuse_above(self._unpacked_bytes, MAX_GRID_BYTES, "bytes when unpacked")
            stream = zlib.decompressobj()
            data = stream.decompress(packed, length + 8)  # with room for padding, so that the checksum is reached
        except zlib.error:
            raise _unreadable("its compressed data are damaged") from None
        if not stream.eof:
            raise _unreadable("its compressed data are damaged")
        return memoryview(data)

    def _numbers(self, elements: _Elements, least: int, most: int) -> np.ndarray:
        kind, body = self._next(elements)
        if kind not in _NUMBER_TYPES:
            raise _unreadable(f"{kind} is no type of number")
        dtype = np.dtype(self._order + _NUMBER_TYPES[kind])
        if len(body) % dtype.itemsize or not least <= len(body) // dtype.itemsize <= most:
            raise _unreadable("a variable's size does not fit its data")
        return np.frombuffer(body, dtype)

    def _counts(self, elements: _Elements, least: int, most: int) -> list[int]:
        numbers = self._numbers(elements, least, most)
        if numbers.dtype.kind == "f" or (numbers < 0).any():
            raise _unreadable("a variable's size is damaged")
        return numbers.tolist()

    def _array(self, kind: int, body: memoryview, with_fields: bool = False) -> tuple[str, Array]:
        self._arrays += 1
        refuse_above(self._arrays, MAX_VARIABLES, "variables and fields")
        if kind != _MATRIX_TYPE:
            raise _unreadable(f"{kind} is no type of variable")
        if not body:
            return "", Array((0, 0), (np.zeros(0),))
        elements = self._elements(body)
        flags = self._counts(elements, 2, 2)[0]
        array_class = flags & 0xFF
        shape = (1, 1) if array_class == _OPAQUE_CLASS else tuple(self._counts(elements, 1, _MOST_DIMENSIONS))
        name = _name(self._next(elements)[1])
        size = math.prod(shape)
        if array_class in _NUMERIC_CLASSES:
            parts = [self._numbers(elements, size, size) for _ in range(2 if flags & _COMPLEX_FLAG else 1)]
            return name, Array(shape, tuple(parts))
        if array_class == _STRUCT_CLASS and size and with_fields:
            return name, Array(shape, fields=self._fields(elements))
        return name, Array(shape)

    def _fields(self, elements: _Elements) -> dict[str, Array]:
        [width] = self._counts(elements, 1, 1)
        names = self._next(elements)[1]
        starts = range(0, len(names), max(width, 1))
        arrays = [self._array(*element)[1] for element in islice(elements, len(starts))]
        if len(arrays) < len(starts):
            raise _unreadable("a struct is cut short")
        return {_name(names[start : start + width]): array for start, array in zip(starts, arrays, strict=True)}
