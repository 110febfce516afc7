"""The cells of a wide table in each kind of file. Only its first rows and its times become Python's strings."""

import csv
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from network.arrays import Floats
from network.errors import InputError, naming_source
from network.text import read_bytes, refuse_above
from scenarios.parquet_file import as_text, column_name, is_number, read_arrow
from scenarios.series_file.intervals import MAX_INTERVALS
from scenarios.series_file.layout import series_fit
from scenarios.series_file.spec import SeriesFile
from scenarios.series_file.wide_numbers import TextBlock
from scenarios.series_file.wide_series import MAX_WIDE_CELLS
from scenarios.table_file import (
    HEAD_ROWS,
    Row,
    StoredNumber,
    Table,
    cut_cell,
    decode,
    delimited,
    file_kind,
    read_table,
    refusing_damage,
    split_rows,
)

MAX_WIDE_BYTES = 2_000_000_000
_HEAD_CELLS = 20_000
_HEAD_BYTES = 200_000
_LEAST_HEAD_ROWS = 16  # a header of several rows, and some values
_BLOCK_CELLS = 250_000
_COMMENT = re.compile(r"#(?!N/?[AV])")  # a spreadsheet marks a gap with #N/A
_QUOTED_SEPARATOR = b"\x1f"


class Cells(Protocol):
    head: Table  # the first rows

    def text(self, first_line: int, columns: Sequence[int]) -> list[Row]:
        """Those columns of the rows from that line on, without comments and repeats of the header."""

    def stored(self, lines: Sequence[int], columns: Sequence[int]) -> Floats:
        """The cells that the file holds as numbers, and NaN for the rest."""

    def blocks(self, lines: Sequence[int], columns: Sequence[int], width: int) -> Iterator[TextBlock]:
        """The cells that the file holds as text."""


def open_cells(path: Path, spec: SeriesFile) -> Cells:
    match file_kind(path, MAX_WIDE_BYTES):
        case "text":
            return _Delimited(path, spec.encoding)
        case "workbook":
            return _Sheet(read_table(path, series_fit, spec.encoding, spec.sheet))
    with refusing_damage(path), naming_source(str(path)):
        return _Parquet(path)


def _head_rows(width: int) -> int:
    return min(HEAD_ROWS, max(_HEAD_CELLS // max(width, 1), _LEAST_HEAD_ROWS))


def _picked(cells: Sequence[str], columns: Sequence[int]) -> list[str]:
    return [cells[c] if c < len(cells) else "" for c in columns]


def _surplus_fault(line: int) -> InputError:
    return InputError(f"line {line} has more cells than the header. Check its separators and decimal marks.")


class _Delimited:
    def __init__(self, path: Path, encoding: str | None) -> None:
        raw = read_bytes(path)
        origin = "Unicode text"
        if not raw.isascii() or b"\0" in raw:
            text, origin = decode(path, encoding)
            raw = text.encode(errors="replace")
            del text
        with naming_source(str(path)):
            refuse_above(max(raw.count(b"\n"), raw.count(b"\r")), MAX_INTERVALS, "lines")
        self._size = len(raw)
        self._lines = raw.rstrip(b"\x1a").splitlines()
        del raw
        self.head = delimited(path, b"\n".join(self._first_lines()).decode(), origin, series_fit)
        self._separator = self.head.separator.encode()
        if any(b'"' in line for line in self._lines):
            self._lines = [self._unquoted(line) for line in self._lines]
            self._separator = _QUOTED_SEPARATOR

    def _first_lines(self) -> Iterator[bytes]:
        rows = 0
        long_rows = 0
        size = 0
        for line in self._lines:
            yield line
            rows += bool(line.strip(b",;\t| "))
            long_rows += len(line) > _HEAD_BYTES / HEAD_ROWS
            size += len(line)
            if rows >= HEAD_ROWS or (size > _HEAD_BYTES and long_rows >= _LEAST_HEAD_ROWS):
                return

    def _unquoted(self, line: bytes) -> bytes:
        parts = line.split(b'"')
        if len(parts) % 2 == 0:  # a stray quote stays, so that its cell is reported
            return line.replace(self._separator, _QUOTED_SEPARATOR)
        if self._separator not in b"".join(parts[1::2]):
            return b"".join(parts).replace(self._separator, _QUOTED_SEPARATOR)
        try:
            rows = list(split_rows(line.decode(), self.head.separator))
        except csv.Error:
            return line
        return _QUOTED_SEPARATOR.join(cell.encode() for _, cells in rows for cell in cells)

    def text(self, first_line: int, columns: Sequence[int]) -> list[Row]:
        above = set(self._lines[: first_line - 1])
        rows = []
        for number, line in enumerate(self._lines[first_line - 1 :], first_line):
            start = line.lstrip(self._separator + b" \t")
            if start and not _COMMENT.match(start[:4].decode("latin-1")) and line not in above:
                cells = [cell.decode() for cell in line.split(self._separator, max(columns) + 1)[: max(columns) + 1]]
                rows.append((number, [cut_cell(c.strip().strip("\ufeff\u200b")) for c in _picked(cells, columns)]))
        return rows

    def stored(self, lines: Sequence[int], columns: Sequence[int]) -> Floats:
        # Short rows under a long header would make a small file fill the memory.
        refuse_above(len(lines) * len(columns), min(MAX_WIDE_CELLS, 1_000_000 + 10 * self._size), "cells")
        return np.full((len(lines), len(columns)), np.nan)

    def blocks(self, lines: Sequence[int], columns: Sequence[int], width: int) -> Iterator[TextBlock]:
        height = max(_BLOCK_CELLS // width, 1)
        places = (np.arange(height)[:, None] * width + columns).ravel()
        for top in range(0, len(lines), height):
            rows = [self._of_width(line, width) for line in lines[top : top + height]]
            cells = pc.split_pattern(pa.array(rows, pa.large_string()), self._separator).flatten()
            wanted = cells.take(places[: len(rows) * len(columns)])
            yield TextBlock(slice(top, top + height), np.arange(len(columns)), wanted)

    def _of_width(self, number: int, width: int) -> bytes:
        line = self._lines[number - 1]
        if (lacking := width - 1 - line.count(self._separator)) >= 0:
            return line + self._separator * lacking
        line, *surplus = line.rsplit(self._separator, -lacking)
        if b"".join(surplus).strip():
            raise _surplus_fault(number)
        return line


class _Sheet:
    def __init__(self, table: Table) -> None:
        self._rows = dict(table.rows)
        titles = sum(len(cells) < 3 or not any(cells[2:]) for _, cells in table.rows[:HEAD_ROWS])
        count = titles + _head_rows(max((len(cells) for _, cells in table.rows[:HEAD_ROWS]), default=1))
        self.head = Table([(line, list(cells)) for line, cells in table.rows[:count]], table.separator, table.origin)

    def text(self, first_line: int, columns: Sequence[int]) -> list[Row]:
        above = {tuple(cells) for line, cells in self._rows.items() if line < first_line}
        return [
            (line, _picked(cells, columns))
            for line, cells in self._rows.items()
            if line >= first_line and not _COMMENT.match(cells[0]) and tuple(cells) not in above
        ]

    def stored(self, lines: Sequence[int], columns: Sequence[int]) -> Floats:
        given = sum(map(len, self._rows.values()))
        refuse_above(len(lines) * len(columns), 1_000_000 + 10 * given, "cells")
        rows = (_picked(self._rows[line], columns) for line in lines)
        return np.array([[float(cell) if isinstance(cell, StoredNumber) else np.nan for cell in row] for row in rows])

    def blocks(self, lines: Sequence[int], columns: Sequence[int], width: int) -> Iterator[TextBlock]:
        if surplus := [line for line in lines if any(self._rows[line][width:])]:
            raise _surplus_fault(surplus[0])
        cells = (cell for line in lines for cell in _picked(self._rows[line], columns))
        text = pa.array(["" if isinstance(cell, StoredNumber) else cell for cell in cells], pa.large_string())
        yield TextBlock(slice(None), np.arange(len(columns)), text)


class _Parquet:
    """Its header is line 0."""

    def __init__(self, path: Path) -> None:
        self._table = read_arrow(path, MAX_WIDE_CELLS, MAX_WIDE_BYTES)
        refuse_above(len(self._table), MAX_INTERVALS, "rows")
        top = self._table.slice(0, _head_rows(self._table.num_columns))
        rows = zip(*(_cut_cells(column) for column in top.columns), strict=True)
        names = [column_name(name).strip() for name in top.column_names]
        self.head = Table([(k, list(row)) for k, row in enumerate((names, *rows)) if any(row)], "", "Parquet")

    def text(self, first_line: int, columns: Sequence[int]) -> list[Row]:
        rows = zip(*(_cut_cells(self._table.column(c)) for c in columns), strict=True)
        has_cells = np.zeros(len(self._table), dtype=bool)
        for column in self._table.columns:
            has_cells |= column.is_valid().to_numpy()
        return [(line, list(row)) for line, row in enumerate(rows, 1) if line >= first_line and has_cells[line - 1]]

    def stored(self, lines: Sequence[int], columns: Sequence[int]) -> Floats:
        values = np.full((len(columns), len(lines)), np.nan)
        rows = np.array(lines) - 1
        for k, column in enumerate(map(self._table.column, columns)):
            if is_number(column.type):
                values[k] = column.cast(pa.float64(), safe=False).to_numpy()[rows]
        return values.T

    def blocks(self, lines: Sequence[int], columns: Sequence[int], width: int) -> Iterator[TextBlock]:
        rows = np.array(lines) - 1
        for k, column in enumerate(map(self._table.column, columns)):
            if not is_number(column.type):
                text = column.take(rows).cast(pa.large_string()).fill_null("").combine_chunks()
                yield TextBlock(slice(None), np.array([k]), text)


def _cut_cells(column: pa.ChunkedArray) -> list[str]:
    return [cut_cell(cell) for cell in as_text(column)]
