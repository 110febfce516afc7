"""The `cosim series` command."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from network.errors import InputError

if TYPE_CHECKING:
    from scenarios.series_file import FileSeries


def series(
    file: Annotated[str, Argument(metavar="FILE", help="A CSV, Excel or Parquet file.")],
    column: Annotated[str | None, Option(metavar="C", help="The values' column, or the start of its name.")] = None,
    timezone: Annotated[str | None, Option(metavar="Z", help="The zone, if the file names none.")] = None,
    time_column: Annotated[str | None, Option(metavar="C", help="The dates' column, if there are several.")] = None,
    day_first: Annotated[bool | None, Option("--day-first/--month-first", help="How to read 01/02/2024.")] = None,
    stamps: Annotated[str | None, Option(metavar="SIDE", help="Times mark each interval's start or end.")] = None,
    interval_minutes: Annotated[int | None, Option(metavar="N", help="How long each row lasts.")] = None,
    unit: Annotated[str | None, Option(metavar="U", help="The values' unit, if the file names none.")] = None,
    cumulative: Annotated[bool | None, Option("--cumulative/--per-interval", help="Meter readings or not.")] = None,
    decimal: Annotated[str | None, Option(metavar="MARK", help="The decimal mark: . or ,")] = None,
    encoding: Annotated[str | None, Option(metavar="NAME", help="A code page, such as cp1250.")] = None,
    sheet: Annotated[str | None, Option(metavar="NAME", help="The workbook's sheet.")] = None,
    where: Annotated[list[str] | None, Option(metavar="C=VALUE", help="Keep these rows; may be repeated.")] = None,
    fill: Annotated[str | None, Option(metavar="HOW", help="How a run fills gaps: linear, previous or zero.")] = None,
    scale: Annotated[float | None, Option(metavar="X", help="What a run multiplies the values by.")] = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
) -> None:
    """Show how a time series was read, in the file's units."""
    options = dict(locals())  # the parameters are named after the scenario's keys
    from pydantic import ValidationError

    from scenarios.series_file import SeriesFile, read_series
    from scenarios.spelling import canonical

    del options["as_json"]
    options["where"] = _filters(where or [])
    try:
        spec = SeriesFile(**canonical(options, SeriesFile))
    except ValidationError as invalid:
        error = invalid.errors()[0]
        flag = str(error["loc"][0]).replace("_", "-")
        reason = error["msg"].removeprefix("Value error, ")
        raise InputError(f"--{flag}: {reason}") from None
    facts = _facts(read_series(spec, Path()))
    if as_json:
        print(json.dumps(facts, indent=2))
        return
    notes = facts.pop("notes")
    for name, value in facts.items():
        print(f"{name:<18}{f'{value:.6g}' if isinstance(value, float) else '-' if value is None else value}")
    print("", *notes, sep="\n")


def _filters(pairs: list[str]) -> dict[str, list[str]]:
    filters: dict[str, list[str]] = {}
    for pair in pairs:
        column, equals, value = pair.partition("=")
        if not equals:
            raise InputError("--where: give a column and a value, as in --where meter=A.")
        filters.setdefault(column, []).append(value)
    return filters


def _facts(found: "FileSeries") -> dict[str, Any]:
    values = found.values
    gaps = values.index[values.isna()]
    return {
        "column": found.column,
        "unit": found.unit,
        "start": found.start.tz_convert(found.zone).isoformat(),
        "end": found.end.tz_convert(found.zone).isoformat(),
        "interval_minutes": found.interval.total_seconds() / 60,
        "count": int(values.count()),
        "gaps": len(gaps),
        "first_gap": gaps[0].tz_convert(found.zone).isoformat() if len(gaps) else None,
        "mean": float(values.mean()),
        "min": float(values.min()),
        "max": float(values.max()),
        "notes": found.notes,
    }
