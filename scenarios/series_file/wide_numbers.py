"""Millions of cells of text as numbers. Arrow reads the plain ones; the rest are read as in any series."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from network.arrays import Floats, Ints
from network.errors import InputError
from scenarios.series_file.values import SHOWS_GROUPING, bare_numbers, either_way_fault
from scenarios.table_file import EITHER_WAY, cut_cell, decimal_mark, parse_number, reads_either_way

_PLAIN = r"^-?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?$"
_EITHER_WAY = "^[^0-9]*" + EITHER_WAY.pattern.replace(r"\u2212", "\N{MINUS SIGN}") + "[^0-9]*$"
_WITNESSES = 10_000


@dataclass(frozen=True)
class TextBlock:
    """A part of the table of values."""

    rows: slice
    columns: Ints
    cells: Any  # Arrow strings, row after row


class NumberReader:
    """Reads blocks of text into a table of values, and keeps the units that stand in the cells."""

    def __init__(self, names: Sequence[str], lines: Sequence[int], blocks: Callable[[], Iterator[TextBlock]]) -> None:
        self._names = names
        self._lines = lines
        self._blocks = blocks
        self._may_group = False  # whether 1,250 is known to be in thousands
        self.mark: str | None = None
        self.units: list[set[str]] = [set() for _ in names]

    def read_into(self, values: Floats, mark: str | None, separator: str) -> None:
        """Empty cells leave `values` as it is."""
        self.mark = mark or _decimal_mark(self._blocks(), separator)
        self._may_group = mark is not None
        for block in self._blocks():
            numbers = self._numbers(block).reshape(-1, len(block.columns))
            if len(block.columns) == values.shape[1]:
                np.copyto(values[block.rows], numbers, where=~np.isnan(numbers))
            else:
                values[block.rows, block.columns] = numbers

    def _numbers(self, block: TextBlock) -> Floats:
        cells = block.cells
        if self.mark == ",":
            cells = _with_marks_swapped(cells)
        if self.mark is not None:
            try:
                return _as_floats(cells, pc.greater(pc.binary_length(cells), 0))
            except pa.ArrowInvalid:
                cells = pc.utf8_trim_whitespace(cells)
        is_plain = pc.match_substring_regex(cells, _PLAIN if self.mark else "^-?[0-9]+$")
        numbers = _as_floats(cells, is_plain).copy()
        places = np.flatnonzero(~is_plain.to_numpy(zero_copy_only=False))
        numbers[places] = self._other_numbers(block, places)
        return numbers

    def _other_numbers(self, block: TextBlock, places: Ints) -> Floats:
        """Marks for gaps, grouped thousands and numbers with units. Each spelling is read once."""
        spellings = block.cells.take(places).dictionary_encode()
        which = spellings.indices.to_numpy()
        numbers = np.full(len(spellings.dictionary), np.nan)
        with_unit: dict[str, list[int]] = {}
        for k, text in enumerate(spellings.dictionary.to_pylist()):
            [cell], units = bare_numbers([cut_cell(text.strip().strip("\ufeff\u200b"))])
            for unit in units:
                with_unit.setdefault(unit, []).append(k)
            if reads_either_way(cell, self.mark) and not self._groups_thousands():
                raise either_way_fault(self._place(block, places[which == k][0])[0], cell)
            try:
                numbers[k] = parse_number(cell, self.mark) if cell else np.nan
            except ValueError as reason:
                line, name = self._place(block, places[which == k][0])
                raise InputError(f"line {line}: '{name}' {reason}, or leave it empty.") from None
        for unit, found in with_unit.items():
            for column in np.unique(block.columns[places[np.isin(which, found)] % len(block.columns)]):
                self.units[column].add(unit)
        return numbers[which]

    def _groups_thousands(self) -> bool:
        found = (pc.any(pc.match_substring_regex(block.cells, SHOWS_GROUPING)).as_py() for block in self._blocks())
        self._may_group = self._may_group or any(found)
        return self._may_group

    def _place(self, block: TextBlock, place: int) -> tuple[int, str]:
        row, column = divmod(int(place), len(block.columns))
        return self._lines[block.rows][row], self._names[block.columns[column]]


def _decimal_mark(blocks: Iterable[TextBlock], separator: str) -> str | None:
    """From the first block that shows it. A profile may start with weeks of whole numbers."""
    doubtful: list[str] = []
    for block in blocks:
        marked = block.cells.filter(pc.or_(*(pc.match_substring(block.cells, mark) for mark in ".,")))
        is_doubtful = pc.match_substring_regex(marked, _EITHER_WAY)
        clear = marked.filter(pc.and_not(pc.match_substring_regex(marked, "[0-9]"), is_doubtful))
        if len(clear):
            return decimal_mark(_bare(clear), separator)
        doubtful = doubtful or _bare(marked.filter(is_doubtful))
    return decimal_mark(doubtful, separator)


def _bare(cells: Any) -> list[str]:
    return bare_numbers([cut_cell(cell.strip()) for cell in cells[:_WITNESSES].to_pylist()])[0]


def _with_marks_swapped(cells: Any) -> Any:
    validity, offsets, text = cells.buffers()
    swapped = pa.py_buffer(text.to_pybytes().translate(bytes.maketrans(b",.", b".,")))
    return pa.Array.from_buffers(cells.type, len(cells), [validity, offsets, swapped], offset=cells.offset)


def _as_floats(cells: Any, is_wanted: Any) -> Floats:
    if not pc.all(is_wanted).as_py():
        cells = pc.if_else(is_wanted, cells, None)
    return cells.cast(pa.float64()).to_numpy(zero_copy_only=False)
