"""Delimited text as people and spreadsheets save it."""

import csv
import io
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path

from network.errors import InputError
from network.text import read_text

SEPARATORS = ",;\t|"
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True)
class Table:
    header: list[str]  # in lower case, with underscores for spaces
    rows: list[tuple[int, list[str]]]  # the cells of each row that has any, with its line number
    separator: str


def read_table(path: Path, key_columns: Collection[str]) -> Table:
    """The header is the first row that holds most of `key_columns`. Titles above it and # comments are passed over."""
    text, best, most = read_text(path), None, 0
    for separator in SEPARATORS:
        try:
            rows = _split(text, separator)
        except csv.Error as fault:
            raise InputError(f"{path}: it is not a CSV file ({fault}). Save it as CSV.") from fault
        for k, (_, cells) in enumerate(rows[:50]):
            header = [re.sub(r"[\s-]+", "_", cell.lower()) for cell in cells]
            if (found := len(set(header) & set(key_columns))) > most:
                best, most = Table(header, rows[k + 1 :], separator), found
    if best is None:
        raise InputError(f"{path}: no header row was found. Start the file with the line {','.join(key_columns)}")
    return best


def _split(text: str, separator: str) -> list[tuple[int, list[str]]]:
    reader, rows = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True), []
    for cells in reader:
        if len(cells) == 1 and separator in cells[0]:  # a spreadsheet has put the whole row in quotes
            cells = next(csv.reader([cells[0]], delimiter=separator))
        cells = [cell.strip() for cell in cells]
        is_comment = cells and cells[0].startswith("#") and not any(cells[1:])
        if any(cells) and not is_comment:
            rows.append((reader.line_num, cells))
    return rows


def decimal_mark(cells: Iterable[str], separator: str) -> str | None:
    """The mark that the numbers use; None where every mark could as well group thousands, as in 1,250."""
    marked = [cell for cell in cells if "," in cell or "." in cell]
    if clear := [cell for cell in marked if not _GROUPED.fullmatch(cell)]:
        return "," if sum("," in cell for cell in clear) > len(clear) / 2 else "."
    return "." if not marked or (separator == "," and not any("," in cell for cell in marked)) else None


def parse_number(cell: str, mark: str | None) -> float:
    """Raises ValueError with the reason."""
    if not cell:
        raise ValueError("is empty. Give a number")
    if mark is None and _GROUPED.fullmatch(cell):
        raise ValueError(
            f"is '{cell}', where the mark may be decimal or group thousands. Write {cell}0 or drop the mark"
        )
    plain = cell.replace("\N{MINUS SIGN}", "-").translate(str.maketrans(",.", ".,") if mark == "," else {})
    if not _NUMBER.fullmatch(plain) or abs(float(plain)) > 1e9:
        raise ValueError(f"is '{cell}'. Give a plain number below 1e9, such as 12{mark or '.'}5")
    return float(plain)
