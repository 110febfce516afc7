"""Each row's place in UTC, with the checks that no two rows contend for one."""

from dataclasses import replace
from datetime import tzinfo

import numpy as np
import pandas as pd

from network.arrays import Floats
from network.errors import InputError, shorten
from scenarios.series_file.layout import Columns
from scenarios.series_file.stamps import Stamps
from scenarios.series_file.times import Times
from scenarios.series_file.zones import Instants, as_durations, offset_seconds, standard_time_hint, to_utc, utc_offsets

SECOND, MINUTE, HOUR, DAY = (pd.Timedelta(1, unit) for unit in ("s", "min", "h", "D"))
ZERO = pd.Timedelta(0)


def place_rows(
    table: Columns,
    times: Times,
    numbers: Floats,
    zone: tzinfo | None,
    at_end: bool,
    may_drop_hour: bool,
    notes: list[str],
) -> pd.DataFrame:
    """The columns `time`, `wall`, `value`, `line` and, if the file gives ends, `span`; sorted, one row for a time."""
    instants = _end_instants(times.stamps, zone) if at_end else to_utc(times.stamps, zone)
    rows = pd.DataFrame({"time": instants.utc, "wall": times.stamps.wall, "value": numbers, "line": table.lines})
    if times.periods is not None:
        rows["time"] += times.periods
        rows["span"] = times.period_length
    elif times.ends is not None:
        rows["span"] = _spans(times.stamps, times.ends, instants.utc, zone)
    _refuse_rivals(rows.dropna(subset="time"), table, times)
    if times.periods is not None and zone is not None:
        _check_numbering(rows, zone)
    if len(skipped := rows[rows.time.isna() & rows.value.notna()]):
        row = skipped.iloc[0]
        raise InputError(
            f"line {row.line}: {row.wall:%Y-%m-%d %H:%M} has a value, but the clock skips that time in {zone}. "
            + standard_time_hint(zone, row.wall)
        )
    if (rows[instants.unordered].groupby("wall").value.nunique(dropna=False) > 1).any():
        row = rows[instants.unordered].iloc[0]
        raise InputError(
            f"line {row.line}: the clock shows {row.wall:%Y-%m-%d %H:%M} twice, and the rows are in no order that "
            "tells which came first. Sort them as they happened, or write offsets such as +02:00."
        )
    is_dense = "span" in rows or (len(rows) > 1 and rows.wall.sort_values().diff().median() <= HOUR)
    if instants.unrepeated.any() and is_dense and not may_drop_hour:
        row = rows[instants.unrepeated].iloc[0]
        raise InputError(
            f"line {row.line}: {row.wall:%Y-%m-%d %H:%M} stands once, but the clock repeats it in {zone}. "
            f"{standard_time_hint(zone, row.wall)} If it leaves the second hour out, set fill (--fill)."
        )
    rows = rows.dropna(subset="time").drop_duplicates("time").sort_values("time", ignore_index=True)
    if times.ends is not None and zone is not None and len(rows) > 2:
        _mend_ends_at_clock_changes(rows, zone, notes)
    if dropped := len(table.lines) - len(rows):
        notes.append(f"Rows that repeat another, or stand empty for a skipped hour, were left out: {dropped}.")
    return rows


def _mend_ends_at_clock_changes(rows: pd.DataFrame, zone: tzinfo, notes: list[str]) -> None:
    """SMARD dates the end of the last interval before summer time a day early. The next start shows the true end."""
    starts = pd.DatetimeIndex(rows.time)
    usual = rows.span.mode()[0]
    if not ZERO < usual <= DAY:
        return
    to_next = (rows.time.shift(-1) - rows.time).fillna(usual)
    is_impossible = (rows.span <= ZERO) | (rows.span > to_next)
    is_impossible.iloc[-1] = rows.span.iloc[-1] <= ZERO
    meets_change = utc_offsets(starts - SECOND, zone) != utc_offsets(starts + usual, zone)
    for k in np.flatnonzero(is_impossible & meets_change & (to_next == usual)):
        rows.loc[k, "span"] = usual
        notes.append(
            f"The end on line {rows.line[k]}, at the clock change, cannot be right. "
            f"That interval was taken to last {usual / MINUTE:g} min, like the others."
        )


def _end_instants(stamps: Stamps, zone: tzinfo | None) -> Instants:
    """An interval that ends as the clock changes is stamped by the new clock in some files, by the old in others."""
    by_old_clock = to_utc(replace(stamps, wall=stamps.wall - SECOND), zone)
    readings = to_utc(stamps, zone), replace(by_old_clock, utc=by_old_clock.utc + SECOND)
    return max(readings, key=lambda reading: reading.utc.nunique())


def _spans(starts: Stamps, ends: Stamps, utc: pd.DatetimeIndex, zone: tzinfo | None) -> pd.TimedeltaIndex:
    at_start, at_end = offset_seconds(starts.marks + ends.marks).reshape(2, -1)
    marked = as_durations(at_end - at_start)
    span = ends.wall - starts.wall
    span += SECOND * pd.Index(span.seconds % 60 == 59, dtype=int)  # 00:14:59 and 00:14 both mean 00:15
    span += MINUTE * pd.Index(np.isin(ends.wall.minute, (14, 29, 44, 59)) & (span.seconds % 900 == 840), dtype=int)
    return (span - marked).where(marked.notna(), elapsed(utc, span, zone))


def elapsed(utc: pd.DatetimeIndex, on_clock: pd.TimedeltaIndex, zone: tzinfo | None) -> pd.TimedeltaIndex:
    """How long intervals last that start at `utc` and seem to take `on_clock`."""
    if zone is None:
        return on_clock
    # An end just at the change may be written by either clock: 01:45 - 02:00 and 01:45 - 03:00 are the same.
    probe = utc + on_clock.where(on_clock > ZERO, HOUR + SECOND) - SECOND
    return on_clock - (utc_offsets(probe, zone) - utc_offsets(utc, zone))


def _refuse_rivals(rows: pd.DataFrame, table: Columns, times: Times) -> None:
    distinct = rows.drop_duplicates(["time", "value"])
    if not len(later := distinct[distinct.duplicated("time")]):
        return
    first, second = distinct.index[distinct.time == later.time.iloc[0]][:2]
    fault = (
        f"lines {table.lines[first]} and {table.lines[second]} give two values for {rows.wall[first]:%Y-%m-%d %H:%M}"
    )
    keys = [c for c, cells in enumerate(table.cells) if c not in times.columns and cells[first] != cells[second]]
    key = min(keys, key=lambda c: len(set(table.cells[c])), default=None)
    if key is None or len(keys) == 1:  # the values alone differ
        raise InputError(f"{fault}. Remove one; or if the clock went back then, set timezone (--timezone).")
    name = table.names[key]
    choices = sorted(set(table.cells[key]))
    raise InputError(
        f"{fault}. If '{name}' tells series apart ({shorten(choices, 8)}), choose one, as in "
        f'where = {{ "{name}" = "{choices[0]}" }} (--where "{name}={choices[0]}").'
    )


def _check_numbering(rows: pd.DataFrame, zone: tzinfo) -> None:
    """On a day of 23 or 25 hours, numbers that follow the clock instead of counting on would shift the values."""
    last = rows.loc[rows.dropna(subset="time").groupby("wall").time.idxmax()]
    days = pd.DatetimeIndex(last.wall)
    begins, ends = (d.tz_localize(zone, ambiguous="NaT", nonexistent="shift_forward") for d in (days, days + DAY))
    reached = pd.DatetimeIndex(last.time + last.span)
    if len(wrong := last[(reached > ends) | ((ends - begins > DAY) & (reached - begins == DAY))]):
        row = wrong.iloc[0]
        raise InputError(
            f"line {row.line}: the periods of {row.wall:%Y-%m-%d} do not add up to that day's length in {zone}. "
            + standard_time_hint(zone, row.wall)
        )
