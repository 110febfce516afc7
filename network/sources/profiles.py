"""The profiles that a net holds in `net.profiles`, in SimBench's layout."""

from collections.abc import Mapping
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from network.errors import InputError, shorten

TIMEZONE = ZoneInfo("Europe/Berlin")
UTC = ZoneInfo("UTC")
STAMP = "%d.%m.%Y %H:%M"
PROFILE_OWNERS = {"load": "load", "renewables": "sgen", "powerplants": "sgen", "storage": "storage"}
_PROFILED_ELEMENTS = ("load", "sgen", "gen", "storage")
_NO_PROFILE = ["", "nan", "None"]  # what pandapower writes into a column of text
_SIMBENCH_YEAR = ("2016-01-01 00:00", "2017-01-01 00:00")


def profile_column(element: str, profile: str, reactive: bool = False) -> str:
    """The column of the profile table that scales a unit. SimBench varies only the loads' reactive power."""
    if element == "load":
        return f"load/{profile}_{'qload' if reactive else 'pload'}"
    return "" if reactive else f"{'sgen' if element == 'gen' else element}/{profile}"


def profile_table(net: Any) -> pd.DataFrame | None:
    """Factors on the stored powers, by the UTC start of each interval; None if the net holds no profiles.

    The net is not changed. Profiles that cannot be used raise an InputError, which says why.
    """
    stored = net.get("profiles")
    if stored is None or (isinstance(stored, Mapping | pd.DataFrame) and not len(stored)):
        return None
    if not isinstance(stored, Mapping) or not all(isinstance(table, pd.DataFrame) for table in stored.values()):
        raise InputError("net.profiles is no dictionary of tables, as SimBench's is")
    if not stored.keys() & PROFILE_OWNERS.keys():
        raise InputError(f"net.profiles has none of SimBench's tables, which are {', '.join(PROFILE_OWNERS)}")
    tables = {
        key: stored[key]
        for key in PROFILE_OWNERS
        if key in stored and not stored[key].drop(columns="time", errors="ignore").empty
    }
    if not tables:
        raise InputError("the tables of net.profiles are empty")
    first, *others = tables
    stamps = _stamps(tables[first])
    for key in others:
        if not _stamps(tables[key]).equals(stamps):
            raise InputError(f"the tables {first} and {key} of net.profiles have different times")
    times = _times(stamps, first)
    parts = [
        table.drop(columns="time", errors="ignore").add_prefix(f"{PROFILE_OWNERS[key]}/").set_axis(times)
        for key, table in tables.items()
    ]
    factors = pd.concat(parts, axis=1)
    if factors.columns.has_duplicates:
        raise InputError(f"net.profiles has the profile {factors.columns[factors.columns.duplicated()][0]} twice")
    return factors.apply(pd.to_numeric, errors="coerce").astype(float)


def take_profiles(net: Any) -> pd.DataFrame | None:
    """Move the profiles out of a net. What cannot be used is told in its caveats, for the grid is still of use."""
    try:
        table = profile_table(net)
    except InputError as fault:
        table = None
        net.setdefault("caveats", []).append(
            f"The grid's profiles are not used: {fault}. Correct them, or give profiles in the scenario."
        )
    net.pop("profiles", None)
    if table is None:
        return None
    complete = set(table.columns[np.isfinite(table).all()])
    if lacking := [unit for element in _PROFILED_ELEMENTS for unit in _unlink_lacking(net, element, complete)]:
        net.setdefault("caveats", []).append(
            f"The profile of {shorten(lacking, 5)} is not used: it is missing from net.profiles, or has cells that "
            "are no numbers. Correct it, or give profiles in the scenario."
        )
    if not any("profile" in net[element] and net[element].profile.notna().any() for element in _PROFILED_ELEMENTS):
        net.setdefault("caveats", []).append(
            "The grid's profiles are not used: no unit names one of them in its `profile` column."
        )
        return None
    end = table.index[-1] + (table.index[1] - table.index[0])
    span = tuple(f"{time.tz_convert(TIMEZONE):%Y-%m-%d %H:%M}" for time in (table.index[0], end))
    if span != _SIMBENCH_YEAR:
        net.setdefault("assumptions", []).append(
            f"The grid's profiles cover {span[0]} to {span[1]} in German local time, which is SimBench's clock."
        )
    return table


def _unlink_lacking(net: Any, element: str, complete: set[str]) -> list[str]:
    """Leave a profile only to the units whose columns are complete, and name those that lose theirs."""
    units = net[element]
    if "profile" not in units or units.empty:
        return []
    named = units.profile.notna() & ~units.profile.isin(_NO_PROFILE)
    known = complete | {""}
    found = [{profile_column(element, name), profile_column(element, name, True)} <= known for name in units.profile]
    usable = named & np.array(found)
    lost = units.profile[named & ~usable]
    if (units.profile.notna() & ~usable).any():
        units["profile"] = units.profile.where(usable)
    return [f"{element} {index} ({name})" for index, name in lost.items()]


def _stamps(table: pd.DataFrame) -> pd.Index:
    return pd.Index(table["time"]) if list(table.columns).count("time") == 1 else table.index


def _times(stamps: pd.Index, key: str) -> pd.DatetimeIndex:
    """Stamps without a zone are German local time, so a day can have 92 or 100 quarter hours."""
    place = f"the table {key} of net.profiles"
    if not isinstance(stamps, pd.DatetimeIndex):
        stamps = pd.to_datetime(stamps.astype(str), format=STAMP, errors="coerce")
    if stamps.hasnans:
        raise InputError(f"row {stamps.isna().argmax() + 1} of {place} has no time such as 31.01.2016 23:45")
    if len(stamps) < 2:
        raise InputError(f"{place} has one row, so the length of its interval is not known")
    clock = stamps.tz or TIMEZONE
    wall = stamps.tz_localize(None)
    steps = pd.Series(wall.tz_localize(clock, ambiguous="NaT", nonexistent="NaT")).diff().fillna(pd.Series(wall).diff())
    interval = steps[steps > pd.Timedelta(0)].mode().min()
    agreeing = 1
    for in_summer in (True, False) if pd.notna(interval) else ():  # the first stamp may be one that autumn repeats
        start = wall[0].tz_localize(clock, ambiguous=in_summer, nonexistent="shift_forward").tz_convert(UTC)
        try:
            times = pd.date_range(start, periods=len(wall), freq=interval)
        except (OverflowError, ValueError):  # past the year 2262
            break
        wrong = times.tz_convert(clock).tz_localize(None) != wall
        if not wrong.any():
            return times
        agreeing = max(agreeing, int(wrong.argmax()))
    raise InputError(
        f"{place} does not go on in equal steps of German local time at row {agreeing + 1}, {wall[agreeing]:{STAMP}}"
    )
