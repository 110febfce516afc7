"""The sizes in a Parquet file's page headers. Arrow allocates by these, whatever the file's footer claims.

The footer is read here too, since pyarrow's view of a damaged column chunk aborts the process.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO

# Field numbers in Parquet's footer
_ROW_GROUPS = 4
_CHUNKS = 1
_CHUNK_METADATA = 3
_CHUNK_VALUES = 5
_CHUNK_SIZE = 7
_DATA_OFFSET = 9
_DICTIONARY_OFFSET = 11

# Field numbers in a page header
_UNPACKED_SIZE = 2
_PACKED_SIZE = 3
_DATA = 5
_DICTIONARY = 7
_DATA_V2 = 8
_VALUE_COUNT = 1
_ENCODING = 2
_ENCODING_V2 = 4
_DELTA_BYTE_ARRAY = 7

# Types in Thrift's compact protocol, in which both are written
_BOOLEANS = (1, 2)
_BYTE = 3
_INTEGERS = (4, 5, 6)
_DOUBLE = 7
_BINARY = 8
_LIST = 9
_STRUCT = 12


@dataclass(frozen=True)
class Page:
    column: int
    unpacked_bytes: int
    values: int
    is_dictionary: bool
    shares_text: bool  # whether many cells can repeat its bytes


def pages(file: BinaryIO) -> Iterator[Page]:
    """Raises ValueError or KeyError if the file is damaged."""
    file.seek(-8, 2)
    file.seek(-8 - int.from_bytes(file.read(4), "little"), 2)
    for group in _struct(file)[_ROW_GROUPS]:
        for column, chunk in enumerate(group[_CHUNKS]):
            yield from _chunk_pages(file, column, chunk[_CHUNK_METADATA])


def _chunk_pages(file: BinaryIO, column: int, chunk: dict[int, Any]) -> Iterator[Page]:
    start = min(chunk[_DATA_OFFSET], chunk.get(_DICTIONARY_OFFSET) or chunk[_DATA_OFFSET])
    values = chunk[_CHUNK_VALUES]
    file.seek(start)
    while values > 0 and file.tell() < start + chunk[_CHUNK_SIZE]:
        header = _struct(file)
        data = header.get(_DATA, {})
        data_v2 = header.get(_DATA_V2, {})
        counts = [part.get(_VALUE_COUNT, 0) for part in (data, data_v2, header.get(_DICTIONARY, {}))]
        if min(header[_UNPACKED_SIZE], header[_PACKED_SIZE], *counts) < 0:
            raise ValueError("a page has a negative size")
        is_dictionary = _DICTIONARY in header
        shares_prefixes = _DELTA_BYTE_ARRAY in (data.get(_ENCODING), data_v2.get(_ENCODING_V2))
        yield Page(column, header[_UNPACKED_SIZE], max(counts), is_dictionary, is_dictionary or shares_prefixes)
        values -= 0 if is_dictionary else max(counts)
        file.seek(header[_PACKED_SIZE], 1)


def _struct(file: BinaryIO, depth: int = 0) -> dict[int, Any]:
    """Its fields by number."""
    fields: dict[int, Any] = {}
    number = 0
    while mark := _byte(file):
        number = number + (mark >> 4) if mark >> 4 else _signed(file)
        if (kind := mark & 0x0F) not in _BOOLEANS:  # the mark itself holds a Boolean
            fields[number] = _value(file, kind, depth)
    return fields


def _value(file: BinaryIO, kind: int, depth: int) -> Any:
    """Text is passed over."""
    if kind in _INTEGERS:
        return _signed(file)
    if kind in (_BYTE, *_BOOLEANS):
        return _byte(file)
    if kind == _DOUBLE:
        return [_byte(file) for _ in range(8)]
    if kind == _BINARY:
        file.seek(_unsigned(file), 1)
        return None
    if kind == _STRUCT and depth < 16:
        return _struct(file, depth + 1)
    if kind == _LIST and depth < 16:
        mark = _byte(file)
        length = _unsigned(file) if mark >> 4 == 15 else mark >> 4
        return [_value(file, mark & 0x0F, depth + 1) for _ in range(length)]
    raise ValueError("a header is damaged")


def _byte(file: BinaryIO) -> int:
    if not (byte := file.read(1)):
        raise ValueError("the file ends within a header")
    return byte[0]


def _unsigned(file: BinaryIO) -> int:
    number = 0
    for shift in range(0, 70, 7):
        byte = _byte(file)
        number |= (byte & 0x7F) << shift
        if byte < 0x80:
            return number
    raise ValueError("a header is damaged")


def _signed(file: BinaryIO) -> int:
    zigzag = _unsigned(file)
    return (zigzag >> 1) ^ -(zigzag & 1)
