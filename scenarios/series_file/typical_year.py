"""A typical meteorological year: each month is from another year, and the whole stands for any year."""

from collections.abc import Sequence
from datetime import UTC

import numpy as np
import pandas as pd

from network.errors import InputError
from scenarios.series_file.placing import DAY, MINUTE, SECOND, ZERO

SHOWN_YEAR = 2001  # any year without a leap day would do
_NEW_YEAR = pd.Timestamp(SHOWN_YEAR, 1, 1, tzinfo=UTC)
_YEAR = 365 * DAY
_LEAP_DAY = 60  # of the year


def is_typical_year(rows: pd.DataFrame, at_end: bool, is_pvgis: bool, remarks: Sequence[str]) -> bool:
    """Whether each month comes from one year, and the years jump as no record's do."""
    dates = _dates(rows, at_end)
    months = np.unique(dates.year * 12 + dates.month - 1)
    if len(set(months % 12)) < len(months):
        return False
    if is_pvgis and any(remark.lower() == "month, year" for remark in remarks):  # it lists the years that it chose
        return True
    if months[-1] - months[0] < len(months):
        return False
    is_whole = len(months) == 12 and len(set(months // 12)) > 2 and dates.normalize().nunique() >= 365
    return is_whole or (is_pvgis and np.ptp(months % 12) < len(months))


def in_one_year(rows: pd.DataFrame, at_end: bool, notes: list[str]) -> tuple[pd.DataFrame, str]:
    """The rows, moved by whole days into the year in which they are shown; and the note that says so."""
    dates = _dates(rows, at_end)
    first_year = dates.year.min()
    last_year = dates.year.max()
    years = f"{first_year} to {last_year}" if first_year < last_year else f"{first_year}"
    guess = (
        f"This is a typical year, with months from {years}. It is shown as {SHOWN_YEAR}, and serves a run in any "
        "year. In a leap year, 29 February repeats 28 February."
    )
    notes.append(guess)
    if (is_leap_day := (dates.month == 2) & (dates.day == 29)).all():
        raise InputError("a typical year has no 29 February, and this one holds nothing else. Give the whole file.")
    if is_leap_day.any():
        notes.append("The file's own 29 February was left out.")
    shift = (_NEW_YEAR.tz_localize(None) + _days_into_year(dates) - dates.normalize()).to_numpy()
    moved = rows.assign(time=rows.time + shift, wall=rows.wall + shift)
    return moved[~is_leap_day].sort_values("time", ignore_index=True), guess


def repeated_over(values: pd.Series, interval: pd.Timedelta, edges: pd.DatetimeIndex) -> pd.Series:
    """The typical year's values on the intervals that a run meets. They keep their time in UTC, as the sun does."""
    first = values.index[0] + (edges[0] - values.index[0]) // interval * interval
    starts = pd.date_range(first, edges[-1].tz_convert(UTC), freq=interval, inclusive="left")
    # A file in local time starts or ends some hours outside the year in UTC.
    by_time_of_year = pd.Series(values.to_numpy(), (values.index - _NEW_YEAR) % _YEAR)
    by_time_of_year = by_time_of_year[~by_time_of_year.index.duplicated()]
    wanted = _days_into_year(starts) + (starts - starts.normalize())
    return pd.Series(by_time_of_year.reindex(wanted).to_numpy(), starts)


def check_interval(interval: pd.Timedelta) -> None:
    if DAY % interval != ZERO or interval % MINUTE != ZERO:
        raise InputError("the intervals of a typical year must divide a day into whole minutes. Correct the times.")


def _dates(rows: pd.DataFrame, at_end: bool) -> pd.DatetimeIndex:
    """An interval that ends at midnight belongs to the day before."""
    return pd.DatetimeIndex(rows.wall) - SECOND * int(at_end)


def _days_into_year(times: pd.DatetimeIndex) -> pd.TimedeltaIndex:
    """As in a year without a leap day, so that 29 February counts as the 28th."""
    days = times.dayofyear - 1 - (times.is_leap_year & (times.dayofyear >= _LEAP_DAY))
    return pd.to_timedelta(days, unit="D")
