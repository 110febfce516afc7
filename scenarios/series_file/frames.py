"""Series from data in memory. Their types say what a file leaves open, so nothing is guessed."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np
import pandas as pd

from network.arrays import Floats
from network.errors import InputError, shorten
from scenarios.series_file.frame_table import FrameTable, FrameTimes, frame_table
from scenarios.series_file.intervals import closing_notes, regular
from scenarios.series_file.layout import Columns
from scenarios.series_file.meter_readings import RISE_NOTE, differences
from scenarios.series_file.placing import MINUTE, place_rows
from scenarios.series_file.result import FileSeries
from scenarios.series_file.spec import SeriesFile
from scenarios.series_file.stamps import Stamps
from scenarios.series_file.times import Times, stamped_side
from scenarios.series_file.units import as_power
from scenarios.series_file.wide_rows import on_intervals, refuse_single_series_keys, row_numbers
from scenarios.series_file.wide_series import WideSeries
from scenarios.series_file.wide_units import WideUnit, column_units
from scenarios.series_file.zones import shown_zone, utc_offsets

_FILE_KEYS = ("day_first", "decimal", "encoding", "sheet", "where")


@dataclass(frozen=True)
class _Clock:
    """A frame's times as the readers of files have them."""

    stamps: pd.DatetimeIndex
    times: Times
    zone: tzinfo
    at_end: bool


def series_from_frame(frame: pd.DataFrame | pd.Series | FrameTable, spec: SeriesFile, source: str) -> FileSeries:
    """One column of `frame`. `spec.file` is not used; `source` names the frame in messages."""
    with _naming_rows(source):
        table = frame_table(frame)
        notes: list[str] = []
        clock = _clock(table, spec, notes)
        name = _value_column(table, spec.column)
        values = table.values(name, clock.stamps)
        if np.isnan(values).all():
            raise InputError(f"the column '{name}' holds no values. Give it some, or choose another column.")
        rows = _placed(clock, values, spec, notes)
        is_cumulative = bool(spec.cumulative)
        if is_cumulative:
            rows = differences(rows, spec.unit, bridge_gaps=spec.fill == "linear")
            notes.append(RISE_NOTE)
        at_end = clock.at_end or is_cumulative
        step = MINUTE * spec.interval_minutes if spec.interval_minutes else None
        is_energy = bool((power := as_power(spec.unit)) and power.is_energy)
        series, interval = regular(rows, step, clock.zone, at_end, is_energy or is_cumulative, notes)
    return FileSeries(
        values=series.rename(name),
        interval=interval,
        column=name,
        unit=spec.unit,
        notes=notes + closing_notes(clock.times.name, at_end, interval, spec.scale),
        source=source,
        zone=shown_zone(spec.timezone, clock.zone),
        fill=spec.fill,
        scale=1.0 if spec.scale is None else spec.scale,
        is_meter_rise=is_cumulative,
        holder="frame",
    )


def wide_from_frame(frame: pd.DataFrame | FrameTable, spec: SeriesFile, source: str, unit: WideUnit) -> WideSeries:
    """Every column of `frame`, in `unit`. `spec.file` is not used; `source` names the frame in messages."""
    with _naming_rows(source):
        refuse_single_series_keys(spec)
        table = frame_table(frame)
        notes: list[str] = []
        clock = _clock(table, spec, notes)
        names = table.names
        values = np.array([table.values(name, clock.stamps) for name in names]).T
        units = column_units(names, [()] * len(names), (), spec.unit, unit, notes)
        rows = _placed(clock, row_numbers(values, clock.times.stamps.wall), spec, notes)
        rows["value"] = rows.line
        wide = on_intervals(
            rows, names, values, units, spec, clock=clock.zone, at_end=clock.at_end, source=source, notes=notes
        )
    notes += closing_notes(clock.times.name, clock.at_end, wide.interval, spec.scale)
    return replace(wide, holder="frame")


@contextmanager
def _naming_rows(source: str) -> Iterator[None]:
    """The steps that are shared with files speak of lines. A frame has rows, which count from 0 as in `iloc`."""
    try:
        yield
    except InputError as fault:
        raise InputError(f"{source}: {re.sub(r'^line(?=s? [0-9])', 'row', str(fault))}") from None


def _find(names: list[str], wanted: str) -> str:
    return names[Columns(names, [], [], [], []).find(wanted)]


def _value_column(table: FrameTable, wanted: str | None) -> str:
    if wanted is not None:
        return _find(table.names, wanted)
    if len(names := table.names) > 1:
        listed = shorten([f"'{name}'" for name in names], 20)
        raise InputError(f'it has several columns: {listed}. Give one of them alone, or set column = "{names[0]}".')
    return names[0]


def _time_column(table: FrameTable, wanted: str | None) -> tuple[str, FrameTimes]:
    if wanted is not None and table.times:
        name = _find(list(table.times), wanted)
        return name, table.times[name]
    if table.index is not None:
        return "index", table.index
    if len(names := list(table.times)) > 1:
        listed = shorten([f"'{name}'" for name in names], 20)
        raise InputError(f'several columns hold times: {listed}. Choose one, as in frame.set_index("{names[0]}").')
    return names[0], table.times[names[0]]


def _clock(table: FrameTable, spec: SeriesFile, notes: list[str]) -> _Clock:
    if keys := [key for key in _FILE_KEYS if getattr(spec, key) not in (None, {})]:
        raise InputError(f"{keys[0]}: that key is for reading a file, and this is a DataFrame or Series. Remove it.")
    name, given = _time_column(table, spec.time_column)
    stamps = given.stamps
    notes.append(f"Read {len(stamps):,} rows of a DataFrame or Series.")
    if stamps.tz is not None:
        notes.append("Each time carries its offset from UTC.")
        zone = stamps.tz
        times = Times(name, set(), _with_offsets(stamps))
    elif spec.timezone:
        notes.append(f"Times are in {spec.timezone}.")
        zone = shown_zone(spec.timezone, None)
        marks = [""] * len(stamps)
        times = Times(name, set(), Stamps(stamps, marks), None if given.ends is None else Stamps(given.ends, marks))
    else:
        raise InputError('its times have no zone. Give them one, as in frame.tz_localize("Europe/Berlin").')
    return _Clock(stamps, times, zone, stamped_side(times, spec) == "end")


def _with_offsets(stamps: pd.DatetimeIndex) -> Stamps:
    utc = stamps.tz_convert("UTC")
    minutes = utc_offsets(utc, stamps.tz) // MINUTE
    marks = {m: f"{'-' if m < 0 else '+'}{abs(m) // 60:02}:{abs(m) % 60:02}" for m in minutes.unique()}
    return Stamps(utc.tz_localize(None) + minutes * MINUTE, [marks[m] for m in minutes.tolist()])


def _placed(clock: _Clock, numbers: Floats, spec: SeriesFile, notes: list[str]) -> pd.DataFrame:
    is_naive = clock.stamps.tz is None
    table = Columns([], [], list(range(len(numbers))), [], [])
    zone = clock.zone if is_naive else None
    try:
        return place_rows(table, clock.times, numbers, zone, clock.at_end, spec.fill is not None, notes)
    except InputError as fault:
        hint = f' An index with a zone, as from pd.date_range(..., tz="{clock.zone}"), leaves no doubt.'
        raise InputError(f"{fault}{hint if is_naive else ''}".replace("the file", "the index")) from None
