"""The columns of a Parquet file as text or as they are stored, with limits on what it unpacks to."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from network.errors import InputError
from network.text import refuse_above
from scenarios.parquet_pages import pages

BATCH_BYTES = 100_000_000
BATCH_ROWS = 65_536
# Constant columns pack to nothing, so a small file gets smaller limits. Measured values take bytes each.
TEXT_CELLS_PER_BYTE = 10
STORED_CELLS_PER_BYTE = 100  # such a cell takes 8 bytes, and one of text about 80
MAX_TEXT_CELLS = 20_000_000


def read_columns(path: Path, most_cells: int, most_bytes: int) -> Iterator[tuple[str, bool, list[str | None]]]:
    """Each plain column's name, whether it stores decimal numbers, and its cells. The caller adds the file's name."""
    table = read_arrow(path, most_cells, most_bytes, TEXT_CELLS_PER_BYTE)
    for name, column in zip(table.column_names, table.columns, strict=True):
        is_decimal = is_number(column.type) and not pa.types.is_integer(column.type)
        yield name, is_decimal, column.cast(pa.string()).to_pylist()


def read_arrow(path: Path, most_cells: int, most_bytes: int, cells_per_byte: int = STORED_CELLS_PER_BYTE) -> Any:
    """The plain columns: numbers and times as they are stored, and the rest as text. The caller adds the file's name."""
    size = path.stat().st_size
    most_cells = min(most_cells, 1_000_000 + cells_per_byte * size)
    most_text_cells = min(MAX_TEXT_CELLS, 1_000_000 + TEXT_CELLS_PER_BYTE * size)
    most_bytes = min(most_bytes, 20_000_000 + 1000 * size)
    with _opened(path) as file, path.open("rb") as raw:
        refuse_above(file.metadata.num_rows * file.metadata.num_columns, most_cells, "cells")
        row_bytes = _longest_row(file, raw, most_cells, most_bytes)
        schema = file.schema_arrow
        fields = [field for field in schema if _is_plain(field)]
        names = [field.name for field in fields]
        if twice := [name for name in set(names) if len(schema.get_all_field_indices(name)) > 1]:
            raise InputError(f"the column '{min(twice)}' stands twice. Rename one.")
        kept = pa.schema([(field.name, _kept_type(field.type)) for field in fields])
        refuse_above(file.metadata.num_rows * sum(not is_number(kind) for kind in kept.types), most_text_cells, "cells")
        batches = []
        text_bytes = 0
        batch_rows = min(BATCH_ROWS, max(BATCH_BYTES // max(row_bytes, 1), 1))
        for batch in file.iter_batches(batch_rows, columns=names, use_threads=False) if fields else ():
            columns = []
            for field in kept:
                columns.append(batch.column(field.name).cast(field.type))
                text_bytes += columns[-1].nbytes if pa.types.is_string(field.type) else 0
                refuse_above(text_bytes, most_bytes + 40 * most_text_cells, "bytes of text or more")
            batches.append(pa.record_batch(columns, schema=kept))
    return pa.Table.from_batches(batches, kept)


def read_metadata(path: Path) -> dict[bytes, bytes]:
    with _opened(path) as file:
        return file.metadata.metadata or {}


def is_number(kind: Any) -> bool:
    return pa.types.is_floating(kind) or pa.types.is_decimal(kind) or pa.types.is_integer(kind)


def as_text(column: Any) -> list[str]:
    return [(cell or "").strip() for cell in column.cast(pa.string()).to_pylist()]


def column_name(stored: str) -> str:
    return "index" if stored.startswith("__index_level") else stored  # pandas' name for an index without one


def _opened(path: Path) -> Any:
    return pq.ParquetFile(path, thrift_container_size_limit=min(path.stat().st_size, 1_000_000))


def _kept_type(kind: Any) -> Any:
    return kind if is_number(kind) or pa.types.is_timestamp(kind) else pa.string()


def _is_plain(field: Any) -> bool:
    is_row_number = field.name.startswith("__index_level") and pa.types.is_integer(field.type)
    return not (is_row_number or pa.types.is_nested(getattr(field.type, "storage_type", field.type)))


def _longest_row(file: Any, raw: BinaryIO, most_cells: int, most_bytes: int) -> int:
    """The most bytes that one row can repeat from a shared page. Pages beyond the limits are refused on the way."""
    columns = [file.schema.column(c) for c in range(file.metadata.num_columns)]
    longest = [max(column.length or 0, 0) for column in columns]
    unpacked_bytes = 0
    cells = 0
    for page in pages(raw):
        unpacked_bytes += page.unpacked_bytes
        cells += 0 if page.is_dictionary else page.values
        refuse_above(unpacked_bytes, most_bytes, "bytes or more when unpacked")
        refuse_above(max(cells, page.values), most_cells, "cells or more")
        if page.shares_text and columns[page.column].physical_type == "BYTE_ARRAY":
            longest[page.column] = max(longest[page.column], page.unpacked_bytes)
    refuse_above(sum(longest), most_bytes, "bytes in a row")
    return sum(longest)
