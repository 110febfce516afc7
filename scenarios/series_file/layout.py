"""Where the header and the data stand among titles, comments and footers."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import compress

from network.errors import InputError, shorten, suggest
from scenarios.series_file.header import read_header
from scenarios.series_file.reshape import day_rows_unfolded, refuse_growth, with_dates
from scenarios.series_file.spec import setting
from scenarios.series_file.stamps import is_dated
from scenarios.table_file import HEAD_ROWS, UNKNOWN_LETTER, Row

# A number in any notation, perhaps between a currency sign and a unit.
NUMBER_LIKE = re.compile(r"([€$£]?)\s*([+\u2212\u2013-]?[.,]?\d(?:[\d.,'\u2019\s]*\d)?\.?(?:[eE][+-]?\d+)?)\s*(\D*)")
CODE_PAGE_HINT = f"Name the file's code page, as in {setting('encoding', 'cp1252')}."


@dataclass(frozen=True)
class Columns:
    names: list[str]
    cells: list[list[str]]  # column by column
    lines: list[int]
    remarks: list[str]  # the titles and footers, which may name units and the zone
    labels: list[list[str]]  # for each column, its cells in all rows of the header
    headings: list[str] = field(default_factory=list)  # the names as written, without the row of units
    units: list[str] = field(default_factory=list)  # that row

    def find(self, wanted: str) -> int:
        """The column of that name, or else the only one that starts so or has that cell in its header."""
        folded = [_fold(name) for name in self.names]
        key = _fold(wanted)
        exact = [c for c, name in enumerate(self.names) if name == wanted]
        alike = [c for c, name in enumerate(folded) if name == key]
        found = exact or alike or [c for c, name in enumerate(folded) if name.startswith(key)]
        found = found or [c for c, cells in enumerate(self.labels) if key in map(_fold, cells)]
        if len(found) > 1:
            remedy = "Rename one." if exact else "Give more of its name."
            raise InputError(f"'{wanted}' fits several columns: {self.listed(found)}. {remedy}")
        if not found:
            raise InputError(f"there is no column '{wanted}'. {_advice(wanted, self.names)}")
        return found[0]

    def listed(self, columns: list[int]) -> str:
        return shorten([f"'{self.names[c]}'" for c in columns], 20)

    def where(self, filters: Mapping[str, str | int | list[str | int]]) -> "Columns":
        """The rows that have, in each of those columns, one of its wanted values."""
        wanted: dict[int, list[str]] = {}
        for name, values in filters.items():
            wanted.setdefault(self.find(name), []).extend(map(str, values if isinstance(values, list) else [values]))
        table = self
        for column, choices in wanted.items():
            fitting = set().union(*(table._cells_like(choice, column) for choice in choices))
            keep = [cell in fitting for cell in table.cells[column]]
            kept = [list(compress(cells, keep)) for cells in table.cells]
            table = replace(table, cells=kept, lines=list(compress(table.lines, keep)))
        return table

    def _cells_like(self, wanted: str, column: int) -> set[str]:
        cells = set(self.cells[column])
        if not (fitting := {wanted} & cells or {cell for cell in cells if _fold(cell) == _fold(wanted)}):
            advice = _advice(wanted, sorted(cells))
            raise InputError(f"where: no row has '{wanted}' under '{self.names[column]}'. {advice}")
        return fitting


def _fold(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def _advice(wanted: object, choices: list[str]) -> str:
    return CODE_PAGE_HINT if UNKNOWN_LETTER in "".join(choices) else suggest(wanted, choices)


def series_fit(rows: list[Row]) -> int:
    """How many rows hold a date and something else. One alone is a title, unless it holds a number too."""
    dated = [cells for _, cells in with_dates(rows) if len(cells) > 1 and any(map(is_dated, cells))]
    return len(dated) if any(map(_holds_number, dated)) or len(dated) > len(rows) / 2 > 2 else 0


def _holds_number(cells: list[str]) -> bool:
    return any(NUMBER_LIKE.fullmatch(cell) and not is_dated(cell) for cell in cells)


def find_columns(rows: list[Row], is_wide: bool = False) -> Columns:
    """In a wide table, numbered columns are elements and not hours, and `rows` may end before the first value."""
    rows = with_dates(rows)
    dates = Counter(c for _, cells in rows[:HEAD_ROWS] for c, cell in enumerate(cells) if is_dated(cell))
    at = max(dates, key=dates.__getitem__, default=0)
    dated = [at < len(cells) and is_dated(cells[at]) for _, cells in rows]
    first = next((k for k, (_, cells) in enumerate(rows) if dated[k] and _holds_number(cells)), None)
    if first is None and is_wide:
        first = next((k for k, (_, cells) in enumerate(rows) if dated[k] and len(cells) > 1), None)
    if first is None:
        raise InputError(
            "no row holds a date and a number. Write rows like 2024-01-31 13:15,0.5, with commas, semicolons or tabs."
        )
    while first and dated[first - 1] and len(rows[first - 1][1]) > 1:
        first -= 1
    end = len(rows) - dated[::-1].index(True)
    above = [cells for _, cells in rows[:first]]
    repeatable = set(map(tuple, above))
    for k, (line, cells) in enumerate(rows[first:], first):
        # Below the data, only a row that still looks like data is a fault.
        stamp = "".join(cells[at : at + 1])
        is_footer = k >= end and not re.match(r"\d+[-./:]\d", stamp)
        if not (dated[k] or is_footer or tuple(cells) in repeatable or cells[0].startswith("#")):
            raise InputError(f"line {line}: '{stamp}' is no date and time. Correct the row or remove it.")
    body = list(compress(rows[first:], dated[first:]))
    header = read_header(above, at)
    width = len(header.names) or max(len(cells) for _, cells in body)
    refuse_growth(body, len(body) * width)
    for line, cells in body:
        if any(cells[width:]):
            raise InputError(f"line {line} has more cells than the header. Check its separators and decimal marks.")
        cells[:] = cells[:width] + [""] * (width - len(cells))
    names = header.names or [""] * width
    if not is_wide:
        names, body = day_rows_unfolded(names, body)
    return Columns(
        [" ".join(name.split()) or f"column {c}" for c, name in enumerate(names, 1)],
        [[cells[c] for _, cells in body] for c in range(len(names))],
        [line for line, _ in body],
        [", ".join(filter(None, cells)) for cells in header.titles + [cells for _, cells in rows[end:]]],
        header.labels if names == header.names else [[] for _ in names],
        header.headings,
        header.units,
    )
