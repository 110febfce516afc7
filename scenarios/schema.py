"""The scenario file. docs/scenarios.md describes every key."""

from datetime import datetime
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, field_validator, model_validator

from agents.market.clearing import ModelName
from agents.market.settlement import Pricing
from network.errors import suggest

FORMAT = 1
MAX_STEPS = 1_000_000

Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(ge=0, le=1)]
PowerFactor = Annotated[float, Field(gt=0, le=1)]
Name = Annotated[str, Field(min_length=1)]


def _check_profile(value: Any) -> Any:
    if isinstance(value, str):
        return value
    if not isinstance(value, list) or not all(type(v) in (int, float) and abs(v) < float("inf") for v in value):
        raise ValueError("give the name of a shape, or a list of numbers")
    if not value or 1440 % len(value):
        raise ValueError(f"{len(value)} values do not divide a day into whole minutes. Give 24 or 96, for example")
    return value


Profile = Annotated[str | list[float], BeforeValidator(_check_profile)]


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
    region_method: Literal["linear"] = "linear"
    region_tolerance: float = Field(default=1e-4, ge=0, le=0.1)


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
    profiles: Profiles = Profiles()
    costs: Costs = Costs()
    fleet: Fleet = Fleet()
    devices: list[Annotated[AnyDevice, Field(discriminator="kind")]] = []
    aggregators: list[Aggregator] = []
