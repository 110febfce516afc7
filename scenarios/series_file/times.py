"""Which columns hold the time, and what the clock showed in each row."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from network.errors import InputError
from scenarios.series_file.layout import Columns
from scenarios.series_file.spec import SeriesFile, setting
from scenarios.series_file.stamps import (
    Stamps,
    clock_seconds,
    date_and_clock,
    has_far_year,
    is_dated,
    parse_stamps,
    split_range,
)
from scenarios.series_file.zones import stated_zone, zone_named
from scenarios.table_file import HEAD_ROWS

_START = {"start", "starts", "starting", "begin", "beginning", "from", "von", "ab", "anfang", "beginn", "mtu", "début"}
_END = {"end", "ends", "ending", "to", "until", "bis", "ende", "fin", "endtime", "enddate", "endzeit", "enddatum"}
_BOOKKEEPING = {"created", "update", "updated", "published", "publish", "issued", "issue", "modified", "exported"}
_HOUR = {"hour", "hours", "hr", "he", "stunde", "hora", "ora", "heure"}
_PERIOD = {"period", "periodo", "periode", "interval", "quarter", "viertelstunde", "sp", "isp", "ptu"}
_CLOCK = {"time", "zeit", "uhrzeit", "klo"}
_RUN_TOGETHER = re.compile(  # as in INTERVALSTARTTIME
    r"(?:interval|period|delivery|settlement|date|time)*(start|begin|end)(?:ing)?(?:date|time|stamp|utc|gmt)*"
)
_ZONE_NAME = re.compile(r"time.?zone|zeitzone|^tz$", re.IGNORECASE)  # a mere "zone" may be the market area WEST


@dataclass(frozen=True)
class Times:
    name: str
    columns: set[int]  # all that hold times
    stamps: Stamps
    ends: Stamps | None = None
    side: str | None = None  # "start" or "end", where the file says which the stamps mark
    periods: pd.TimedeltaIndex | None = None  # for numbered periods, the time that has passed since the stamp
    period_length: pd.Timedelta | None = None


def _words(name: str) -> set[str]:
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    return {*words, *(found[1] for word in words if (found := _RUN_TOGETHER.fullmatch(word)))}


def time_like_columns(table: Columns) -> list[int]:
    """All that `read_times` may use. A column of watts can start with what looks like the date 20120312."""
    dated, clocks, zones, counters = _kinds(table)
    dated = [c for c in dated if not table.cells[c][0].isdecimal() or all(map(is_dated, table.cells[c]))]
    return sorted({*dated, *clocks, *zones, *counters})


def _kinds(table: Columns) -> tuple[list[int], list[int], list[int], list[int]]:
    """The columns of dates, of clock times, of zones and of numbered periods."""
    words = [_words(name) for name in table.names]
    heads = [cells[:HEAD_ROWS] for cells in table.cells]
    dated = [c for c, cells in enumerate(heads) if is_dated(cells[0])]
    dated = [c for c in dated if not has_far_year(heads[c][0])] or dated  # databases write 9999-12-31 for "no end"
    clocks = [c for c, cells in enumerate(heads) if c not in dated and _holds_clocks(cells, words[c])]
    zones = [c for c, cells in enumerate(heads) if all(zone_named(cell) and cell[0].isalpha() for cell in cells)]
    counters = [c for c, cells in enumerate(heads) if words[c] & (_HOUR | _PERIOD) and all(map(str.isdecimal, cells))]
    return dated, clocks, zones, counters


def read_times(table: Columns, spec: SeriesFile) -> Times:
    words = [_words(name) for name in table.names]
    dated, clocks, zones, counters = _kinds(table)
    column = _date_column(table, dated, spec.time_column)
    name = table.names[column]
    cells = table.cells[column]
    taken = {*dated, *clocks, *zones}
    day_first = True if spec.day_first is None and "mtu" in words[column] else spec.day_first  # ENTSO-E's habit
    starts, ends = (list(side) for side in zip(*map(split_range, cells), strict=True))
    end_column = next((c for c in dated if c != column and words[c] & _END and _same_zone(table, c, column)), None)
    if end_column is not None and not words[column] & _END:
        ends = table.cells[end_column]
    named = words[column]
    if not _has_clocks(starts):
        if clocks:
            clock = min(clocks, key=lambda c: bool(words[c] & _END))
            end_clock = next((c for c in clocks if c != clock and words[c] & _END), None)
            pairs = [_clock_range(cell) for cell in table.cells[clock]]
            end_clocks = [end for _, end in pairs] if end_clock is None else table.cells[end_clock]
            ends = [_at(day, end) if day and end else end for day, end in zip(ends, end_clocks, strict=True)]
            starts = [_at(day, start or "?") for day, (start, _) in zip(starts, pairs, strict=True)]
            name = f"{name} and {table.names[clock]}"
            named = named | words[clock]
        elif counters and len(set(starts)) < len(starts):
            days = Times(name, taken | {*counters}, parse_stamps(starts, table.lines, day_first), side="start")
            return _numbered(days, table, counters[-1], spec)
    if len(zones) == 1 and _ZONE_NAME.search(table.names[zones[0]]):
        starts = [_with_zone(start, zone) for start, zone in zip(starts, table.cells[zones[0]], strict=True)]
    stamps = parse_stamps(starts, table.lines, day_first)
    if any(ends):
        return Times(name, taken, stamps, _ends(starts, ends, stamps, table.lines, day_first), "start")
    ends_day = any(re.search(r"[ T]24:00", start) for start in starts)
    side = "start" if named & _START else "end" if named & _END or ends_day else None
    return Times(name, taken, stamps, side=side)


def _date_column(table: Columns, dated: list[int], wanted: str | None) -> int:
    if wanted is not None:
        if (column := table.find(wanted)) not in dated:
            raise InputError(f"time_column: '{table.names[column]}' holds no dates. Choose from {table.listed(dated)}.")
        return column
    if not dated:
        raise InputError(f"line {table.lines[0]}: no date was found. Write it like 2024-01-31 13:15.")
    preferences: list[Callable[[int], object]] = [
        lambda c: not _words(table.names[c]) & _BOOKKEEPING,
        lambda c: len(set(table.cells[c])) > 1,
        lambda c: _has_clocks(table.cells[c]),
        lambda c: not _words(table.names[c]) & _END,
        lambda c: _words(table.names[c]) & _START,
        lambda c: re.search(r"(Z|:\d\d[+-]\d\d:?\d\d)$", table.cells[c][0]) or _zone(table, c) == "UTC",
    ]
    for prefers in preferences:
        dated = dated if len(dated) == 1 else list(filter(prefers, dated)) or dated
    if len(dated) > 1:
        example = setting("time_column", table.names[dated[0]])
        raise InputError(f"several columns hold times: {table.listed(dated)}. Choose one, as in {example}.")
    return dated[0]


def _zone(table: Columns, column: int) -> str | None:
    return stated_zone(table.names[column], table.remarks)


def _same_zone(table: Columns, end: int, start: int) -> bool:
    return _zone(table, end) == _zone(table, start)


def _has_clocks(cells: list[str]) -> bool:
    """Spreadsheets store a bare date as its midnight, so midnight does not count."""
    return any(clock_seconds(part[1]) for cell in cells if (part := date_and_clock(split_range(cell)[0])))


def _holds_clocks(cells: list[str], words: set[str]) -> bool:
    shape = r"\d\d?(:\d\d|\s*[-\u2013]\s*\d|\s*[AaPp]\.?[Mm])" + (r"|\d\d\.\d\d$" if words & _CLOCK else "")
    return 2 * sum(bool(re.match(shape, cell)) for cell in cells) > len(cells)


def _clock_range(cell: str) -> tuple[str, str]:
    found = re.fullmatch(r"(\d\d?(?::\d\d)?)-(\d\d?(?::\d\d)?)", cell)
    return (found[1], found[2]) if found else split_range(cell)


def _at(day: str, clock: str) -> str:
    return f"{part[0] if (part := date_and_clock(day)) else day} {clock}"


def _with_zone(stamp: str, zone: str) -> str:
    return f"{stamp} {zone}" if date_and_clock(f"{stamp} {zone}") else stamp


def _ends(starts: list[str], ends: list[str], stamps: Stamps, lines: list[int], day_first: bool | None) -> Stamps:
    is_bare = np.array([not is_dated(end) for end in ends])
    full = [_at(start, end or "?") if bare else end for start, end, bare in zip(starts, ends, is_bare, strict=True)]
    # The starts go along so that both get the same order of day and month.
    both = parse_stamps(full + starts, lines + lines, day_first)
    wall = both.wall[: len(ends)]
    next_day = is_bare & (wall <= stamps.wall - pd.Timedelta(hours=1))  # a smaller step back is the clock change
    return Stamps(wall + pd.to_timedelta(next_day.astype(int), unit="D"), both.marks[: len(ends)])


def _numbered(days: Times, table: Columns, column: int, spec: SeriesFile) -> Times:
    """Markets number a day's periods from 1, up to 23 or 25 hours' worth. Hours from 0 are the clock's."""
    name = table.names[column]
    cells = table.cells[column]
    if (bad := next((k for k, cell in enumerate(cells) if not re.fullmatch(r"\d{1,4}", cell)), None)) is not None:
        raise InputError(f"line {table.lines[bad]}: '{name}' is '{cells[bad]}'. Give the period's number in its day.")
    numbers = np.array([int(cell) for cell in cells])
    is_hour = bool(_words(name) & _HOUR) and numbers.max() <= 25
    last = numbers.max()
    fitting = (minutes for minutes in (60, 30, 15, 5) if 23 * 60 <= last * minutes <= 25 * 60)
    minutes = spec.interval_minutes or (60 if is_hour else next(fitting, None))
    if minutes is None:
        raise InputError(f"the length of a '{name}' cannot be told. Set interval_minutes (--interval-minutes).")
    if numbers.min() > 0 and is_hour and last < 24 and spec.stamps is None:
        raise InputError(f"'{name}' may count from 0 or from 1. Set {setting('stamps', 'start')} for 0, \"end\" for 1.")
    length = pd.Timedelta(minutes=minutes)
    days = replace(days, name=f"{days.name} and {name}")
    if numbers.min() == 0 or (is_hour and last < 24 and spec.stamps == "start"):
        return replace(days, stamps=replace(days.stamps, wall=days.stamps.wall + pd.Index(numbers) * length))
    return replace(days, periods=pd.Index(numbers - 1) * length, period_length=length)


def stamped_side(times: Times, spec: SeriesFile) -> str | None:
    """Whether the stamps mark each interval's "start" or "end", where the file or an option says so."""
    if times.ends is not None or times.periods is not None:
        return "start"
    return spec.stamps or times.side


def refuse_likely_ends(times: Times) -> None:
    wall = times.stamps.wall.unique().sort_values()
    if len(wall) < 3:
        return
    step = wall[1] - wall[0]
    if step < pd.Timedelta(days=1) and wall[0] == wall[0].normalize() + step and wall[-1] == wall[-1].normalize():
        raise InputError(
            f"the times run from {wall[0]:%H:%M} to midnight, so they may mark the end of each interval. "
            f'Set {setting("stamps", "end")} or "start".'
        )
