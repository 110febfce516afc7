"""Workbooks with XML that no spreadsheet library would write."""

import io
import zipfile

import openpyxl

NAMESPACE = 'xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"'
SHEET = "xl/worksheets/sheet1.xml"


def sheet_of(rows):
    """Its stated size is one cell, whatever it holds."""
    return f'<worksheet {NAMESPACE}><dimension ref="A1"/><sheetData>{rows}</sheetData></worksheet>'


def write_workbook(path, parts, packing=zipfile.ZIP_DEFLATED):
    """An empty workbook with the sheet 'Sheet', in which `parts` replace the usual ones."""
    plain = io.BytesIO()
    openpyxl.Workbook().save(plain)
    with zipfile.ZipFile(plain) as source:
        contents = {name: source.read(name) for name in source.namelist()}
    if "xl/sharedStrings.xml" in parts.keys() - contents.keys():
        kind = "application/vnd.openxmlformats-officedocument.spreadsheetml.sharedStrings+xml"
        entry = f'<Override PartName="/xl/sharedStrings.xml" ContentType="{kind}"/></Types>'
        contents["[Content_Types].xml"] = contents["[Content_Types].xml"].replace(b"</Types>", entry.encode())
    with zipfile.ZipFile(path, "w", packing) as target:
        for name, content in (contents | parts).items():
            target.writestr(name, content)
    return path
