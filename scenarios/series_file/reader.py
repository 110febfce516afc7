"""The steps from a file to a series."""

import re
from dataclasses import replace
from datetime import UTC
from pathlib import Path

import pandas as pd

from network.errors import InputError
from scenarios.series_file.intervals import in_words, regular
from scenarios.series_file.layout import Columns, find_columns, series_fit
from scenarios.series_file.meter_readings import are_readings, differences
from scenarios.series_file.placing import DAY, MINUTE, place_rows
from scenarios.series_file.result import FileSeries
from scenarios.series_file.spec import SeriesFile, setting
from scenarios.series_file.times import Times, read_times
from scenarios.series_file.typical_year import check_interval, in_one_year, is_typical_year
from scenarios.series_file.units import as_power
from scenarios.series_file.values import Values, read_values
from scenarios.series_file.zones import choose_zone, stated_zone, zone_named
from scenarios.table_file import SeveralSheetsError, Table, read_table


def read_series(spec: SeriesFile, folder: Path) -> FileSeries:
    """Read `spec.file`, which may be relative to `folder`."""
    path = folder / (Path(spec.file).expanduser() if spec.file.startswith("~/") else spec.file)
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
    stated = stated_zone(times.name, table.remarks)
    if is_pvgis := _is_pvgis(table, times):
        if times.stamps.wall.minute.any():
            notes.append("PVGIS stamps a satellite's pass, which stands for the hour that it falls in.")
        times = replace(times, stamps=replace(times.stamps, wall=times.stamps.wall.floor("h")), side="start")
        stated = stated or "UTC"
    values = read_values(table, times.columns | set(map(table.find, spec.where or {})), file.separator, spec, notes)
    zone = choose_zone(times.stamps, stated, spec.timezone, notes)
    side = _stamped_side(times, spec)
    at_end = side == "end"
    rows = place_rows(table, times, values.numbers, zone, at_end, spec.fill is not None, notes)
    if dropped := len(table.lines) - len(rows):
        notes.append(f"Rows that repeat another, or stand empty for a skipped hour, were left out: {dropped}.")
    if is_typical := is_typical_year(rows, at_end, is_pvgis, table.remarks):
        rows = in_one_year(rows, at_end, notes)
    is_cumulative = spec.cumulative
    if is_cumulative is None:
        is_cumulative = not is_typical and _are_readings(rows, table, values, spec, notes)
    if is_cumulative:
        rows = differences(rows, values.unit, bridge_gaps=spec.fill == "linear")
        at_end = True
        notes.append(
            "Each value is the rise between two meter readings. A run takes the mean power, the rise per hour."
        )
    elif side is None:
        _refuse_likely_ends(times)
    step = MINUTE * spec.interval_minutes if spec.interval_minutes else None
    is_energy = bool((power := as_power(values.unit)) and power.is_energy)
    series, interval = regular(rows, step, zone, at_end, is_energy or is_cumulative, notes)
    if is_typical:
        check_interval(interval)
    notes.append(
        f"Times in '{times.name}' mark the {'end' if at_end else 'start'} of intervals of {in_words(interval)}."
    )
    if spec.scale is not None:
        notes.append(f"A run multiplies the values by {spec.scale:g}.")
    return FileSeries(
        values=series.rename(values.column),
        interval=interval,
        column=values.column,
        unit=values.unit,
        notes=notes,
        source=source,
        zone=(zone_named(spec.timezone) if spec.timezone else None) or zone or UTC,
        fill=spec.fill,
        scale=1.0 if spec.scale is None else spec.scale,
        is_meter_rise=is_cumulative,
        is_typical_year=is_typical,
    )


def _are_readings(rows: pd.DataFrame, table: Columns, values: Values, spec: SeriesFile, notes: list[str]) -> bool:
    # The step from one register's count to another's is no rise.
    joins_registers = any(len(set(table.cells[table.find(name)])) > 1 for name in spec.where or {})
    if found := are_readings(rows, values.column, values.unit, "span" not in rows and not joins_registers, notes):
        notes.append(
            f"'{values.column}' only rises, so it was read as meter readings. "
            "If it is not, set cumulative = false (--per-interval)."
        )
    return found


def _is_pvgis(table: Columns, times: Times) -> bool:
    has_its_stamps = re.fullmatch(r"\d{8}:\d{4}", table.cells[min(times.columns)][0])
    return bool(has_its_stamps) and not times.stamps.wall.floor("h").has_duplicates


def _stamped_side(times: Times, spec: SeriesFile) -> str | None:
    """Whether the stamps mark each interval's "start" or "end", where the file or an option says so."""
    if times.ends is not None or times.periods is not None:
        return "start"
    return spec.stamps or times.side


def _refuse_likely_ends(times: Times) -> None:
    wall = times.stamps.wall.unique().sort_values()
    if len(wall) < 3:
        return
    step = wall[1] - wall[0]
    if step < DAY and wall[0] == wall[0].normalize() + step and wall[-1] == wall[-1].normalize():
        raise InputError(
            f"the times run from {wall[0]:%H:%M} to midnight, so they may mark the end of each interval. "
            f'Set {setting("stamps", "end")} or "start".'
        )
