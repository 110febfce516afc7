"""The steps from a file to a series."""

import re
from dataclasses import replace
from datetime import UTC
from pathlib import Path

import numpy as np
import pandas as pd

from network.errors import InputError
from scenarios.series_file.intervals import in_words, regular
from scenarios.series_file.layout import Columns, find_columns, series_fit
from scenarios.series_file.placing import DAY, MINUTE, place_rows
from scenarios.series_file.result import FileSeries
from scenarios.series_file.spec import SeriesFile, setting
from scenarios.series_file.times import Times, read_times
from scenarios.series_file.units import as_power
from scenarios.series_file.values import read_values
from scenarios.series_file.zones import choose_zone, stated_zone, zone_named
from scenarios.table_file import SeveralSheetsError, Table, read_table

_METER_READING = re.compile(r"z(ä|ae)hlerstand|meter[ _]?reading|cumul|kumul", re.IGNORECASE)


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
    if _is_pvgis(table, times):
        notes.append("PVGIS stamps a satellite's pass, which stands for the hour that it falls in.")
        times = replace(times, stamps=replace(times.stamps, wall=times.stamps.wall.floor("h")), side="start")
        stated = stated or "UTC"
    values = read_values(table, times.columns | set(map(table.find, spec.where or {})), file.separator, spec, notes)
    zone = choose_zone(times.stamps, stated, spec.timezone, notes)
    at_end = _marks_ends(times, spec)
    rows = place_rows(table, times, values.numbers, zone, at_end, may_drop_hour=spec.fill is not None)
    if dropped := len(table.lines) - len(rows):
        notes.append(f"Rows that repeat another, or stand empty for a skipped hour, were left out: {dropped}.")
    step = MINUTE * spec.interval_minutes if spec.interval_minutes else None
    is_energy = bool((power := as_power(values.unit)) and power.is_energy)
    if spec.cumulative:
        rows = _differences(rows, bridge_gaps=spec.fill == "linear")
        at_end = True
        notes.append("Each value is the rise between two meter readings.")
    elif is_energy and spec.cumulative is None:
        _refuse_meter_readings(rows.value.dropna(), values.column)
    series, interval = regular(rows, step, zone, at_end, is_energy or bool(spec.cumulative), notes)
    notes.append(
        f"Times in '{times.name}' mark the {'end' if at_end else 'start'} of intervals of {in_words(interval)}."
    )
    shown_in = (zone_named(spec.timezone) if spec.timezone else None) or zone or UTC
    return FileSeries(
        series.rename(values.column), interval, values.column, values.unit, notes, source, shown_in, spec.fill
    )


def _is_pvgis(table: Columns, times: Times) -> bool:
    has_its_stamps = re.fullmatch(r"\d{8}:\d{4}", table.cells[min(times.columns)][0])
    return bool(has_its_stamps) and not times.stamps.wall.floor("h").has_duplicates


def _marks_ends(times: Times, spec: SeriesFile) -> bool:
    if times.ends is not None or times.periods is not None:
        return False
    if side := spec.stamps or times.side:
        return side == "end"
    wall = times.stamps.wall.unique().sort_values()
    if len(wall) > 2 and not spec.cumulative:
        step, midnight = wall[1] - wall[0], wall[0].normalize()
        if step < DAY and wall[0] == midnight + step and wall[-1] == wall[-1].normalize():
            raise InputError(
                f"the times run from {wall[0]:%H:%M} to midnight, so they may mark the end of each interval. "
                f'Set {setting("stamps", "end")} or "start".'
            )
    return False


def _refuse_meter_readings(values: pd.Series, column: str) -> None:
    rises = np.diff(values)
    if (rises >= 0).all() and ((rises > 0).sum() >= 10 or _METER_READING.search(column)):
        raise InputError(
            f"'{column}' never falls, so it may hold meter readings and not the energy of each interval. "
            "Set cumulative = true (--cumulative) or false (--per-interval)."
        )


def _differences(rows: pd.DataFrame, bridge_gaps: bool) -> pd.DataFrame:
    """Each reading less the one before. A bridged gap shares the rise across it evenly."""
    if "span" in rows:
        raise InputError("cumulative: meter readings need one time each, but these rows have two. Remove the starts.")
    rows = rows.dropna(subset="value")
    rises = rows.assign(value=rows.value.diff(), span=rows.time.diff(), time=rows.time.shift()).iloc[1:]
    if rises.empty or (rises.value < 0).any():
        line = rows.line.iloc[0] if rises.empty else rises.line[rises.value < 0].iloc[0]
        raise InputError(f"line {line}: the reading does not follow a lower one. Correct it, or remove cumulative.")
    if not bridge_gaps:
        rises["value"] = rises.value.where(rises.span < 1.5 * rises.span.mode()[0])
    return rises.reset_index(drop=True)
