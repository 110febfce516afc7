"""From what the clock showed to UTC, through both clock changes."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from network.arrays import Bools, Floats
from network.errors import InputError
from scenarios.series_file.spec import setting
from scenarios.series_file.stamps import Stamps

# Exports write CET for the local clock, summer time included. Each name has its zone and its own offset in hours.
_WINTER = {
    "CET": ("Europe/Brussels", 1),
    "MEZ": ("Europe/Berlin", 1),
    "EET": ("Europe/Athens", 2),
    "WET": ("Europe/Lisbon", 0),
}
_SUMMER = {
    "CEST": ("Europe/Brussels", 2),
    "MESZ": ("Europe/Berlin", 2),
    "EEST": ("Europe/Athens", 3),
    "WEST": ("Europe/Lisbon", 1),
    "BST": ("Europe/London", 1),
}
_NAMES = _WINTER | _SUMMER
_OFFSET = re.compile(r"Z|UTC|GMT|(?:UTC|GMT)? ?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?")
_ZONE = re.compile(
    r"(?<![a-z])(?:(?:UTC|GMT)(?!/BST)(?: ?[+-]\d\d?(?::?\d\d)?)?|CES?T|MES?Z|EES?T|WET|BST"
    r"|(?:Africa|America|Asia|Atlantic|Australia|Europe|Pacific)/[\w/-]+)(?![a-z])",
    re.IGNORECASE,
)


@cache
def _places() -> dict[str, str]:
    return {name.upper(): name for name in available_timezones() if "/" in name}


def zone_named(name: str) -> tzinfo | None:
    name = name.upper()
    if offset := _OFFSET.fullmatch(name):
        size = timedelta(hours=int(offset[2] or 0), minutes=int(offset[3] or 0))
        return timezone(-size if offset[1] == "-" else size)
    place = _NAMES[name][0] if name in _NAMES else _places().get(name) if "/" in name else None
    return ZoneInfo(place) if place else None


def stated_zone(name: str, remarks: Iterable[str]) -> str | None:
    """The zone in a column's name, or in a title such as "time in UTC". An export's own time stamp does not count."""
    lead = re.compile(rf"(?:\b{re.escape(name)} in|\btimes (?:are )?in|time ?zone|zeitzone)\W+(.*)", re.IGNORECASE)
    found = [_ZONE.search(re.sub(r"(?<=[a-z])(?=UTC|CET)", " ", name))]
    # Windows calls a zone with summer time "(UTC+01:00) Amsterdam, Berlin", which fixes no offset.
    found += [_ZONE.match(m[1]) for text in remarks if (m := lead.search(text)) and not re.search(r"\d\) \w", m[1])]
    return next((m[0] if "/" in m[0] else m[0].upper() for m in found if m and zone_named(m[0])), None)


def choose_zone(stamps: Stamps, stated: str | None, given: str | None, notes: list[str]) -> tzinfo | None:
    """The zone of the stamps that carry no offset; None if all do. The file's word beats the option."""
    if not np.isnan(offset_seconds(stamps.marks)).any():
        notes.append("Each time carries its offset from UTC.")
        return None
    stated = next((mark for mark in stamps.marks if mark in _NAMES), stated)
    if stated in _NAMES and given and given.startswith("Etc/GMT"):
        stated = None  # the way to say that this CET has no summer time
    if stated:
        unused = f", so the timezone {given} is not used" if given and given != stated else ""
        notes.append(f"Times are in {stated}, as the file says{unused}.")
        return zone_named(stated)
    if not given:
        raise InputError(
            f"the file does not say which zone its times are in. Set {setting('timezone', 'Europe/Berlin')}, "
            '"UTC" or another.'
        )
    notes.append(f"Times are in {given}.")
    return ZoneInfo(given)


def shown_zone(given: str | None, clock: tzinfo | None) -> tzinfo:
    """The zone for times in messages."""
    return ZoneInfo(given) if given else clock or UTC


def offset_seconds(written: list[str]) -> Floats:
    """NaN where the mark, if any, does not fix the offset. CET does so only in a file that also says CEST."""
    marks = set(written)
    offsets = {mark: 3600.0 * _NAMES[mark][1] for mark in marks & _NAMES.keys()} if marks & _SUMMER.keys() else {}
    for mark in sorted(marks - _NAMES.keys() - {""}):
        if (zone := zone_named(mark)) is None:
            raise InputError(f"the zone mark '{mark}' is not known. Write offsets instead, such as -05:00.")
        offsets[mark] = (zone.utcoffset(None) or timedelta()).total_seconds()
    return np.array([offsets.get(mark, np.nan) for mark in written])


def as_durations(seconds: Floats) -> pd.TimedeltaIndex:
    """Given NaN, `pd.to_timedelta` now and then warns of an overflow."""
    return pd.TimedeltaIndex(seconds.astype("timedelta64[s]")).as_unit("ns")


@dataclass(frozen=True)
class Instants:
    utc: pd.DatetimeIndex  # NaT where the clock skips the time
    unordered: Bools  # rows of a repeated hour that the file's order does not tell apart
    unrepeated: Bools  # rows of a repeated hour that the file holds only once


def to_utc(stamps: Stamps, zone: tzinfo | None) -> Instants:
    offsets = offset_seconds(stamps.marks)
    wall = stamps.wall
    marked = (wall - as_durations(offsets)).tz_localize(UTC)
    is_second, unordered, unrepeated = (np.zeros(len(wall), dtype=bool) for _ in range(3))
    if zone is None:
        return Instants(marked, unordered, unrepeated)
    early, late = (
        wall.tz_localize(zone, ambiguous=np.full(len(wall), is_summer), nonexistent="NaT").tz_convert(UTC)
        for is_summer in (True, False)
    )
    repeated = np.isnan(offsets) & early.notna() & (early != late)
    days = wall.normalize()
    for day in days[repeated].unique():
        rows = np.flatnonzero(repeated & (days == day))
        around = wall[(days == day) & ~repeated]
        around = around if len(around) > 1 else wall[~repeated]
        if len(around) > 1 and around.is_monotonic_decreasing:
            rows = rows[::-1]
        elif not around.is_monotonic_increasing:
            unordered[rows] = True
        ticks = wall[rows].asi8
        stepped_back = ~unordered[rows] & (ticks < np.maximum.accumulate(ticks))
        is_second[rows] = wall[rows].duplicated() | stepped_back
        unrepeated[rows] = not is_second[rows].any() and wall.max() > wall[rows].max()
    return Instants(marked.where(marked.notna(), late.where(is_second, early)), unordered, unrepeated)


def utc_offsets(utc: pd.DatetimeIndex, zone: tzinfo) -> pd.TimedeltaIndex:
    return utc.tz_convert(zone).tz_localize(None) - utc.tz_localize(None)


def standard_time_hint(zone: tzinfo | None, time: pd.Timestamp) -> str:
    hours = min((time.replace(month=m, day=1, hour=12).tz_localize(zone or UTC).utcoffset()) for m in (1, 7))
    name = f"Etc/GMT{-round(hours / timedelta(hours=1)):+d}"
    return f'If the file keeps standard time all year, set {setting("timezone", name)}; or "UTC" if it is in that.'
