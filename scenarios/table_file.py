"""Tables as people and programs save them: delimited text, Excel or Parquet. Bid and series files share this."""

import csv
import io
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta
from itertools import islice
from pathlib import Path
from typing import Literal

from network.errors import InputError, naming_source, shorten, suggest
from network.text import first_bytes, read_text, refuse_above

MAX_BYTES = 200_000_000
MAX_CELLS = 20_000_000
MAX_CELL_LETTERS = 131_072  # the csv module's own limit
READ_LETTERS = 500  # of a cell; no date, number or name is longer, and patterns are slow on long text
HEAD_ROWS = 300  # enough to reach past any title
SEPARATORS = ",;\t|"
UNKNOWN_LETTER = "\N{REPLACEMENT CHARACTER}"

Row = tuple[int, list[str]]  # a line number and its cells
Score = Callable[[list[Row]], int]  # how much the first rows look like the wanted table; 0 for not at all

_COMMON_BYTES = {0x80, 0x96} | {b for b in range(0xA0, 256) if bytes([b]).decode("cp1250") == chr(b)}
_COMMON_LETTERS = {b: bytes([b]).decode("cp1252") if b in _COMMON_BYTES else UNKNOWN_LETTER for b in range(128, 256)}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([,\s'\u2019])\d{3}(\1\d{3})*(\.\d*)?")
EITHER_WAY = re.compile(r"[+\u2212-]?[1-9]\d{0,2}[.,]\d{3}")
_SWAP_MARKS = str.maketrans(",.", ".,")


class StoredNumber(str):
    """A cell that Excel or Parquet holds as a number, so that its decimal mark is beyond doubt."""


@dataclass(frozen=True)
class Table:
    rows: list[Row]  # those that have any cell
    separator: str
    origin: str  # the kind of file, in words


def read_table(path: Path, score: Score, encoding: str | None = None, sheet: str | None = None) -> Table:
    """The file's rows, under the separator or from the sheet that scores best. Its content tells its kind."""
    if (kind := file_kind(path, MAX_BYTES)) == "text":
        return delimited(path, *decode(path, encoding), score)
    with refusing_damage(path):
        return _parquet(path) if kind == "parquet" else _workbook(path, score, sheet)


def file_kind(path: Path, most_bytes: int) -> Literal["text", "workbook", "parquet"]:
    with naming_source(str(path)):
        magic = first_bytes(path, most_bytes, "Save the table as CSV or Parquet.")
    if magic.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError(f"{path}: old, locked and packed files are not read. Save the table as .xlsx or CSV.")
    return "parquet" if magic == b"PAR1" else "workbook" if magic == b"PK\x03\x04" else "text"


@contextmanager
def refusing_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as fault:  # the libraries share no class for a damaged file
        raise InputError(f"{path}: it is no readable .xlsx or Parquet file ({fault}). Save it as CSV.") from fault


def cut_cell(cell: str) -> str:
    """The mark keeps the start of a long cell from passing as a number."""
    return cell if len(cell) <= READ_LETTERS else cell[:READ_LETTERS] + "\N{HORIZONTAL ELLIPSIS}"


def _cut_rows(path: Path, rows: list[Row]) -> list[Row]:
    for line, cells in rows:
        if (letters := max(map(len, cells))) > READ_LETTERS:
            _limit(path, letters, MAX_CELL_LETTERS, f"letters in one cell of row {line}")
            cells[:] = map(cut_cell, cells)
    return rows


def _limit(path: Path, amount: int, most: int, things: str) -> None:
    with naming_source(str(path)):
        refuse_above(amount, most, things)


def decode(path: Path, encoding: str | None) -> tuple[str, str]:
    """Of an unnamed code page, only the letters that Western and Central Europe share are read. The rest are marked."""
    try:
        return read_text(path), "Unicode text"
    except InputError:
        raw = path.read_bytes()
    if not encoding and b"\0" not in raw:
        text = re.sub(r"[\xc0-\xff]{3,}", lambda word: UNKNOWN_LETTER * len(word[0]), raw.decode("latin-1"))
        return text.translate(_COMMON_LETTERS), "text in a Windows code page"
    if not encoding and raw.count(0) < len(raw) / 4:
        raise InputError(f"{path}: it holds zero bytes, so it is damaged or no text. Save it as CSV in UTF-8.")
    encoding = encoding or ("utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be")
    try:
        return raw.decode(encoding), f"{encoding} text"
    except UnicodeError as fault:
        raise InputError(f"{path}: it is not {encoding} text. Save it as CSV in UTF-8.") from fault


def delimited(path: Path, text: str, origin: str, score: Score) -> Table:
    text = text.rstrip("\x1a")  # the end-of-file mark of DOS programs

    def fit(separator: str) -> int:
        try:
            return score(list(islice(split_rows(text[:2_000_000], separator), HEAD_ROWS)))
        except csv.Error:
            return 0

    separator = max(SEPARATORS, key=fit)
    _limit(path, text.count(separator) + text.count("\n"), MAX_CELLS, "cells")
    try:
        return Table(list(split_rows(text, separator)), separator, f"{origin}, separated by {separator!r}")
    except csv.Error as fault:
        raise InputError(f"{path}: it is not a CSV file ({fault}). Check its quotes, or save it as CSV.") from fault


def split_rows(text: str, separator: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    line = 1
    for cells in reader:
        if reader.line_num > line and 0 < len(cells) - 1 <= cells[-1].partition("\n")[2].count(separator):
            raise csv.Error(f"a quote on line {line} swallows the rows below")
        if len(cells) == 1 and separator in cells[0]:  # a spreadsheet has put the whole row in quotes
            cells = next(csv.reader([cells[0].replace("\n", " ")], delimiter=separator, skipinitialspace=True))
        cells = [cut_cell(cell.strip().strip("\ufeff\u200b")) for cell in cells]
        if any(cells):
            yield line, cells
        line = reader.line_num + 1


def _parquet(path: Path) -> Table:
    from scenarios.parquet_file import column_name, read_columns

    columns = []
    with naming_source(str(path)):
        for name, is_number, stored in read_columns(path, MAX_CELLS, MAX_BYTES):
            kind = StoredNumber if is_number else str
            cells = ["" if cell is None else kind(cell.strip()) for cell in stored]
            columns.append([column_name(name), *cells])
    rows = [(k, list(row)) for k, row in enumerate(zip(*columns, strict=True)) if any(row)]
    return Table(_cut_rows(path, rows), "", "Parquet")


def _workbook(path: Path, score: Score, sheet: str | None) -> Table:
    import openpyxl

    from network.workbooks import refuse_oversized_workbook

    def rows(name: str) -> Iterator[Row]:
        book[name].reset_dimensions()  # some programs state them wrongly
        cells = ([_cell_text(value) for value in row] for row in book[name].iter_rows(values_only=True))
        return ((line, row) for line, row in enumerate(cells, 1) if any(row))

    def table(name: str, most: int | None = None) -> Table:
        found = list(islice(rows(name), most))
        origin = f"Excel sheet '{name}'"
        if any(any(cells[1:]) for _, cells in found):
            return Table(_cut_rows(path, found), "", origin)
        return delimited(path, "\n".join(cells[0] for _, cells in found), origin, score)  # CSV pasted into column A

    with naming_source(str(path)):
        refuse_oversized_workbook(path)
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):  # openpyxl warns of styles
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        names = [page.title for page in book.worksheets]
        if sheet is not None:
            if not (named := [name for name in names if name.casefold() == sheet.casefold()]):
                raise InputError(f"{path}: it has no sheet '{sheet}'. {suggest(sheet, names)}")
            return table(named[0])
        if len(fitting := [name for name in names if score(table(name, HEAD_ROWS).rows)]) > 1:
            raise SeveralSheetsError(f"{path}: several sheets hold such a table: {shorten(fitting, 12)}.")
        return table((fitting or names)[0])


class SeveralSheetsError(InputError):
    """The caller adds the remedy, since only some have an option for it."""


def _cell_text(value: object) -> str:
    if isinstance(value, timedelta):  # how 24:00 is stored
        return "{:02}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    return StoredNumber(value) if isinstance(value, float) else "" if value is None else str(value).strip()


def decimal_mark(cells: Iterable[str], separator: str) -> str | None:
    """The mark that the numbers use; None where every mark could as well group thousands, as in 1,250."""
    marked = [cell for cell in cells if ("," in cell or "." in cell) and not isinstance(cell, StoredNumber)]
    if clear := [cell for cell in marked if not EITHER_WAY.fullmatch(cell)]:
        # The last mark is the decimal one, unless it repeats as in 1.250.000.
        commas = sum((c.rfind(",") > c.rfind(".")) != (c.count(max(",.", key=c.rfind)) > 1) for c in clear)
        return "," if commas > len(clear) / 2 else "."
    return "." if not marked or (separator == "," and not any("," in cell for cell in marked)) else None


def reads_either_way(cell: str, mark: str | None) -> bool:
    """Whether a cell such as 1,250 lacks the decimal mark, so that it is in thousands or is a slip."""
    return not isinstance(cell, StoredNumber) and not (mark and mark in cell) and bool(EITHER_WAY.fullmatch(cell))


def parse_number(cell: str, mark: str | None) -> float:
    """Raises ValueError with the reason. The mark that is not `mark` may group thousands."""
    if not cell:
        raise ValueError("is empty. Give a number")
    plain = cell.replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-")
    if mark == "," and not isinstance(cell, StoredNumber):
        plain = plain.translate(_SWAP_MARKS)
    if grouped := _THOUSANDS.fullmatch(plain):
        plain = plain.replace(grouped[1], "")
    if not _NUMBER.fullmatch(plain) or abs(float(plain)) > 1e100:
        raise ValueError(f"is '{cell}'. Give a plain number, such as 12{mark or '.'}5")
    return float(plain)
