"""The sizes in a Parquet file's page headers. Arrow allocates by these, whatever the file's footer claims."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO

# The numbers of Parquet's PageHeader, which is written in Thrift's compact protocol.
_UNPACKED_SIZE = 2
_PACKED_SIZE = 3
_DATA = 5
_DICTIONARY = 7
_DATA_V2 = 8
_VALUE_COUNT = 1
_ENCODING = 2
_ENCODING_V2 = 4
_DELTA_BYTE_ARRAY = 7

_BOOLEANS = (1, 2)
_INTEGERS = (4, 5, 6)
_BINARY = 8
_STRUCT = 12


@dataclass(frozen=True)
class Page:
    unpacked_bytes: int
    values: int
    is_dictionary: bool
    shares_text: bool  # whether many cells can repeat its bytes


def pages(file: BinaryIO, start: int, length: int, values: int) -> Iterator[Page]:
    """Those of the column chunk that starts at that byte. Raises ValueError if a header is damaged."""
    file.seek(start)
    while values > 0 and file.tell() < start + length:
        header = _struct(file)
        data = header.get(_DATA, {})
        data_v2 = header.get(_DATA_V2, {})
        counts = [part.get(_VALUE_COUNT, 0) for part in (data, data_v2, header.get(_DICTIONARY, {}))]
        if min(header[_UNPACKED_SIZE], header[_PACKED_SIZE], *counts) < 0:
            raise ValueError("a page has a negative size")
        is_dictionary = _DICTIONARY in header
        shares_prefixes = _DELTA_BYTE_ARRAY in (data.get(_ENCODING), data_v2.get(_ENCODING_V2))
        yield Page(header[_UNPACKED_SIZE], max(counts), is_dictionary, is_dictionary or shares_prefixes)
        values -= 0 if is_dictionary else max(counts)
        file.seek(header[_PACKED_SIZE], 1)


def _struct(file: BinaryIO, depth: int = 0) -> dict[int, Any]:
    """Its integers and inner structs, by field number."""
    fields: dict[int, Any] = {}
    number = 0
    while mark := _byte(file):
        number = number + (mark >> 4) if mark >> 4 else _signed(file)
        kind = mark & 0x0F
        if kind in _INTEGERS:
            fields[number] = _signed(file)
        elif kind == _BINARY:
            file.seek(_unsigned(file), 1)
        elif kind == _STRUCT and depth < 4:
            fields[number] = _struct(file, depth + 1)
        elif kind not in _BOOLEANS:
            raise ValueError("a page header is damaged")
    return fields


def _byte(file: BinaryIO) -> int:
    if not (byte := file.read(1)):
        raise ValueError("the file ends within a page header")
    return byte[0]


def _unsigned(file: BinaryIO) -> int:
    number = 0
    for shift in range(0, 70, 7):
        byte = _byte(file)
        number |= (byte & 0x7F) << shift
        if byte < 0x80:
            return number
    raise ValueError("a page header is damaged")


def _signed(file: BinaryIO) -> int:
    zigzag = _unsigned(file)
    return (zigzag >> 1) ^ -(zigzag & 1)
