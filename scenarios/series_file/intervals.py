"""From rows at their times to values on equal intervals."""

from datetime import UTC, tzinfo

import numpy as np
import pandas as pd

from network.errors import InputError
from scenarios.series_file.placing import DAY, HOUR, MINUTE, ZERO, elapsed

MAX_INTERVALS = 10_000_000


def in_words(interval: pd.Timedelta) -> str:
    return f"{interval / MINUTE:g} min"


def closing_notes(time_name: str, at_end: bool, interval: pd.Timedelta, scale: float | None) -> list[str]:
    stamps = f"Times in '{time_name}' mark the {'end' if at_end else 'start'} of intervals of {in_words(interval)}."
    return [stamps] if scale is None else [stamps, f"A run multiplies the values by {scale:g}."]


def regular(
    rows: pd.DataFrame, step: pd.Timedelta | None, zone: tzinfo | None, at_end: bool, is_energy: bool, notes: list[str]
) -> tuple[pd.Series, pd.Timedelta]:
    """A row that lasts several intervals holds for each of them, or shares its energy among them."""
    times = pd.DatetimeIndex(rows.time)
    if "span" in rows:
        spans = pd.TimedeltaIndex(rows.span)
    else:
        times, spans = _spans_between(rows, step, zone, at_end, notes)
    if (faulty := np.flatnonzero((spans <= ZERO) | np.append((times + spans)[:-1] > times[1:], False))).size:
        raise InputError(
            f"line {rows.line[faulty[0]]}: its interval does not end between its start and the next. Correct the times."
        )
    interval = pd.Timedelta(int(np.gcd.reduce(np.append(spans.asi8, np.diff(times.asi8)))))
    first = ((times - times[0]) // interval).to_numpy()
    counts = (spans // interval).to_numpy()
    if (total := first[-1] + counts[-1]) > MAX_INTERVALS:
        raise InputError(
            f"lines {rows.line.iloc[0]} and {rows.line.iloc[-1]} lie {total:,} intervals apart, and the limit is "
            f"{MAX_INTERVALS:,}. Check their dates, or cut the file."
        )
    if counts.max() > 1:
        notes.append(f"Longer intervals were split into parts of {in_words(interval)}.")
    values = np.full(total, np.nan)
    places = np.repeat(first - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
    values[places] = np.repeat(rows.value.to_numpy() / (counts if is_energy else 1), counts)
    return pd.Series(values, pd.date_range(times[0], periods=total, freq=interval)), interval


def _spans_between(
    rows: pd.DataFrame, step: pd.Timedelta | None, zone: tzinfo | None, at_end: bool, notes: list[str]
) -> tuple[pd.DatetimeIndex, pd.TimedeltaIndex]:
    """Starts and lengths, where the file gives one time for each row."""
    times = pd.DatetimeIndex(rows.time)
    wall = pd.DatetimeIndex(rows.wall)
    if step is None and len(rows) < 2:
        raise InputError("one row does not tell how long its interval is. Set interval_minutes (--interval-minutes).")
    if times.second.any() and (step or rows.time.diff().median()) >= 5 * MINUTE:
        notes.append("Times were rounded to the minute.")  # loggers are a few seconds off
        times = times.round("min")
        wall = wall.round("min")
    distances = pd.Series(times[1:] - times[:-1])
    given = step
    step = step or max(distances.mode()[0], pd.Timedelta(seconds=1))
    clock_step = given or pd.Series(wall[1:] - wall[:-1]).mode()[0]
    if zone and clock_step > HOUR and not ((wall - wall[0]) % clock_step).asi8.any():
        # Days and blocks of hours follow the local clock, so that some are an hour longer or shorter.
        _refuse_long_step(clock_step)
        if at_end:
            times = (wall - clock_step).tz_localize(zone, ambiguous=True, nonexistent="shift_forward").tz_convert(UTC)
        step = clock_step
        spans = elapsed(times, pd.TimedeltaIndex([clock_step] * len(rows)), zone)
    elif (astray := np.flatnonzero((distances % step != ZERO) | (distances == ZERO))).size:
        k = astray[0] + 1
        raise InputError(
            f"line {rows.line[k]}: {wall[k]:%Y-%m-%d %H:%M} breaks the step of {in_words(step)}. Correct it; or if "
            "the step changes, add a column with each interval's end, or set interval_minutes (--interval-minutes)."
        )
    else:
        times = times - step * int(at_end)
        spans = pd.TimedeltaIndex([step] * len(rows))
    _refuse_long_step(step)
    return times, spans


def _refuse_long_step(step: pd.Timedelta) -> None:
    if step > DAY:
        raise InputError(
            f"the rows lie {step / DAY:g} days apart, and the longest interval is one day. Check the order of day and "
            "month, add a column with each interval's end, or set interval_minutes (--interval-minutes)."
        )
