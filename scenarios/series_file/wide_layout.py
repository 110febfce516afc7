"""Which columns of a wide table hold its times, and which the elements' values."""

import re
from dataclasses import dataclass, replace

from network.errors import InputError
from scenarios.series_file.layout import CODE_PAGE_HINT, Columns, find_columns
from scenarios.series_file.reshape import joined_columns
from scenarios.series_file.spec import SeriesFile
from scenarios.series_file.times import Times, read_times, time_like_columns
from scenarios.series_file.units import is_unit
from scenarios.series_file.values import UNIT_NAME
from scenarios.series_file.wide_cells import Cells
from scenarios.series_file.wide_rows import refuse_repeated_names
from scenarios.table_file import UNKNOWN_LETTER

_REMARKS = re.compile(r"(note|comment|remark)s?", re.IGNORECASE)


@dataclass(frozen=True)
class WideLayout:
    table: Columns  # of the times alone, in every row
    times: Times
    names: list[str]  # of the columns of values
    columns: list[int]  # their places in the file
    units: list[set[str]]  # what the file says of each, apart from its name and its cells
    width: int  # of the file


def find_layout(cells: Cells, spec: SeriesFile, notes: list[str]) -> WideLayout:
    """The first rows show the columns. Those of times are then read in full, as those of any series are."""
    joined = joined_columns(cells.head.rows)  # year, month and day, which become the first column of `top`
    top = find_columns([(line, list(row)) for line, row in cells.head.rows], is_wide=True)
    if not any(top.headings):
        raise InputError("it has no header. Start it with a row that names each column, as in time,0,1,2.")
    width = len(top.names) + len(joined) - bool(joined)
    own = range(bool(joined), len(top.names))
    place = dict(zip(own, (c for c in range(width) if c not in joined), strict=True))
    of_units = [c for c in own if UNIT_NAME.fullmatch(top.names[c]) and is_unit(top.cells[c][0])]
    narrow = [c for c in time_like_columns(top) if c in place] + of_units
    table = _in_full(cells, top, joined | {place[c]: top.names[c] for c in narrow})
    times = read_times(table, spec)
    taken = {c for k, c in enumerate(narrow, bool(joined)) if k in times.columns or c in of_units}
    kept = [c for c in own if c not in taken and not _is_passed_over(top, c, notes)]
    names = _as_indices([top.headings[c] for c in kept])
    _check_names(names, [place[c] for c in kept])
    in_rows = {cell for c in of_units for cell in table.cells[bool(joined) + narrow.index(c)] if cell}
    units = [in_rows | _units_in_header(top, c) for c in kept]
    return WideLayout(table, times, names, [place[c] for c in kept], units, width)


def _in_full(cells: Cells, top: Columns, names: dict[int, str]) -> Columns:
    (line, first), *rows = cells.text(top.lines[0], list(names))
    # The data start at the first row with a date and a number, so the values leave one in their place.
    table = find_columns([(0, [*names.values(), "values"]), (line, [*first, "0"]), *rows], is_wide=True)
    return replace(table, remarks=top.remarks + table.remarks)


def _is_passed_over(top: Columns, column: int, notes: list[str]) -> bool:
    name = top.headings[column]
    if _REMARKS.fullmatch(name):
        notes.append(f"The column '{name}' was left out.")
        return True
    is_row_number = column == 0 and all(map(str.isdecimal, top.cells[0]))
    return not name and (is_row_number or not any(top.cells[column]))


def _as_indices(names: list[str]) -> list[str]:
    """A pivot may turn the index 3 into 3.0. Beside a 3.1, that is a name."""
    dotted = {name for name in names if re.fullmatch(r"\d+\.\d+", name)}
    if not all(name.endswith(".0") for name in dotted):
        return names
    return [name.removesuffix(".0") if name in dotted else name for name in names]


def _check_names(names: list[str], columns: list[int]) -> None:
    if not names:
        raise InputError("no column holds numbers beside the times. Add a column for each element.")
    for name, column in zip(names, columns, strict=True):
        if not name:
            raise InputError(f"header: column {column + 1} has no name. Give it its element's index or name.")
        if UNKNOWN_LETTER in name:
            raise InputError(f"header: the letters in '{name}' cannot be told. {CODE_PAGE_HINT}")
    refuse_repeated_names(names)


def _units_in_header(top: Columns, column: int) -> set[str]:
    other_rows = [cell for cell in top.labels[column] if cell != top.headings[column] and is_unit(cell)]
    return {cell.strip("[]()") for cell in (*other_rows, top.units[column])} - {"", "-"}
