"""The steps from a file to a series."""

import re
from dataclasses import replace
from pathlib import Path

import pandas as pd

from network.errors import InputError
from scenarios.series_file.frames import series_from_frame
from scenarios.series_file.intervals import closing_notes, regular
from scenarios.series_file.layout import Columns, find_columns, series_fit
from scenarios.series_file.meter_readings import RISE_NOTE, are_readings, differences
from scenarios.series_file.placing import MINUTE, place_rows
from scenarios.series_file.result import FileSeries
from scenarios.series_file.saved_frame import saved_frame
from scenarios.series_file.spec import SeriesFile
from scenarios.series_file.times import Times, read_times, refuse_likely_ends, stamped_side
from scenarios.series_file.typical_year import check_interval, in_one_year, is_typical_year
from scenarios.series_file.units import as_power
from scenarios.series_file.values import Values, read_values
from scenarios.series_file.zones import choose_zone, shown_zone, stated_zone
from scenarios.table_file import SeveralSheetsError, Table, read_table


def read_series(spec: SeriesFile, folder: Path) -> FileSeries:
    """Read `spec.file`, which may be relative to `folder`."""
    path = spec.path(folder)
    if (frame := saved_frame(path)) is not None:
        return series_from_frame(frame, spec, str(path))
    try:
        table = read_table(path, series_fit, spec.encoding, spec.sheet)
    except SeveralSheetsError as fault:
        raise InputError(f"{fault} Choose one with sheet (--sheet).") from None
    try:
        return _series(table, spec, str(path))
    except InputError as fault:
        raise InputError(f"{path}: {fault}") from None


def _series(file: Table, spec: SeriesFile, source: str) -> FileSeries:
    table = find_columns(file.rows).where(spec.where or {})
    notes = [f"Read lines {table.lines[0]} to {table.lines[-1]} of {file.origin}."]
    times = read_times(table, spec)
    notes += times.stamps.notes
    stated = stated_zone(times.name, table.remarks)
    if is_pvgis := _is_pvgis(table, times):
        if times.stamps.wall.minute.any():
            notes.append("PVGIS stamps a satellite's pass, which stands for the hour that it falls in.")
        times = replace(times, stamps=replace(times.stamps, wall=times.stamps.wall.floor("h")), side="start")
        stated = stated or "UTC"
    values = read_values(table, times.columns | set(map(table.find, spec.where or {})), file.separator, spec, notes)
    zone = choose_zone(times.stamps, stated, spec.timezone, notes)
    side = stamped_side(times, spec)
    at_end = side == "end"
    rows = place_rows(table, times, values.numbers, zone, at_end, spec.fill is not None, notes)
    guesses = []
    if is_typical := is_typical_year(rows, at_end, is_pvgis, table.remarks):
        rows, guess = in_one_year(rows, at_end, notes)
        guesses.append(guess)
    is_cumulative = spec.cumulative
    if is_cumulative is None:
        is_cumulative = not is_typical and _are_readings(rows, table, values, spec, notes)
        if is_cumulative:
            guesses.append(
                f"'{values.column}' only rises, so it was read as meter readings. "
                "If it is not, set cumulative = false (--per-interval)."
            )
            notes.append(guesses[-1])
    if is_cumulative:
        rows = differences(rows, values.unit, bridge_gaps=spec.fill == "linear")
        at_end = True
        notes.append(RISE_NOTE)
    elif side is None:
        refuse_likely_ends(times)
    step = MINUTE * spec.interval_minutes if spec.interval_minutes else None
    is_energy = bool((power := as_power(values.unit)) and power.is_energy)
    series, interval = regular(rows, step, zone, at_end, is_energy or is_cumulative, notes)
    if is_typical:
        check_interval(interval)
    notes += closing_notes(times.name, at_end, interval, spec.scale)
    return FileSeries(
        values=series.rename(values.column),
        interval=interval,
        column=values.column,
        unit=values.unit,
        notes=notes,
        source=source,
        zone=shown_zone(spec.timezone, zone),
        fill=spec.fill,
        scale=1.0 if spec.scale is None else spec.scale,
        is_meter_rise=is_cumulative,
        is_typical_year=is_typical,
        guesses=guesses,
    )


def _are_readings(rows: pd.DataFrame, table: Columns, values: Values, spec: SeriesFile, notes: list[str]) -> bool:
    # The step from one register's count to another's is no rise.
    joins_registers = any(len(set(table.cells[table.find(name)])) > 1 for name in spec.where or {})
    return are_readings(rows, values.column, values.unit, "span" not in rows and not joins_registers, notes)


def _is_pvgis(table: Columns, times: Times) -> bool:
    has_its_stamps = re.fullmatch(r"\d{8}:\d{4}", table.cells[min(times.columns)][0])
    return bool(has_its_stamps) and not times.stamps.wall.floor("h").has_duplicates
