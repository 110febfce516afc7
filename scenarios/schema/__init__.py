"""The scenario file. docs/reference/scenarios.md describes every key."""

from datetime import datetime
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    field_validator,
    model_validator,
)

from agents.market.models import DAY_AHEAD
from agents.market.pricing import PRICING_RULES
from network.phases.choice import Phases
from scenarios.schema.agents import AggregatorSpec, FleetSpec
from scenarios.schema.alternatives import AlternativesSpec, ReinforcementSpec
from scenarios.schema.controls import ControlsSpec
from scenarios.schema.costs import CostsSpec
from scenarios.schema.devices import AnyDevice
from scenarios.schema.errors import Errors
from scenarios.schema.fields import (
    MAX_STEPS,
    DayOrFile,
    Name,
    NotNegative,
    Positive,
    Profile,
    Section,
)
from scenarios.schema.hosting import Hosting
from scenarios.schema.markets import DayAhead, MarketSpec, Tso, TwoStage
from scenarios.schema.placements import Placement
from scenarios.schema.security import SecuritySpec
from scenarios.schema.series import ElementSeries
from scenarios.schema.times import read_moment, read_zone
from scenarios.schema.world import Communication, Outages, Processes, Simulator


class Time(Section):
    start: datetime
    timezone: str
    steps: int = Field(96, ge=1, le=MAX_STEPS)
    step_minutes: int = Field(15, ge=1, le=1440)

    @field_validator("start", mode="before")
    @classmethod
    def _parse_start(cls, value: Any) -> datetime:
        start = read_moment(value)
        if start.second or start.microsecond or not 1900 <= start.year <= 2200:
            raise ValueError(f"'{value}' must be a whole minute between the years 1900 and 2200")
        return start

    @field_validator("timezone")
    @classmethod
    def _know_zone(cls, name: str) -> str:
        return read_zone(name)


class LimitsSpec(Section):
    min_vm_pu: Annotated[float, Field(ge=0, le=2)] | None = None
    max_vm_pu: Annotated[float, Field(gt=0, le=2)] | None = None
    max_loading_percent: Positive | None = None
    ratings: Literal["current", "mva"] | None = None
    max_unbalance_percent: Annotated[float, Field(gt=0, le=100)] | None = None
    max_neutral_percent: Positive | None = None


class PowerFlowSpec(Section):
    phases: Phases = "auto"


class Profiles(Section):
    load: Profile = "own"
    sgen: Profile = "own"
    storage: Profile = "own"
    gen: Profile = "own"
    pv: Profile = "own"
    wind: Profile = "own"


class Loads(Section):
    """For constant impedance, constant current and constant power."""

    zip_percent: list[NotNegative] = Field(min_length=3, max_length=3)
    power_factors: list[Annotated[float, Field(gt=0, le=1)]] | None = Field(None, min_length=3, max_length=3)

    @field_validator("zip_percent")
    @classmethod
    def _add_up(cls, shares: list[float]) -> list[float]:
        if abs(sum(shares) - 100) > 1e-6:
            raise ValueError(f"the shares add up to {sum(shares):g}. Make that 100")
        return shares


class Tap(Section):
    trafo: int
    positions: DayOrFile


class Feeder(Section):
    grid: Name
    bus: int
    name: Name | None = None


class Scenario(Section):
    format: Literal[1] = 1
    description: str = ""
    grid: Name
    feeders: list[Feeder] = []
    seed: int = Field(0, ge=0, lt=2**63)
    time: Time
    limits: LimitsSpec = LimitsSpec()
    power_flow: PowerFlowSpec = PowerFlowSpec()
    market: MarketSpec = MarketSpec()
    two_stage: TwoStage = TwoStage()
    day_ahead: DayAhead = DayAhead()
    controls: ControlsSpec = ControlsSpec()
    security: SecuritySpec | None = None
    tso: Tso = Tso()
    uncertainty: Errors = Errors()
    profiles: Profiles = Profiles()
    series: ElementSeries = ElementSeries()
    scaling: dict[Literal["load", "sgen", "storage", "gen"], NotNegative] = {}
    loads: Loads | None = None
    taps: list[Tap] = []
    reinforcements: list[ReinforcementSpec] = []
    costs: CostsSpec = CostsSpec()
    fleet: FleetSpec = FleetSpec()
    devices: list[AnyDevice] = []
    placements: list[Placement] = []
    aggregators: list[AggregatorSpec] = []
    outages: Outages | None = None
    communication: Communication | None = None
    processes: Processes = Processes()
    simulators: list[Simulator] = []
    hosting: Hosting | None = None
    alternatives: AlternativesSpec | None = None

    @model_validator(mode="after")
    def _fits_a_day_ahead_market(self) -> Self:
        """Its DC model has fixed ratios, its generators' costs give the price, and it has no bids for single steps."""
        market = self.market
        used = {
            "taps": self.taps,
            "controls.taps": self.controls.taps != "fixed",
            "controls.inverters": self.controls.inverters,
            "controls.der_controllers": self.controls.der_controllers is True,
            "security": self.security,
            "market.energy_price_eur_per_mwh": not isinstance(market.energy_price_eur_per_mwh, float),
            "market.coordination": market.coordination != "common",
            "market.horizon_steps": market.horizon_steps > 1,
            "market.pricing": market.pricing not in PRICING_RULES,
        }
        if market.model == DAY_AHEAD and (keys := [key for key, value in used.items() if value]):
            raise ValueError(f"{keys[0]}: a day-ahead market does not take it. Remove it")
        return self

    @model_validator(mode="after")
    def _chooses_taps_step_by_step(self) -> Self:
        if self.controls.taps == "optimised" and self.market.horizon_steps > 1:
            raise ValueError(
                'controls.taps: "optimised" chooses one step at a time. Use "local", or market.horizon_steps = 1'
            )
        return self

    @model_validator(mode="after")
    def _orders_meet_an_auction(self) -> Self:
        every = self.market.calendar(self.time.steps).clear_every_steps
        if self.tso.orders != "none" and self.tso.region_every_minutes % (every * self.time.step_minutes) and every > 1:
            raise ValueError(
                f"tso.orders: an order needs an auction in its step, and they are held every {every} steps. Set "
                f"market.clear_every_steps = 1, or tso.region_every_minutes = {every * self.time.step_minutes}"
            )
        return self
