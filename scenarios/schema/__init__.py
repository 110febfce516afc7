"""The scenario file. docs/reference/keys.md is made from these sections' docstrings and their keys' descriptions."""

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
    """The steps that the run simulates."""

    start: datetime = Field(
        description=(
            'The local time at which the first step starts, such as `"2016-07-25T00:00"`. Inside a clock change, add '
            "the offset from UTC, such as `+01:00`."
        )
    )
    timezone: str = Field(
        description=(
            'The time zone, such as `"Europe/Berlin"`. Future years keep today\'s rules for summer time. In Python you '
            "may leave the key out if `start` carries a zone."
        )
    )
    steps: int = Field(96, ge=1, le=MAX_STEPS, description="The number of steps in the run.")
    step_minutes: int = Field(
        15,
        ge=1,
        le=1440,
        description="The length of a step. Profiles are averaged over each step, so their energy is kept.",
    )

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
    """Limits that replace the grid's own on every bus or branch."""

    min_vm_pu: Annotated[float, Field(ge=0, le=2)] | None = Field(
        default=None,
        description="The lowest voltage that any bus may have. By default each bus keeps the grid's own limit.",
    )
    max_vm_pu: Annotated[float, Field(gt=0, le=2)] | None = Field(
        default=None,
        description="The highest voltage that any bus may have. By default each bus keeps the grid's own limit.",
    )
    max_loading_percent: Positive | None = Field(
        default=None,
        description="The highest loading that any line or transformer may have. By default each keeps the grid's own limit.",
    )
    ratings: Literal["current", "mva"] | None = Field(
        default=None,
        description=(
            "Whether a rating bounds the current, as in pandapower, or the apparent power, as in MATPOWER. By default "
            "it bounds the current."
        ),
    )
    max_unbalance_percent: Annotated[float, Field(gt=0, le=100)] | None = Field(
        default=None,
        description=(
            "The highest negative-sequence voltage at any bus, as a share of the positive-sequence voltage. EN 50160 "
            "allows 2 %. The limit needs a power flow by phase."
        ),
    )
    max_neutral_percent: Positive | None = Field(
        default=None,
        description=(
            "The highest current in the neutral of any line, as a share of the line's rating. The limit needs a power "
            "flow by phase."
        ),
    )


class PowerFlowSpec(Section):
    """The kind of power flow that judges each step."""

    phases: Phases = Field(
        default="auto",
        description=(
            "With 3, each phase is judged on its own, and with 1 the phases are taken as equal. `auto` judges by "
            "phase if the grid, a device or a bid has unequal phases and the grid has its zero-sequence data."
        ),
    )


class Profiles(Section):
    """Factors over time on the stored power of the grid's own units, by kind of unit."""

    load: Profile = Field(
        default="own",
        description=(
            "The profile of all loads. Here and below, `own` means the grid's SimBench profile, or the stored power "
            "if the grid has none."
        ),
    )
    sgen: Profile = Field(default="own", description="The profile of all static generators (sgens).")
    storage: Profile = Field(default="own", description="The profile of all storage units.")
    gen: Profile = Field(default="own", description="The profile of all voltage-controlling generators (gens).")
    pv: Profile = Field(
        default="own",
        description="The profile of the sgens whose `type` marks them as PV. It takes precedence over `sgen`.",
    )
    wind: Profile = Field(
        default="own",
        description="The profile of the sgens whose `type` marks them as wind turbines. It takes precedence over `sgen`.",
    )


class Loads(Section):
    """How the grid's own loads depend on the voltage, as a ZIP model that replaces the grid's."""

    zip_percent: list[NotNegative] = Field(
        min_length=3,
        max_length=3,
        description=(
            "The shares of each load that have constant impedance, constant current and constant power, in that "
            "order. They must add up to 100."
        ),
    )
    power_factors: list[Annotated[float, Field(gt=0, le=1)]] | None = Field(
        None,
        min_length=3,
        max_length=3,
        description=(
            "The power factor of each of those three parts, from which the loads' reactive power is computed. By "
            "default the loads keep their stored reactive power."
        ),
    )

    @field_validator("zip_percent")
    @classmethod
    def _add_up(cls, shares: list[float]) -> list[float]:
        if abs(sum(shares) - 100) > 1e-6:
            raise ValueError(f"the shares add up to {sum(shares):g}. Make that 100")
        return shares


class Tap(Section):
    """A fixed schedule for the tap changer of one transformer."""

    trafo: int = Field(description="The index of the two-winding transformer.")
    positions: DayOrFile = Field(
        description=(
            "The tap positions over time. They must be whole numbers within the tap changer's range, and may change "
            "only where a step starts."
        )
    )


class Feeder(Section):
    """A further grid that is connected to a bus of the scenario's grid, and that has its own DSO."""

    grid: Name = Field(
        description="The grid to connect, named like the scenario's own `grid`. A closed switch replaces its external grid."
    )
    bus: int = Field(
        description=(
            "The bus of the scenario's grid to which it is connected. That bus must have the nominal voltage of the "
            "feeder's external grid."
        )
    )
    name: Name | None = Field(
        default=None,
        description=(
            "The name of the feeder, which becomes the zone of its buses and so names its DSO. By default it is "
            "`dso-1`, `dso-2` and so on."
        ),
    )


class Scenario(Section):
    """A scenario names a grid and a span of time, and says who trades on that grid under which rules."""

    format: Literal[1] = Field(default=1, description="The version of the scenario format.")
    description: str = Field(default="", description="A line of text for the report.")
    grid: Name = Field(
        description=(
            "A grid file, or a name such as `simbench:1-MV-rural--2-sw` or `pandapower:case33bw`. A relative path "
            "starts at the folder of the scenario file. In Python it may be a pandapower net."
        )
    )
    feeders: list[Feeder] = Field(
        default=[], description="Further grids to connect to this one, each with its own DSO."
    )
    seed: int = Field(
        0,
        ge=0,
        lt=2**63,
        description=(
            "The seed of all random draws, so that a run can be repeated. Each agent draws from a random stream of "
            "its own."
        ),
    )
    time: Time = Field(description="The start, the number and the length of the steps.")
    limits: LimitsSpec = Field(
        default=LimitsSpec(), description="Limits on voltage and loading that replace the grid's own."
    )
    power_flow: PowerFlowSpec = Field(
        default=PowerFlowSpec(), description="Whether the three phases are judged separately."
    )
    market: MarketSpec = Field(
        default=MarketSpec(), description="The clearing model, the pricing rule and the other rules of the market."
    )
    two_stage: TwoStage = Field(default=TwoStage(), description="The settings of the clearing model `two-stage`.")
    day_ahead: DayAhead = Field(default=DayAhead(), description="The settings of the clearing model `day-ahead`.")
    controls: ControlsSpec = Field(
        default=ControlsSpec(),
        description="The grid's own controls, which are tap changers, switched shunts and inverter curves.",
    )
    security: SecuritySpec | None = Field(
        default=None,
        description="If this table is present, each dispatch must also survive the loss of any one branch (N-1).",
    )
    tso: Tso = Field(default=Tso(), description="What the TSO asks of the grid, and what it orders.")
    uncertainty: Errors = Field(
        default=Errors(), description="The errors of the forecasts. By default forecasts are exact."
    )
    profiles: Profiles = Field(
        default=Profiles(), description="Factors over time for all of the grid's units of one kind."
    )
    series: ElementSeries = Field(
        default=ElementSeries(), description="Values over time for single elements of the grid."
    )
    scaling: dict[Literal["load", "sgen", "storage", "gen"], NotNegative] = Field(
        default={},
        description=(
            "A factor that replaces pandapower's `scaling` on all of the grid's units of one kind, as in `{ load = "
            "1.2 }`."
        ),
    )
    loads: Loads | None = Field(
        default=None, description="How the loads depend on the voltage. By default they do so as the grid states."
    )
    taps: list[Tap] = Field(default=[], description="Fixed schedules for tap changers.")
    reinforcements: list[ReinforcementSpec] = Field(
        default=[], description="Lines and transformers to add in parallel to existing ones."
    )
    costs: CostsSpec = Field(
        default=CostsSpec(), description="The devices' true costs, which are the prices of truthful bids."
    )
    fleet: FleetSpec = Field(
        default=FleetSpec(),
        description="Which of the grid's own units are flexible, and who bids for the devices that no named aggregator takes.",
    )
    devices: list[AnyDevice] = Field(default=[], description="Flexible devices to add to the grid, one at a time.")
    placements: list[Placement] = Field(default=[], description="Flexible devices to add on many buses at once.")
    aggregators: list[AggregatorSpec] = Field(
        default=[], description="Named aggregators, each with its own devices and strategy."
    )
    outages: Outages | None = Field(default=None, description="Random failures of devices. By default no device fails.")
    communication: Communication | None = Field(
        default=None, description="The delay and loss of messages. By default every message arrives at once."
    )
    processes: Processes = Field(default=Processes(), description="The simulators that run in other processes.")
    simulators: list[Simulator] = Field(default=[], description="Your own mosaik simulators.")
    hosting: Hosting | None = Field(default=None, description="The settings of `cosim hosting`.")
    alternatives: AlternativesSpec | None = Field(default=None, description="The settings of `cosim alternatives`.")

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
