"""Dates and clock times as text. Which zone they are in is left to `zones`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache

import pandas as pd

from network.errors import InputError

DAY_SECONDS = 86_400
FIRST_YEAR = 1900
LAST_YEAR = 2199
MAX_YEARS = 200  # pandas cannot subtract times that lie 292 years apart
_MONTH_NAMES = "jan|jän feb mar|mär|mrz apr may|mai jun jul aug sep oct|okt nov dec|dez"
_MONTHS = {name: k for k, names in enumerate(_MONTH_NAMES.split(), 1) for name in names.split("|")}
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*\.?"
_YEAR = r"\d{4}"
_DATE = re.compile(
    rf"""(?:[a-z]{{2,10}}\.?,?\s+)??  # a weekday
    (?P<date>{_YEAR}[-/.]\d\d?[-/.]\d\d? | \d\d?(?P<mark>[-/.])\ ?\d\d?(?P=mark)\ ?(?:{_YEAR}|\d\d)
      | \d\d?\.?[-/\s]?{_MONTH}[-/\s]?(?:{_YEAR}|\d\d) | {_MONTH}\s\d\d?,?\s{_YEAR}
      | (?P<compact>(?:19|20|21)\d\d(?:0[1-9]|1[0-2])[0-3]\d))
    (?:(?:[t:_]|,?\s+|(?(compact)(?=\d{{4}})|(?!)))(?P<clock>\d.*))?""",
    re.IGNORECASE | re.VERBOSE,
)
_CLOCK = re.compile(
    r"(\d\d?)(?:[:.h]?([0-5]\d)(?:[:.]?([0-5]\d(?:[.,]\d+)?))?)?\s*(?:([ap])\.?m\.?|uhr|h)?"
    r"\s*\(?([a-z]{1,4}|(?:utc|gmt)?[+-]\d\d?(?::?\d\d)?)?\)?(?:\[[\w/]+\])?",
    re.IGNORECASE,
)
# In "2024-01-01 00:00-00:15" the dash joins two times. Before an offset, programs write a T or the seconds.
_RANGE = re.compile(r"\s+(?:-|to|bis)\s+|\s*\u2013\s*|(?<=\s\d\d:\d\d)-(?=\d\d:\d\d$)|(?<=[\dZ])/(?=\d{4}-\d\d-)")


@dataclass(frozen=True)
class Stamps:
    wall: pd.DatetimeIndex  # what the clock showed
    marks: list[str]  # the zone or offset written beside each, if any
    notes: tuple[str, ...] = ()  # on what was assumed


def split_range(cell: str) -> tuple[str, str]:
    """The start and the end of "a - b". The end is empty where the cell is one stamp."""
    start, *end = _RANGE.split(cell, maxsplit=1)
    return start, "".join(end)


def date_and_clock(cell: str) -> tuple[str, str] | None:
    found = _DATE.fullmatch(cell)
    return (found["date"], found["clock"] or "") if found and _clock(found["clock"] or "") else None


def is_dated(cell: str) -> bool:
    if len(cell) < 6:
        return False
    start, end = split_range(cell)
    return bool(date_and_clock(start) and (date_and_clock(end) or _clock(end)))


def clock_seconds(text: str) -> int | None:
    return clock[0] if text and (clock := _clock(text)) else None


@lru_cache(maxsize=4096)
def _clock(text: str) -> tuple[int, str] | None:
    """Seconds since midnight, and the zone mark."""
    if not (found := _CLOCK.fullmatch(text or "0")):
        return None
    hour, minute, second, half, mark = found.groups("")
    hours = int(hour) % 12 + 12 * (half.lower() == "p") if half else int(hour)
    seconds = hours * 3600 + int(minute or 0) * 60 + round(float(second.replace(",", ".") or 0))
    return (seconds, mark.upper()) if seconds <= DAY_SECONDS else None


def parse_stamps(cells: Sequence[str], lines: Sequence[int], day_first: bool | None) -> Stamps:
    parts = []
    first_line = dict[str, int]()
    for cell, line in zip(cells, lines, strict=True):
        if not (part := date_and_clock(cell)):
            raise InputError(f"line {line}: '{cell}' is no date and time. Write it like 2024-01-31 13:15.")
        parts.append(part)
        first_line.setdefault(part[0], line)
    if far := next(filter(has_far_year, first_line), None):
        raise InputError(
            f"line {first_line[far]}: the year of '{far}' lies outside {FIRST_YEAR} to {LAST_YEAR}. "
            "Correct it, or move the series into those years."
        )
    days = _days(first_line, day_first)
    earliest = min(days, key=days.__getitem__)
    latest = max(days, key=days.__getitem__)
    if days[latest] - days[earliest] > MAX_YEARS * 366:
        raise InputError(
            f"lines {first_line[earliest]} and {first_line[latest]}: '{earliest}' and '{latest}' lie more than "
            f"{MAX_YEARS} years apart. Correct one."
        )
    clocks = [_clock(clock) or (0, "") for _, clock in parts]
    seconds = [days[day] * DAY_SECONDS + clock[0] for (day, _), clock in zip(parts, clocks, strict=True)]
    return Stamps(pd.to_datetime(seconds, unit="s").as_unit("ns"), [mark for _, mark in clocks], _century(days))


def has_far_year(cell: str) -> bool:
    part = date_and_clock(split_range(cell)[0])
    year = re.search(r"\d{4}", part[0]) if part else None
    return bool(year and not FIRST_YEAR <= int(year[0]) <= LAST_YEAR)


def _century(days: dict[str, int]) -> tuple[str, ...]:
    if not (short := [text for text in days if not re.search(r"\d{4}", text)]):
        return ()
    text = min(short, key=days.__getitem__)
    year = (date(1970, 1, 1) + timedelta(days=days[text])).year
    return (f"Years of two digits stand for 1970 to 2069, so '{text}' is in {year}.",)


def _days(first_line: dict[str, int], day_first: bool | None) -> dict[str, int]:
    """Each date as days since 1970. One order of day and month must fit them all."""
    either = [text for text in first_line if re.fullmatch(r"\d\d?\W+\d\d?\W+\d+", text)]
    if either and (iso := [text for text in first_line if re.match(r"\d{4}-", text)]):
        raise InputError(
            f"lines {first_line[either[0]]} and {first_line[iso[0]]} write dates in two ways, '{either[0]}' and "
            f"'{iso[0]}'. A spreadsheet may have swapped day and month in some. Write them all alike."
        )
    orders = (True, False) if day_first is None else (day_first,)
    readings = [{text: _day(text, order) for text in first_line} for order in orders]
    valid = [{t: d for t, d in days.items() if d is not None} for days in readings if None not in days.values()]
    if not valid:
        text = min(([t for t, day in days.items() if day is None] for days in readings), key=len)[0]
        hint = " Check the order of day and month: day_first (--day-first, --month-first)." if either else ""
        raise InputError(f"line {first_line[text]}: '{text}' is no date.{hint}")
    # Nobody writes the month first with dots; 24-01-15 may even start with the year.
    doubtful = [
        t for t in either if re.fullmatch(r"\d\d-\d\d-\d\d", t) or ("." not in t and valid[0][t] != valid[-1][t])
    ]
    if doubtful and day_first is None:
        raise InputError(
            f"line {first_line[doubtful[0]]}: in '{doubtful[0]}' day and month cannot be told apart. "
            "Set day_first = true (--day-first) or false (--month-first)."
        )
    return valid[0]


def _day(text: str, day_first: bool) -> int | None:
    numbers = re.findall(r"\d+", text)
    if name := re.search(r"[^\W\d]{3}", text):
        day = numbers[0]
        month = str(_MONTHS[name[0].lower()])
        year = numbers[1]
    elif len(numbers) == 1:
        year = text[:4]
        month = text[4:6]
        day = text[6:]
    elif len(numbers[0]) == 4:
        year, month, day = numbers
    else:
        day, month, year = numbers if day_first else (numbers[1], numbers[0], numbers[2])
    century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
    try:
        return (date(century + int(year), int(month), int(day)) - date(1970, 1, 1)).days
    except ValueError:
        return None
