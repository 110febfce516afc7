"""The kinds of value that sections share."""

import math
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    AllowInfNan,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
)

from network.phases import spelled
from scenarios.plugins.kinds import DEVICE, MODEL, PRICING, SIMULATOR, STRATEGY
from scenarios.schema.times import read_clock
from scenarios.series_file import SeriesFile

MAX_STEPS = 1_000_000

Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(ge=0, le=1)]
Name = Annotated[str, Field(min_length=1)]

Phase = Annotated[Literal["a", "b", "c", "abc"], BeforeValidator(spelled)]
DrawnPhase = Annotated[Literal["a", "b", "c", "abc", "random"], BeforeValidator(spelled)]

# A built-in name, "file.py:Class", "module:Class", an entry point, or the reference to a class in memory.
ModelReference = Annotated[str, MODEL, AfterValidator(MODEL.spelled)]
PricingReference = Annotated[str, PRICING, AfterValidator(PRICING.spelled)]
StrategyReference = Annotated[str, STRATEGY]
DeviceReference = Annotated[str, DEVICE]
SimulatorReference = Annotated[Name, SIMULATOR]


def _check_day(value: Any, gaps: bool = False) -> Any:
    """A list of numbers that divides a day; or a table, which is a series file."""
    if isinstance(value, dict):
        return SeriesFile.model_validate(value)
    numbers = isinstance(value, list) and all(type(v) in (int, float) for v in value)
    if isinstance(value, list) and (texts := [v for v in value if isinstance(v, str)]):
        raise ValueError(f"'{texts[0]}' is no clear number. Write it like 1250 or 1.25")
    if not numbers or not all(math.isfinite(v) or (gaps and math.isnan(v)) for v in value):
        raise ValueError('give a list of numbers, or a file as in { file = "series.csv" }')
    if not value or 1440 % len(value):
        raise ValueError(f"{len(value)} values do not divide a day into whole minutes. Give 24 or 96, for example")
    return value


def _check_number_or_series(value: Any) -> Any:
    if isinstance(value, list | dict):
        return _check_day(value)
    if type(value) not in (int, float) or not math.isfinite(value):
        raise ValueError(
            f"got {value!r:.60}, but it must be a number, written like 1250 or 1.25; a list for a day; or a file, as in "
            '{ file = "series.csv" }'
        )
    return value


def _check_wide(value: Any) -> Any:
    if not isinstance(value, dict | str):
        raise ValueError('give a DataFrame with a time index, or a file as in { file = "loads.csv" }')
    return {"file": value} if isinstance(value, str) else value


def _check_correlation(value: Any) -> Any:
    if isinstance(value, list):
        if not all(
            isinstance(row, list) and all(type(v) in (int, float) and abs(v) <= 1 for v in row) for row in value
        ):
            raise ValueError("a matrix is a list of rows, each a list of numbers from -1 to 1")
    elif type(value) not in (int, float) or not 0 <= value <= 1:
        raise ValueError("give a number from 0 to 1, or a matrix")
    return value


def _check_spread(value: Any) -> Any:
    values = value if isinstance(value, list) else [value]
    if not values or not all(type(v) in (int, float) and 0 <= v <= 1000 for v in values):
        raise ValueError("give a percentage from 0 to 1000, or a list with one for each unit")
    return value


def _check_epsilon(value: float) -> float:
    if not 1e-4 <= value <= 0.5:
        raise ValueError(f"{value} is out of range. Give the probability of failure, from 0.0001 to 0.5: 0.05 is 5 %")
    return value


Profile = Annotated[
    str | list[float] | SeriesFile,
    BeforeValidator(lambda v: v.strip().lower() if isinstance(v, str) else _check_day(v)),
]
DayOrFile = Annotated[list[float] | SeriesFile, BeforeValidator(_check_day)]
OrderSeries = Annotated[
    list[Annotated[float, AllowInfNan()]] | SeriesFile, BeforeValidator(lambda v: _check_day(v, gaps=True))
]
NumberOrSeries = Annotated[float | list[float] | SeriesFile, BeforeValidator(_check_number_or_series)]
WideTable = Annotated[SeriesFile, BeforeValidator(_check_wide)]
Epsilon = Annotated[float, AfterValidator(_check_epsilon)]


Clock = Annotated[str, BeforeValidator(read_clock)]
Spread = Annotated[float | list[float], BeforeValidator(_check_spread)]
Correlation = Annotated[float | list[list[float]], BeforeValidator(_check_correlation)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)
