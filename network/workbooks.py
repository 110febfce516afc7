"""The true size of an .xlsx workbook, measured before any cell is loaded.

A workbook is packed, and stores only the cells in use. Readers unpack it and fill in the rest, so a few kilobytes
can ask for gigabytes. The size that a sheet states for itself is often wrong, so it is not trusted.
"""

import warnings
import zipfile
from pathlib import Path
from xml.parsers import expat

from openpyxl.reader.excel import ExcelReader
from openpyxl.utils import column_index_from_string, get_column_letter

from network.errors import InputError
from network.text import refuse_above

MAX_UNPACKED_BYTES = 200_000_000
MAX_CELLS = 20_000_000
MAX_SHEETS = 1000
MAX_LAYOUT_ENTRIES = 300_000  # styles, names and the like; each becomes a Python object
LAST_ROW = 1_048_576
LAST_COLUMN = 16_384
_LAYOUT_PARTS = (".rels", "[Content_Types].xml", "workbook.xml", "styles.xml", "core.xml", "custom.xml")


def refuse_oversized_workbook(path: Path) -> None:
    """Raise an InputError if loading the workbook would take gigabytes, or it is damaged. The caller adds its name."""
    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            size = path.stat().st_size
            reader = ExcelReader(file, read_only=True, keep_links=False)
            _check_packing(reader.archive, size)
            # Real sheets hold less than one cell for each byte of the file, so this leaves room for sparse ones.
            census = _Census(reader.archive, most_cells=min(MAX_CELLS, 2_000_000 + 5 * size))
            for part in reader.valid_files:
                if part.endswith(_LAYOUT_PARTS):
                    census.count(part)
            reader.read_manifest()
            for entry in reader.package.Override:
                if entry.ContentType.endswith(("sharedStrings+xml", "main+xml")):
                    census.count(entry.PartName[1:])
            reader.read_workbook()
            sheets = list(reader.parser.find_sheets())
            refuse_above(len(sheets), MAX_SHEETS, "sheets")
            for sheet, link in sheets:
                census.count(link.target, sheet.name)
    except InputError:
        raise
    except Exception as fault:  # the libraries share no class for a damaged file
        raise InputError(f"it is no readable .xlsx workbook ({fault}). Save it again.") from fault


def _check_packing(archive: zipfile.ZipFile, size: int) -> None:
    parts = archive.infolist()
    # Only these two methods can be unpacked a piece at a time, and spreadsheets use no other.
    if any(part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for part in parts):
        raise InputError("it is packed in a way that .xlsx does not allow. Save it again from a spreadsheet.")
    most = min(MAX_UNPACKED_BYTES, 10_000_000 + 100 * size)
    refuse_above(sum(part.file_size for part in parts), most, "bytes when unpacked")


class _Census:
    """Counts cells, text and layout entries in one pass over the XML, and stops at the first limit."""

    def __init__(self, archive: zipfile.ZipFile, most_cells: int) -> None:
        self._archive = archive
        self._most_cells = most_cells
        self._counted: set[str] = set()
        self._cells = 0  # those that a reader walks through, empty or not
        self._area = 0  # of the rectangles that hold the earlier sheets' values
        self._layout_entries = 0
        self._text_lengths: list[int] = []  # of the texts that cells share
        self._letters = 0

    def count(self, part: str, sheet: str = "") -> None:
        if sheet and part in self._counted:
            raise InputError(f"sheet '{sheet}' shares its cells with another, so the file is damaged. Save it again.")
        if part in self._counted or part not in self._archive.NameToInfo:
            return
        self._counted.add(part)
        self._sheet = sheet
        self._open: list[str] = []
        self._record_depth = 0  # of the row or shared text that is open, or 0
        self._record_entries = 0
        self._row = 0
        self._column = 0
        self._row_width = 0
        self._height = 0  # of the rectangle that holds this sheet's values
        self._width = 0
        self._is_shared_text = False
        parser = expat.ParserCreate(namespace_separator=" ")
        parser.buffer_text = True
        parser.StartDoctypeDeclHandler = _refuse_doctype
        parser.StartElementHandler = self._start
        parser.EndElementHandler = self._end
        parser.CharacterDataHandler = self._text
        with self._archive.open(part) as xml:
            while piece := xml.read(1 << 20):
                parser.Parse(piece)
        self._area += self._height * self._width

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        tag = name.rpartition(" ")[2]
        self._open.append(tag)
        if self._record_depth:
            self._record_entries += 1
            refuse_above(self._record_entries, 10 * LAST_COLUMN, "entries in one row or text")
            if len(self._open) == self._record_depth + 1 and self._sheet:
                self._start_cell(attributes)
        elif tag == ("row" if self._sheet else "si"):
            self._record_depth = len(self._open)
            self._record_entries = 0
            if self._sheet:
                self._start_row(attributes)
            else:
                self._text_lengths.append(0)
                refuse_above(len(self._text_lengths), self._most_cells, "texts or more")
        else:
            self._layout_entries += 1
            refuse_above(self._layout_entries, MAX_LAYOUT_ENTRIES, "styles and other layout entries, or more")

    def _start_row(self, attributes: dict[str, str]) -> None:
        row = int(float(attributes.get("r", self._row + 1)))
        if not 0 < row <= LAST_ROW:
            raise InputError(f"sheet '{self._sheet}' has a row {row}, which no spreadsheet has. Save it again.")
        self._cells += max(row - self._row, 1)
        self._row = row
        self._column = 0
        self._row_width = 0
        self._check_extent()

    def _start_cell(self, attributes: dict[str, str]) -> None:
        letters = attributes.get("r", "").rstrip("0123456789")
        self._column = column_index_from_string(letters) if letters else self._column + 1
        self._cells += max(self._column - self._row_width, 1)
        self._row_width = max(self._row_width, self._column)
        self._is_shared_text = attributes.get("t") == "s"
        self._check_extent()

    def _end(self, name: str) -> None:
        if len(self._open) == self._record_depth:
            self._record_depth = 0
        self._open.pop()

    def _text(self, text: str) -> None:
        if not self._record_depth or self._open[-1] not in ("v", "t"):
            return
        if not self._sheet:
            self._text_lengths[-1] += len(text)
            return
        self._height = max(self._height, self._row)
        self._width = max(self._width, self._column)
        self._check_extent()
        if self._is_shared_text and text.isdecimal() and int(text) < len(self._text_lengths):
            self._letters += self._text_lengths[int(text)]
            refuse_above(self._letters, MAX_UNPACKED_BYTES, "letters or more")

    def _check_extent(self) -> None:
        cells = max(self._cells, self._area + self._height * self._width)
        if cells > self._most_cells:
            corner = f"{get_column_letter(max(self._width, self._column, 1))}{self._row}"
            raise InputError(
                f"sheet '{self._sheet}' reaches to cell {corner}, which makes {cells:,} cells, and the limit for this "
                f"file is {self._most_cells:,}. Delete the rows and columns beyond your table, or cut the table."
            )


def _refuse_doctype(*_: object) -> None:
    raise InputError("it defines XML entities, which no spreadsheet writes. Save it again from a spreadsheet.")
