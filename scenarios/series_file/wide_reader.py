"""The steps from a file with a column for each element to their series."""

from pathlib import Path

import numpy as np

from network.arrays import Floats
from network.errors import InputError, naming_source
from scenarios.series_file.frames import wide_from_frame
from scenarios.series_file.intervals import closing_notes
from scenarios.series_file.meter_readings import sign_of_readings
from scenarios.series_file.placing import place_rows
from scenarios.series_file.saved_frame import saved_frame
from scenarios.series_file.spec import SeriesFile
from scenarios.series_file.times import refuse_likely_ends, stamped_side
from scenarios.series_file.values import note_gap_codes
from scenarios.series_file.wide_cells import Cells, open_cells
from scenarios.series_file.wide_layout import WideLayout, find_layout
from scenarios.series_file.wide_numbers import NumberReader
from scenarios.series_file.wide_rows import LARGEST_NUMBER, on_intervals, refuse_single_series_keys, row_numbers
from scenarios.series_file.wide_series import WideSeries
from scenarios.series_file.wide_units import WideUnit, column_units
from scenarios.series_file.zones import choose_zone, stated_zone
from scenarios.table_file import SeveralSheetsError


def read_wide(spec: SeriesFile, folder: Path, unit: WideUnit) -> WideSeries:
    """Read every column of `spec.file`, which may be relative to `folder`, and convert it to `unit`."""
    path = spec.path(folder)
    with naming_source(str(path)):
        refuse_single_series_keys(spec)
    if (frame := saved_frame(path)) is not None:
        return wide_from_frame(frame, spec, str(path), unit)
    try:
        cells = open_cells(path, spec)
    except SeveralSheetsError as fault:
        raise InputError(f"{fault} Choose one with sheet.") from None
    with naming_source(str(path)):
        return _wide(cells, spec, str(path), unit)


def _wide(cells: Cells, spec: SeriesFile, source: str, unit: WideUnit) -> WideSeries:
    notes: list[str] = []
    layout = find_layout(cells, spec, notes)
    table = layout.table
    times = layout.times
    notes.insert(0, f"Read lines {table.lines[0]} to {table.lines[-1]} of {cells.head.origin}.")
    values, in_cells = _values(cells, layout, spec, notes)
    stated = [header | own for header, own in zip(layout.units, in_cells, strict=True)]
    units = column_units(layout.names, stated, table.remarks, spec.unit, unit, notes)
    notes += times.stamps.notes
    clock = choose_zone(times.stamps, stated_zone(times.name, table.remarks), spec.timezone, notes)
    side = stamped_side(times, spec)
    at_end = side == "end"
    rows = place_rows(table, times, row_numbers(values, times.stamps.wall), clock, at_end, spec.fill is not None, notes)
    if side is None:
        refuse_likely_ends(times)
    rows["value"] = np.searchsorted(table.lines, rows.line)
    if spec.cumulative is None:
        for column in np.flatnonzero([unit.is_energy for unit in units]):
            _refuse_readings(values[rows.value, column], layout.names[column])
    wide = on_intervals(rows, layout.names, values, units, spec, clock=clock, at_end=at_end, source=source, notes=notes)
    notes += closing_notes(times.name, at_end, wide.interval, spec.scale)
    return wide


def _refuse_readings(energy: Floats, name: str) -> None:
    if sign := sign_of_readings(energy, name, "MWh"):
        raise InputError(
            f"'{name}' {sign}, so it may hold meter readings, which a wide table cannot. Give the energy of each "
            "interval; or if these are that, set cumulative = false."
        )


def _values(cells: Cells, layout: WideLayout, spec: SeriesFile, notes: list[str]) -> tuple[Floats, list[set[str]]]:
    """Rows by columns, and the units that stand in each column's cells."""
    lines = layout.table.lines
    values = cells.stored(lines, layout.columns)
    reader = NumberReader(layout.names, lines, lambda: cells.blocks(lines, layout.columns, layout.width))
    reader.read_into(values, spec.decimal, cells.head.separator)
    if reader.mark == ",":
        notes.append("The decimal mark is a comma.")
    if (is_huge := (values > LARGEST_NUMBER) | (values < -LARGEST_NUMBER)).any():
        row, column = np.argwhere(is_huge)[0]
        raise InputError(
            f"line {lines[row]}: '{layout.names[column]}' is '{values[row, column]}'. "
            "Give a plain number, or leave it empty."
        )
    note_gap_codes(values, notes)
    return values, reader.units
