"""Which column holds the values, the numbers in it, and their unit."""

import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from network.arrays import Floats
from network.errors import InputError, shorten
from scenarios.series_file.layout import CODE_PAGE_HINT, NUMBER_LIKE, Columns
from scenarios.series_file.spec import SeriesFile, setting
from scenarios.series_file.stamps import is_dated
from scenarios.series_file.units import (
    MILLI,
    as_power,
    eur_per_mwh,
    is_unit,
    spelt_properly,
    unit_in_name,
    unit_in_remarks,
)
from scenarios.table_file import HEAD_ROWS, UNKNOWN_LETTER, StoredNumber, decimal_mark, parse_number, reads_either_way

GAP_CODES = (-999, -9999, -99999)
_MISSING = re.compile(r"[-\u2013\u2014?.]*|n/e|#?n[/.]?[av]\.?|nan|null|none|k\.a\.", re.IGNORECASE)
SHOWS_GROUPING = r"\d[.,]\d{3}[.,]\d"
UNIT_NAME = re.compile(r"(.*[ _])?(units?|uom|(ma(ß|ss))?einheit)( of measure(ment)?)?", re.IGNORECASE)


@dataclass(frozen=True)
class Values:
    column: str
    numbers: Floats  # NaN where the file has none
    unit: str | None


def read_values(table: Columns, taken: Collection[int], separator: str, spec: SeriesFile, notes: list[str]) -> Values:
    """`taken` are the columns that hold times or filters."""
    numeric = [c for c in range(len(table.names)) if c not in taken and _is_numeric(table, c)]
    if spec.column is not None:
        column = table.find(spec.column)
    elif len(numeric) == 1:
        column = numeric[0]
    elif numeric:
        example = setting("column", table.names[numeric[0]])
        raise InputError(f"several columns hold numbers: {table.listed(numeric)}. Choose one, as in {example}.")
    else:
        raise InputError("no column holds numbers beside the times. Add the values.")
    name = table.names[column]
    if UNKNOWN_LETTER in name and spec.column is None:
        raise InputError(f"header: the letters in '{name}' cannot be told. {CODE_PAGE_HINT}")
    cells, units = bare_numbers(table.cells[column])
    if not any(cells):
        raise InputError(f"the column '{name}' holds no values. Choose another column (--column).")
    neighbours = [cell for c in numeric for cell in bare_numbers(table.cells[c][:HEAD_ROWS])[0]]
    mark = spec.decimal or _decimal_mark(cells, neighbours, separator, table.lines)
    if mark == ",":
        notes.append("The decimal mark is a comma.")
    numbers = np.full(len(cells), np.nan)
    for k, cell in enumerate(cells):
        try:
            numbers[k] = parse_number(cell, mark) if cell else np.nan
        except ValueError as reason:
            raise InputError(f"line {table.lines[k]}: '{name}' {reason}, or leave it empty.") from None
    note_gap_codes(numbers, notes)
    return Values(name, numbers, _unit(table, column, units, spec, notes))


def note_gap_codes(numbers: Floats, notes: list[str]) -> None:
    if codes := np.isin(numbers, GAP_CODES).sum():
        notes.append(f"{codes} values such as -999 were read as numbers. If they mark gaps, empty those cells.")


def _is_numeric(table: Columns, column: int) -> bool:
    cells = table.cells[column]
    is_unnamed_first = column == 0 and table.names[0] == "column 1"
    if (is_unnamed_first and all(map(str.isdecimal, cells))) or is_dated(cells[0]):  # row numbers, or more times
        return False
    return any(NUMBER_LIKE.fullmatch(cell) for cell in cells)


def bare_numbers(cells: list[str]) -> tuple[list[str], set[str]]:
    """The cells, empty at gaps and without the units that stand in them; and those units."""
    bare = []
    units = set()
    for cell in cells:
        found = None if cell[-1:].isdecimal() and cell[0] not in "€$£" else NUMBER_LIKE.fullmatch(cell)
        if found and (found[1] or found[3] in ("%", "€") or unit_in_name(found[3]) == found[3]):
            units.add(found[1] + found[3])
            cell = found[2]
        bare.append("" if _MISSING.fullmatch(cell) else cell)
    return bare, units


def _decimal_mark(cells: list[str], neighbours: list[str], separator: str, lines: list[int]) -> str | None:
    """A mark is taken to group thousands only if some cell shows that the file does so, as 1.250,5 does."""
    witnesses = [cell for cell in cells + neighbours if not isinstance(cell, StoredNumber)]
    mark = decimal_mark(cells, separator) or decimal_mark(witnesses, separator)
    doubtful = next((k for k, cell in enumerate(cells) if reads_either_way(cell, mark)), None)
    if doubtful is not None and not any(re.search(SHOWS_GROUPING, cell) for cell in witnesses):
        raise either_way_fault(lines[doubtful], cells[doubtful])
    return mark


def either_way_fault(line: int, cell: str) -> InputError:
    return InputError(
        f'line {line}: in \'{cell}\' the mark may be decimal or group thousands. Set decimal = "." or "," (--decimal).'
    )


def _unit(table: Columns, column: int, in_cells: set[str], spec: SeriesFile, notes: list[str]) -> str | None:
    name = table.names[column]
    beside = [c for c, other in enumerate(table.names) if UNIT_NAME.fullmatch(other)]
    beside = beside if len(beside) == 1 else [c for c in beside if c == column + 1]
    # A column called unit may as well name a generator, so its cells must look like units.
    in_rows = in_cells or {cell for c in beside for cell in set(table.cells[c]) if unit_in_name(cell) == cell}
    if len({unit if MILLI.fullmatch(unit) else unit.lower() for unit in in_rows}) > 1:
        raise InputError(
            f"'{name}' mixes the units {shorten(sorted(in_rows), 5)}. Convert them, or keep one with where (--where)."
        )
    in_rows -= {"€", "$", "£"}  # a spreadsheet's format, which does not say per what
    in_header = next((unit_in_name(cell) for cell in table.labels[column] if is_unit(cell)), None)
    stated = min(in_rows, default=None) or unit_in_name(name) or unit_in_remarks(name, table.remarks) or in_header
    stated = stated and spelt_properly(stated)
    given = spec.unit
    meaning = as_power(stated) or eur_per_mwh(stated)
    if not given or not meaning or meaning == (as_power(given) or eur_per_mwh(given)):
        return given or stated
    if in_rows or not _is_misnomer(stated, given, bool(spec.cumulative)):
        raise InputError(
            f"'{name}' is in {stated}, but unit (--unit) says {given}. That option names the file's own unit: "
            "remove it, or correct the file."
        )
    notes.append(f"The header suggests {stated}, but the values are taken as {given}, as unit (--unit) says.")
    return given


def _is_misnomer(stated: str | None, given: str, is_cumulative: bool) -> bool:
    """Markets head prices with MW, and meters head readings with kW.

    Any other clash is more likely a wrong column, or a wish to convert, which would put the values far off.
    """
    if not (power := as_power(stated)):
        return False
    if is_cumulative and as_power(given) == power._replace(is_energy=True):
        return True
    return bool(eur_per_mwh(given) or re.fullmatch(r"(?i)([a-z]{3}|[€$£])\s*(/|per)\s*[km](w|var)h?", given))
