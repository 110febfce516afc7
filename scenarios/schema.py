"""The scenario file. docs/scenarios.md describes every key."""

import math
from datetime import datetime
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import (
    AfterValidator,
    AllowInfNan,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    field_validator,
    model_validator,
)

from agents.market.clearing import ModelName
from agents.market.settlement import Pricing
from agents.tso import Policy
from network.errors import suggest
from network.regions.chance import RiskMethod
from network.regions.methods import MethodName
from network.uncertainty.laws import Distribution
from scenarios.series_file import SeriesFile

FORMAT = 1
MAX_STEPS = 1_000_000

Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(ge=0, le=1)]
PowerFactor = Annotated[float, Field(gt=0, le=1)]
Name = Annotated[str, Field(min_length=1)]


def _check_day(value: Any, gaps: bool = False) -> Any:
    """A list of numbers that divides a day; or a table, which is a series file."""
    if isinstance(value, dict):
        return SeriesFile.model_validate(value)
    numbers = isinstance(value, list) and all(type(v) in (int, float) for v in value)
    if not numbers or not all(math.isfinite(v) or (gaps and math.isnan(v)) for v in value):
        raise ValueError('give a list of numbers, or a file as in { file = "series.csv" }')
    if not value or 1440 % len(value):
        raise ValueError(f"{len(value)} values do not divide a day into whole minutes. Give 24 or 96, for example")
    return value


def _check_correlation(value: Any) -> Any:
    if isinstance(value, list):
        if not all(
            isinstance(row, list) and all(type(v) in (int, float) and abs(v) <= 1 for v in row) for row in value
        ):
            raise ValueError("a matrix is a list of rows, each a list of numbers from -1 to 1")
    elif type(value) not in (int, float) or not 0 <= value <= 1:
        raise ValueError("give a number from 0 to 1, or a matrix")
    return value


def _check_epsilon(value: float) -> float:
    if not 1e-4 <= value <= 0.5:
        raise ValueError(f"{value} is out of range. Give the probability of failure, from 0.0001 to 0.5: 0.05 is 5 %")
    return value


Profile = Annotated[
    str | list[float] | SeriesFile, BeforeValidator(lambda v: v if isinstance(v, str) else _check_day(v))
]
OrderSeries = Annotated[
    list[Annotated[float, AllowInfNan()]] | SeriesFile, BeforeValidator(lambda v: _check_day(v, gaps=True))
]
Epsilon = Annotated[float, AfterValidator(_check_epsilon)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)


class Time(Section):
    start: datetime
    timezone: str
    steps: int = Field(96, ge=1, le=MAX_STEPS)
    step_minutes: int = Field(15, ge=1, le=1440)

    @field_validator("start", mode="before")
    @classmethod
    def _parse_start(cls, value: Any) -> datetime:
        try:
            start = datetime.fromisoformat(str(value).strip())
        except ValueError:
            raise ValueError(f"'{value}' is no date and time. Write it like \"2016-07-25T00:00\"") from None
        if start.second or start.microsecond or not 1900 <= start.year <= 2200:
            raise ValueError(f"'{value}' must be a whole minute between the years 1900 and 2200")
        return start

    @field_validator("timezone")
    @classmethod
    def _know_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            raise ValueError(f"'{name}' is no time zone. {suggest(name, sorted(available_timezones()))}") from None
        return name


class Limits(Section):
    min_vm_pu: Annotated[float, Field(ge=0, le=2)] | None = None
    max_vm_pu: Annotated[float, Field(gt=0, le=2)] | None = None
    max_loading_percent: Positive | None = None


class Market(Section):
    model: ModelName = "ac"
    pricing: Pricing = "nodal"
    interface: Literal["free", "fixed"] = "free"
    energy_price_eur_per_mwh: float = 50.0


class Tso(Section):
    region_every_minutes: int = Field(default=60, ge=0)
    region_method: MethodName = "linear"
    region_tolerance: float = Field(default=1e-4, ge=0, le=0.1)
    risk: Epsilon | None = None
    risk_method: RiskMethod = "quantile"
    confidence: float = Field(default=0.99, gt=0, lt=1)
    orders: Policy = "none"
    order_p_mw: OrderSeries | None = None
    order_q_mvar: OrderSeries | None = None

    @model_validator(mode="after")
    def _has_series_if_it_needs_them(self) -> Self:
        if (self.orders in ("series", "change")) == (self.order_p_mw is None and self.order_q_mvar is None):
            raise ValueError('order_p_mw and order_q_mvar go with orders = "series" or "change". Give both or neither')
        return self


class ErrorSpec(Section):
    distribution: Distribution = "normal"
    std_percent: Annotated[float, Field(ge=0, le=1000)] | None = None
    shape: float = Field(default=2.0, ge=0.5, le=50)
    history: SeriesFile | None = None
    forecast_column: str | None = None
    correlation: Annotated[float | list[list[float]], BeforeValidator(_check_correlation)] = 0.0
    autocorrelation: float = Field(default=0.0, ge=0, le=1)

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if (self.std_percent is None) == (self.history is None):
            raise ValueError("give either std_percent or history")
        return self


class Errors(Section):
    pv: ErrorSpec | None = None
    wind: ErrorSpec | None = None
    load: ErrorSpec | None = None
    delivery: ErrorSpec | None = None
    validation_samples: int = Field(default=1000, ge=0, le=1_000_000)


class Profiles(Section):
    load: Profile = "own"
    sgen: Profile = "own"
    storage: Profile = "own"
    gen: Profile = "own"


class Costs(Section):
    renewable_down_eur_per_mwh: float = -30.0
    battery_up_eur_per_mwh: float = 70.0
    battery_down_eur_per_mwh: float = 30.0
    load_up_eur_per_mwh: float = 100.0
    load_down_eur_per_mwh: float = 10.0
    generator_up_eur_per_mwh: float = 90.0
    generator_down_eur_per_mwh: float = 20.0
    reactive_eur_per_mvarh: NotNegative | None = None


class Bidding(Section):
    strategy: str = "truthful"
    parameters: dict[str, Any] = {}


class Rebound(Section):
    rebound_hours: Annotated[float, Field(gt=0, le=168)] = 2.0
    rebound_ratio: NotNegative = 1.0


class Fleet(Bidding, Rebound):
    grid_units: list[Literal["sgen", "gen", "storage", "load"]] = ["sgen", "gen", "storage", "load"]
    flexible_load_share: Share = 0.0
    grouping: Literal["feeder", "device", "single"] = "feeder"


class Aggregator(Bidding):
    name: Name
    buses: list[int] = []
    devices: list[str] = []


class DeviceBase(Section):
    name: Name
    bus: int
    p_mw: Positive
    up_eur_per_mwh: float | None = None
    down_eur_per_mwh: float | None = None


class Converter(DeviceBase):
    sn_mva: Positive | None = None

    @model_validator(mode="after")
    def _fits_its_circle(self) -> Self:
        if self.sn_mva is not None and self.sn_mva < self.p_mw:
            raise ValueError(f"sn_mva ({self.sn_mva}) is below p_mw ({self.p_mw}). Raise it or leave it out")
        return self


class RenewableDevice(Converter):
    kind: Literal["pv", "wind"]
    profile: Profile | None = None
    min_power_factor: PowerFactor = 0.9


class BatteryDevice(Converter):
    kind: Literal["battery"]
    e_mwh: Positive
    efficiency_percent: Annotated[float, Field(gt=0, le=100)] = 95.0
    soc_percent: Annotated[float, Field(ge=0, le=100)] = 50.0


class LoadDevice(DeviceBase, Rebound):
    kind: Literal["load"]
    q_mvar: float = 0.0
    profile: Profile = "constant"
    flexible_share: Share = 0.3
    max_p_mw: Positive | None = None


class GeneratorDevice(Converter):
    kind: Literal["generator"]
    min_p_mw: NotNegative = 0.0
    profile: Profile = [0.0]
    ramp_mw_per_hour: Positive | None = None

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.min_p_mw > self.p_mw:
            raise ValueError(f"min_p_mw ({self.min_p_mw}) is above p_mw ({self.p_mw}). Lower it")
        return self


AnyDevice = RenewableDevice | BatteryDevice | LoadDevice | GeneratorDevice


class Scenario(Section):
    format: Literal[1] = 1
    description: str = ""
    grid: Name
    seed: int = Field(0, ge=0, lt=2**63)
    time: Time
    limits: Limits = Limits()
    market: Market = Market()
    tso: Tso = Tso()
    uncertainty: Errors = Errors()
    profiles: Profiles = Profiles()
    costs: Costs = Costs()
    fleet: Fleet = Fleet()
    devices: list[Annotated[AnyDevice, Field(discriminator="kind")]] = []
    aggregators: list[Aggregator] = []
