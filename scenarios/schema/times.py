"""Dates, times of day and zones, in any spelling that can mean only one."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import datetime, time
from typing import Any

from scenarios.series_file.zone_names import read_zone

__all__ = ["read_clock", "read_moment", "read_zone"]

_DAYS = ("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %B %Y", "%d %b %Y", "%B %d %Y", "%b %d %Y")
_CLOCKS = ("%H:%M", "%H:%M:%S", "%H:%M%z", "%H:%M:%S%z", "%I:%M%p", "%I:%M:%S%p")
_DAY_AND_CLOCK = re.compile(r"(.{1,40}?)(?:[T, ]+(\d{1,2}:\d\d.{0,20}))?")


def read_moment(value: Any) -> datetime:
    text = " ".join(str(value).split())
    with suppress(ValueError):
        if not re.match(r"\d{4}-\d\d-\d\d\+", text):  # Python would take that offset for the time of day
            return datetime.fromisoformat(text)
    if not (readings := sorted(set(_readings(text)))):
        raise ValueError(f"'{text[:60]}' is no date and time. Write it like \"2016-07-25T00:00\"")
    first, *others = readings
    if others:
        raise ValueError(
            f"'{text}' is no date and time with one meaning: it can be {first:%d %B} or {others[0]:%d %B}. "
            f'Write "{first.isoformat(timespec="minutes")}" or "{others[0].isoformat(timespec="minutes")}"'
        )
    return first


def _readings(text: str) -> Iterator[datetime]:
    if parts := _DAY_AND_CLOCK.fullmatch(text):
        for day in _parsed(re.sub(r"[./, -]+", " ", parts[1]).strip(), _DAYS):
            for clock in _parsed((parts[2] or "0:00").replace(" ", ""), _CLOCKS):
                yield datetime.combine(day, clock.timetz())


def _parsed(text: str, formats: Iterable[str]) -> Iterator[datetime]:
    for form in formats:
        with suppress(ValueError):
            yield datetime.strptime(text, form)


def read_clock(value: Any) -> str:
    """As "09:00", up to "24:00"."""
    text = str(value).strip() if isinstance(value, str | time) else ""
    if not (found := re.fullmatch(r"((?:[01]?\d|2[0-3]):[0-5]\d|24:00)(?::00)?", text, re.ASCII)):
        raise ValueError(f"'{value}' is no time of day. Write it like \"09:00\"")
    return found[1].zfill(5)
