"""Layouts without a plain column of dates, rewritten so that they have one."""

import re
from datetime import datetime, timedelta
from itertools import pairwise

from network.errors import InputError
from scenarios.series_file.stamps import is_dated
from scenarios.table_file import HEAD_ROWS, MAX_CELLS, Row

_PARTS = ("year|jahr|yr", "month|monat|mo", "day|tag|dy", "hour|stunde|hr", "minute|min")
_TIME_NAME = re.compile(r"time|date|datum|zeit|epoch|unix|^ts$", re.IGNORECASE)
_UNIX = re.compile(r"([1-4]\d{9})(?:\d{3}){0,3}(?:\.\d+)?")  # seconds, or their thousandths and so on
_HOUR_STAMP = re.compile(r"((?:19|20|21)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01]))([01]\d|2[0-4])")
_SERIAL = re.compile(r"[3-7]\d{4}(?:[.,]\d+)?")  # a spreadsheet's days since 1900


def with_dates(rows: list[Row]) -> list[Row]:
    """Turn Unix times, spreadsheet day numbers, and columns of year, month and day into dates."""
    for k, ((line, header), (_, first)) in enumerate(pairwise(rows[:HEAD_ROWS])):
        if any(map(is_dated, header + first)):
            continue
        names = [name.lower() for name in header]
        if parts := _date_parts(header):
            body = [(n, _joined(cells, parts)) for n, cells in rows[k + 1 :]]
            return [*rows[:k], (line, ["date", *_without(header, parts)]), *body]
        counted = {c for c, (a, b) in enumerate(zip(names, first, strict=False)) if _TIME_NAME.search(a) and _dated(b)}
        if counted:
            dated = {c: _hour_stamp if _holds_hours(rows[k + 1 :], c) else _dated for c in counted}
            body = [(n, [(c in counted and dated[c](x)) or x for c, x in enumerate(row)]) for n, row in rows[k + 1 :]]
            return [*rows[: k + 1], *body]
    return rows


def joined_columns(rows: list[Row]) -> dict[int, str]:
    """The places and names of the columns that `with_dates` joins into a first column of dates."""
    for (_, header), (_, first) in pairwise(rows[:HEAD_ROWS]):
        if not any(map(is_dated, header + first)) and (parts := _date_parts(header)):
            return {c: header[c] for c in parts}
    return {}


def _date_parts(header: list[str]) -> list[int]:
    parts = [next((c for c, name in enumerate(header) if name.lower() in part.split("|")), -1) for part in _PARTS]
    if min(parts[:3]) < 0:
        return []
    return parts if min(parts) >= 0 else parts[:3]  # an hour without minutes may count from 1


def _without(cells: list[str], parts: list[int]) -> list[str]:
    return [cell for c, cell in enumerate(cells) if c not in parts]


def _joined(cells: list[str], parts: list[int]) -> list[str]:
    if len(cells) <= max(parts) or not cells[parts[0]].isdecimal():
        return cells
    numbers = [cells[c].zfill(2) for c in parts]
    return [f"{'-'.join(numbers[:3])} {':'.join(numbers[3:])}".strip(), *_without(cells, parts)]


def _holds_hours(body: list[Row], column: int) -> bool:
    """2025011513 is an hour to Germany's weather service. As Unix seconds, a column of them would skip most values."""
    cells = [row[column] for _, row in body[:HEAD_ROWS] if column < len(row) and _UNIX.fullmatch(row[column])]
    return bool(cells) and all(map(_hour_stamp, cells))


def _hour_stamp(cell: str) -> str | None:
    found = _HOUR_STAMP.fullmatch(cell)
    return f"{found[1]} {found[2]}:00" if found else None


def _dated(cell: str) -> str | None:
    if unix := _UNIX.fullmatch(cell):
        return f"{datetime(1970, 1, 1) + timedelta(seconds=int(unix[1]))}Z"
    if _SERIAL.fullmatch(cell):
        return str(datetime(1899, 12, 30) + timedelta(minutes=round(float(cell.replace(",", ".")) * 1440)))
    return None


def refuse_growth(body: list[Row], cells: int) -> None:
    """A few long rows among many short ones would make a small file fill the memory."""
    given = sum(len(row) for _, row in body)
    if cells > min(1_000_000 + 10 * given, 5 * MAX_CELLS):
        raise InputError(
            f"lines {body[0][0]} to {body[-1][0]} hold {given:,} cells, but would make a table of {cells:,}. "
            "Remove the columns that you do not need."
        )


def day_rows_unfolded(header: list[str], body: list[Row]) -> tuple[list[str], list[Row]]:
    """A table with a row for each day and a column for each time of day, as one row for each value."""
    for name, pattern in (("time", r"(\d\d?:\d\d.*)"), ("period", r"(?:hour|he?|stunde|period)?[ _]?(\d{1,3})")):
        slots = {c: found[1] for c, cell in enumerate(header) if (found := re.fullmatch(pattern, cell, re.IGNORECASE))}
        # Numbered columns are as often buses or meters, but then the dates repeat or come with a time.
        dates = [cell for _, cells in body[:HEAD_ROWS] for cell in cells if is_dated(cell)] if len(slots) > 22 else []
        if dates and not any(re.search(r"[1-9]\d?:\d\d|:[1-9]", date) for date in dates):
            others = [c for c in range(len(header)) if c not in slots and not re.match("(?i)total|sum", header[c])]
            if name == "period" and len(set(dates)) < len(dates) / 12:
                break
            refuse_growth(body, len(body) * len(slots) * (len(others) + 2))
            rows = [
                (line, [*(cells[c] for c in others), slot, cells[at]])
                for line, cells in body
                for at, slot in slots.items()
                if cells[at] or name == "time"  # most days leave the 25th hour empty
            ]
            return [*(header[c] for c in others), name, "value"], rows
    return header, body
