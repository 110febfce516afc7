"""The columns' names, from a header of one row or several."""

import re
from dataclasses import dataclass
from itertools import zip_longest

from scenarios.series_file.units import is_unit

MOST_ROWS = 8
# Loggers add a row that says how each channel is sampled.
_SAMPLING = re.compile(r"analog(ue)?|digital|counter|status|avg|smp|tot|std", re.IGNORECASE)


@dataclass(frozen=True)
class Header:
    names: list[str]
    labels: list[list[str]]  # for each column, its cells in all rows of the header
    titles: list[list[str]]  # the rows that are no part of it
    headings: list[str]  # the names without the row of units
    units: list[str]  # that row, or empty cells


def read_header(above: list[list[str]], date_column: int) -> Header:
    """`above` are the rows above the data. The names are the lowest row that is neither of units nor of sampling."""
    wide = [k for k, cells in enumerate(above) if any(cells[1:])]
    wide = [k for k in wide if not above[k][0].startswith("#")] or wide
    if not wide:
        return Header([], [], above, [], [])
    block = _block(above, wide)
    rows = [k for k in block if k == block[0] or not _tells_sampling(above[k], date_column, len(block))]
    top = rows.pop()
    names = above[top]
    units: list[str] = []
    if rows and _holds_units(names, above[rows[-1]], date_column):
        units = names
        top = rows.pop()
        names = above[top]
    names = _told_apart(names, [above[k] for k in reversed(rows)], date_column)
    pairs = list(zip_longest([names[0].lstrip("# "), *names[1:]], units, fillvalue=""))
    names = [f"{name} [{unit.strip('[]')}]" if unit else name for name, unit in pairs]
    width = max((c for c, name in enumerate(names) if name), default=0) + 1
    labels = [[cell for k in block for cell in above[k][c : c + 1] if cell] for c in range(width)]
    headings, units = (list(cells) for cells in zip(*pairs[:width], strict=True))
    return Header(names[:width], labels, above[:top] + above[wide[-1] + 1 :], headings, units)


def _block(above: list[list[str]], wide: list[int]) -> list[int]:
    """The last wide row, and those right above it that are no shorter."""
    block = [wide[-1]]
    while len(block) < MOST_ROWS and block[0] - 1 in wide and len(above[block[0] - 1]) >= len(above[wide[-1]]):
        block.insert(0, block[0] - 1)
    return block


def _beside_dates(cells: list[str], date_column: int) -> list[str]:
    return [cell for c, cell in enumerate(cells) if cell and c != date_column]


def _tells_sampling(cells: list[str], date_column: int, header_rows: int) -> bool:
    """Under a mere title, "time,counter" names the columns."""
    names_dates = any(cells[date_column : date_column + 1])
    return header_rows > 2 and not names_dates and all(map(_SAMPLING.fullmatch, _beside_dates(cells, date_column)))


def _holds_units(cells: list[str], row_above: list[str], date_column: int) -> bool:
    names_dates = any(cells[date_column : date_column + 1])
    units = _beside_dates(cells, date_column)
    # Loggers write the dates' format, or a mark for it, in their row of units.
    has_date_format = names_dates and re.search(r"(?i)yy|jj|hh:mm|^ts$", cells[date_column])
    if has_date_format and any(map(is_unit, units)) and not any(map(is_unit, _beside_dates(row_above, date_column))):
        return len(_beside_dates(row_above, date_column)) >= len(units)
    return all(map(is_unit, units)) or (not names_dates and all(row_above))


def _told_apart(names: list[str], rows_above: list[list[str]], date_column: int) -> list[str]:
    """Where names repeat, as under two inverters, the nearest row that tells them apart goes in front."""
    for row in rows_above:
        named = [c for c, name in enumerate(names) if name and c != date_column]
        if len(row) < len(names) or not all(row[c] for c in named):
            break
        if len({(row[c], names[c]) for c in named}) > len({names[c] for c in named}):
            names = [f"{row[c]} {name}" if name and c != date_column else name for c, name in enumerate(names)]
    return names
