"""The columns of a Parquet file as text, with limits on what it unpacks to."""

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


def read_columns(path: Path, most_cells: int, most_bytes: int) -> Iterator[tuple[str, bool, list[str | None]]]:
    """Each plain column's name, whether it stores decimal numbers, and its cells. The caller adds the file's name."""
    size = path.stat().st_size
    # Constant columns pack to nothing, so a small file gets smaller limits. Measured values take bytes each.
    most_cells = min(most_cells, 1_000_000 + 10 * size)
    most_bytes = min(most_bytes, 20_000_000 + 1000 * size)
    with pq.ParquetFile(path, thrift_container_size_limit=min(size, 1_000_000)) as file, path.open("rb") as raw:
        refuse_above(file.metadata.num_rows * file.metadata.num_columns, most_cells, "cells")
        row_bytes = _longest_row(file, raw, most_cells, most_bytes)
        fields = [field for field in file.schema_arrow if _is_plain(field)]
        names = [field.name for field in fields]
        if twice := [name for name in set(names) if len(file.schema_arrow.get_all_field_indices(name)) > 1]:
            raise InputError(f"the column '{min(twice)}' stands twice. Rename one.")
        columns: list[list[str | None]] = [[] for _ in fields]
        text_bytes = 0
        batch_rows = min(BATCH_ROWS, max(BATCH_BYTES // max(row_bytes, 1), 1))
        for batch in file.iter_batches(batch_rows, columns=names, use_threads=False) if fields else ():
            for name, cells in zip(names, columns, strict=True):
                text = batch.column(name).cast(pa.string())
                text_bytes += text.nbytes
                refuse_above(text_bytes, most_bytes + 40 * most_cells, "bytes of text or more")
                cells += text.to_pylist()
    for field, cells in zip(fields, columns, strict=True):
        yield field.name, pa.types.is_floating(field.type) or pa.types.is_decimal(field.type), cells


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
