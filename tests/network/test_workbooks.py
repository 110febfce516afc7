import zipfile

import openpyxl
import pytest

from network import workbooks
from network.errors import InputError
from network.workbooks import refuse_oversized_workbook
from tests.workbooks import NAMESPACE, SHEET, sheet_of, write_workbook

OVERSIZED = {
    "the last cell": (
        {SHEET: sheet_of('<row r="1048576"><c r="XFD1048576"><v>1</v></c></row>')},
        "sheet 'Sheet' reaches to cell XFD1048576, which makes 17,179,869,184 cells",  # 2**20 * 2**14
    ),
    "two far corners": (
        {SHEET: sheet_of('<row r="1"><c r="XFD1"><v>1</v></c></row><row r="1000"><c r="A1000"><v>1</v></c></row>')},
        "XFD1000, which makes 16,384,000 cells",
    ),
    "formats in the last column": ({SHEET: sheet_of('<row><c r="XFD1" s="0"/></row>' * 1000)}, "reaches to cell XFD"),
    "a row beyond the last": ({SHEET: sheet_of('<row r="99999999999"/>')}, "has a row 99999999999"),
    "an endless row": ({SHEET: sheet_of(f"<row>{'<c/>' * 170_000}</row>")}, "entries in one row"),
    "blanks": ({SHEET: sheet_of(" " * 15_000_000)}, "bytes when unpacked"),
    "entities": ({SHEET: '<!DOCTYPE a [<!ENTITY b "c">]>' + sheet_of("")}, "XML entities"),
    "broken XML": ({SHEET: "<a></b>"}, "no readable .xlsx"),
    "one long text in many cells": (
        {
            "xl/sharedStrings.xml": f"<sst {NAMESPACE}><si><t>{'a' * 1_000_000}</t></si></sst>",
            SHEET: sheet_of('<row><c t="s"><v>0</v></c></row>' * 300),
        },
        "201,000,000 letters",
    ),
}


@pytest.mark.parametrize("kind", OVERSIZED)
def test_an_oversized_workbook_is_refused(tmp_path, kind):
    parts, message = OVERSIZED[kind]
    with pytest.raises(InputError, match=message):
        refuse_oversized_workbook(write_workbook(tmp_path / "a.xlsx", parts))


def test_endless_styles_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(workbooks, "MAX_LAYOUT_ENTRIES", 1000)
    styles = f"<styleSheet {NAMESPACE}><cellXfs>{'<xf/>' * 1000}</cellXfs></styleSheet>"
    with pytest.raises(InputError, match="styles"):
        refuse_oversized_workbook(write_workbook(tmp_path / "a.xlsx", {"xl/styles.xml": styles}))


def test_packing_that_cannot_be_undone_in_pieces_is_refused(tmp_path):
    with pytest.raises(InputError, match="packed in a way"):
        refuse_oversized_workbook(write_workbook(tmp_path / "a.xlsx", {}, zipfile.ZIP_BZIP2))


def test_a_far_cell_with_only_a_format_is_harmless(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = "time"
    book.active["XFD5000"].number_format = "0.00"
    book.save(tmp_path / "a.xlsx")
    refuse_oversized_workbook(tmp_path / "a.xlsx")
