"""The sections on markets and their operators."""

import math
from typing import Any, Literal, Self

from pydantic import (
    Field,
    model_validator,
)

from agents.market.calendar import AuctionCalendar
from agents.market.models import DAY_AHEAD, TWO_STAGE
from agents.tso import Policy
from network.regions.chance import RiskMethod
from network.regions.methods import MethodName
from network.uncertainty.margins import MarginKind
from scenarios.schema.fields import (
    MAX_STEPS,
    Clock,
    Epsilon,
    ModelReference,
    Name,
    NotNegative,
    NumberOrSeries,
    OrderSeries,
    Positive,
    PricingReference,
    Section,
)


class MarketSpec(Section):
    """How the market is cleared, priced and settled."""

    model: ModelReference = Field(
        default="ac",
        description=(
            "The model that chooses the awards. `ac`, `lp`, `socp` and `acopf` are models of the grid, and "
            "`two-stage` and `day-ahead` are markets with tables of their own. A curtailment rule such as `pro-rata` "
            "may stand in the market's place."
        ),
    )
    compare: list[ModelReference] = Field(
        default=[],
        description=(
            "Further models that clear each step's bids on the side, as `cosim compare` does. Their awards are "
            "checked but not delivered."
        ),
    )
    coordination: Literal["common", "aggregated", "sequential", "separate", "blind"] = Field(
        default="common",
        description=(
            "How a TSO and several DSOs clear. With `common`, one clearing covers all grids. With `aggregated`, each "
            "DSO sends the TSO only a cost curve for its exchange. With `sequential`, each DSO clears first and "
            "forwards the bids that are left. With `separate`, each operator uses its own bids. With `blind`, the TSO "
            "takes the DSOs' bids and ignores their grids."
        ),
    )
    parameters: dict[str, Any] = Field(
        default={}, description="The arguments of a curtailment rule, or of your own clearing models."
    )
    pricing: PricingReference = Field(
        default="nodal",
        description=(
            "How accepted bids are paid. `nodal` pays the price at the bid's bus, and `pay-as-bid` pays the bid's own "
            "price."
        ),
    )
    pricing_parameters: dict[str, Any] = Field(default={}, description="The arguments of your own pricing rule.")
    interface: Literal["free", "fixed"] = Field(
        default="free",
        description=(
            "With `free`, the awards may change the import from the grid above. With `fixed`, the total active import "
            "stays at its baseline."
        ),
    )
    energy_price_eur_per_mwh: NumberOrSeries = Field(
        default=50.0,
        description=(
            "The price at which a change in the import is settled. It may be negative, and it may come from a file "
            "such as an ENTSO-E export."
        ),
    )
    price_cap_eur_per_mwh: Positive | None = Field(
        default=None, description="The most that a bid may ask in its direction. A dearer bid is cut to this price."
    )
    penalty_eur_per_mwh: NotNegative = Field(
        default=0.0,
        description="The charge on energy that was accepted but not delivered. Such energy is not paid for either.",
    )
    truthful_twin: bool = Field(
        default=True,
        description=(
            "Whether a run with strategic bidders is repeated on the same random draws with everyone truthful, to "
            "show what the strategies cost. That doubles the time, and is skipped with outside simulators."
        ),
    )
    horizon_steps: int = Field(
        default=1,
        ge=1,
        le=MAX_STEPS,
        description=(
            "The number of steps that one auction clears together, from its own step on. No auction looks past the "
            "end of the run."
        ),
    )
    clear_every_steps: int | None = Field(
        default=None,
        ge=1,
        le=MAX_STEPS,
        description=(
            "The number of steps from one auction to the next. It is at most `horizon_steps`, which is also its "
            "default. With 1, the horizon rolls."
        ),
    )
    step_by_step_twin: bool = Field(
        default=True,
        description=(
            "Whether a run with a horizon is repeated on the same random draws with a horizon of one step, to show "
            "what looking ahead gained. That is skipped with outside simulators."
        ),
    )
    risk: Epsilon | None = Field(
        default=None,
        description=(
            "The probability, from 0.0001 to 0.5, with which each voltage or loading limit may break under the "
            "forecast errors. By default the market takes the forecasts as exact."
        ),
    )
    risk_margin: MarginKind = Field(
        default="gaussian",
        description=(
            "How the safety margin of each limit is found. `gaussian` takes the normal quantile in the linearised "
            "grid, `empirical` takes the quantile over AC power flows of drawn errors, and `distribution-free` takes "
            "Cantelli's bound, which holds for any distribution."
        ),
    )
    risk_samples: int = Field(
        default=2000,
        ge=100,
        le=100_000,
        description=(
            "The number of AC power flows behind an `empirical` margin. It must be at least 10 divided by the lowest "
            "risk level."
        ),
    )
    risk_ladder: list[Epsilon] = Field(
        default=[],
        description="Further risk levels that are cleared on the side, so that the report can draw cost against risk.",
    )

    @model_validator(mode="after")
    def _clears_every_step_once(self) -> Self:
        if (self.clear_every_steps or 1) > self.horizon_steps:
            raise ValueError(
                f"clear_every_steps ({self.clear_every_steps}) is above horizon_steps ({self.horizon_steps}), so some "
                "steps would have no auction. Lower it, or raise horizon_steps"
            )
        return self

    def calendar(self, steps: int) -> AuctionCalendar:
        every = self.clear_every_steps or self.horizon_steps
        return AuctionCalendar(steps=steps, horizon_steps=self.horizon_steps, clear_every_steps=every)

    @model_validator(mode="after")
    def _risk_fits_the_model(self) -> Self:
        if self.risk is not None and self.model in (TWO_STAGE, DAY_AHEAD):
            raise ValueError(
                f"the model '{self.model}' has its risk in [{self.model.replace('-', '_')}]. Remove risk here"
            )
        least = min([self.risk or 0.5, *self.risk_ladder])
        if self.risk_margin == "empirical" and self.risk_samples * least < 10:
            raise ValueError(
                f"a risk of {least:g} needs risk_samples of {math.ceil(10 / least)} or more, or another risk_margin"
            )
        return self


class TwoStage(Section):
    """The settings of `market.model = "two-stage"`, in which the DSO cuts back flexibility until its reserve is enough."""

    threshold_mw: Positive = Field(
        default=0.2, description="The reserve, which is how far the import may miss its schedule in either direction."
    )
    risk: Epsilon = Field(
        default=0.05,
        description=(
            "The probability, from 0.0001 to 0.5, with which the import may miss its schedule by more than the reserve."
        ),
    )
    samples: int = Field(
        default=1000,
        ge=100,
        le=100_000,
        description="The number of draws of the errors from which that probability is estimated.",
    )
    cut: float = Field(
        default=0.01,
        ge=0.001,
        le=1,
        description="How much the share of the demand that PV and demand response may cover is lowered in each round.",
    )


class DayAheadBid(Section):
    """A virtual battery, which offers power and energy for a window of hours in the day-ahead market."""

    name: Name = Field(
        description=(
            "The name of the bid. If the bid states no bus and no limits, this names the aggregator from whose "
            "batteries and flexible loads they are derived."
        )
    )
    start: Clock = Field(default="00:00", description="The local time of day at which the window opens.")
    end: Clock = Field(default="24:00", description="The local time of day at which the window closes.")
    bus: int | None = Field(
        default=None, description="The index of the bus. Give it together with at least one of the four limits below."
    )
    charge_mw: NotNegative = Field(default=0.0, description="The most power that the bid may draw beyond its baseline.")
    discharge_mw: NotNegative = Field(
        default=0.0, description="The most power that the bid may give beyond its baseline."
    )
    store_mwh: NotNegative = Field(
        default=0.0, description="The most energy that it may have taken up at any time in the window."
    )
    release_mwh: NotNegative = Field(
        default=0.0, description="The most energy that it may have given out at any time in the window."
    )
    power_reward_eur_per_mw: NotNegative | None = Field(
        default=None, description="This bid's reward for accepted power, in place of the one in `[day_ahead]`."
    )
    energy_reward_eur_per_mwh: NotNegative | None = Field(
        default=None, description="This bid's reward for accepted energy, in place of the one in `[day_ahead]`."
    )

    @model_validator(mode="after")
    def _is_stated_or_derived(self) -> Self:
        if (self.bus is None) == bool(self.charge_mw or self.discharge_mw or self.store_mwh or self.release_mwh):
            raise ValueError("give a bus and its limits, or neither to derive them from the aggregator of this name")
        return self


class DayAheadGenerator(Section):
    """Limits and costs of one generator in the day-ahead market, in place of the grid's limits and `poly_cost`."""

    unit: Name = Field(description="The generator, such as `gen:0` or `ext_grid:0`.")
    min_p_mw: float | None = Field(
        default=None,
        description=(
            "Its least power. If the grid states none either, it is 0, so give the slack a negative one to let the "
            "grid export."
        ),
    )
    max_p_mw: float | None = Field(default=None, description="Its greatest power.")
    quadratic_eur_per_mw2h: NotNegative | None = Field(
        default=None, description="The coefficient of the squared power in its hourly cost."
    )
    linear_eur_per_mwh: float | None = Field(
        default=None, description="The coefficient of the power in its hourly cost."
    )
    fixed_eur_per_h: float | None = Field(
        default=None, description="The part of its hourly cost that does not depend on its power."
    )


class DayAhead(Section):
    """The settings of `market.model = "day-ahead"`, in which the TSO clears the whole day at once."""

    network: Literal["dc", "ac"] = Field(
        default="dc",
        description=(
            "`dc` clears on the DC power flow. `ac` clears again until AC power flows confirm the day, and also holds "
            "the voltage limits, at the risk level `line_risk`."
        ),
    )
    generator_risk: Epsilon = Field(
        default=0.1,
        description=(
            "The probability with which a generator may be asked to pass each of its power limits. Like the next "
            "three, it lies between 0.0001 and 0.5."
        ),
    )
    line_risk: Epsilon = Field(
        default=0.2, description="The probability with which a line's flow may pass its rating, in each direction."
    )
    power_risk: Epsilon = Field(
        default=0.1,
        description=(
            "The probability with which a virtual battery may be asked for more than its accepted power, in each "
            "direction."
        ),
    )
    energy_risk: Epsilon = Field(
        default=0.1,
        description=(
            "The probability with which a virtual battery may be asked for more than its accepted energy, in each "
            "direction."
        ),
    )
    margin: Literal["gaussian", "distribution-free"] = Field(
        default="gaussian",
        description="Whether the safety margins assume normally distributed errors, or hold for any distribution.",
    )
    power_reward_eur_per_mw: NotNegative = Field(
        default=1.0, description="The reward for a virtual battery's accepted power, unless its bid has its own."
    )
    energy_reward_eur_per_mwh: NotNegative = Field(
        default=1.0, description="The reward for a virtual battery's accepted energy, unless its bid has its own."
    )
    reward_exponent: float = Field(
        default=1.0,
        ge=1,
        le=4,
        description=(
            "Each part of a bid earns its full reward times its accepted share to this power. With 2, accepting half "
            "costs a quarter."
        ),
    )
    payback: bool = Field(
        default=False,
        description=(
            "Whether each virtual battery must return its energy, in expectation, within its window. If it need not, "
            "the run also says how much of the saving that duty would leave."
        ),
    )
    bids: list[DayAheadBid] = Field(default=[], description="The virtual batteries.")
    generators: list[DayAheadGenerator] = Field(
        default=[], description="Limits and costs that replace those of the grid's generators."
    )


class Tso(Section):
    """How the TSO asks for the grid's feasible operating region, and which exchanges it orders."""

    region_every_minutes: int = Field(
        default=60, ge=0, description="How often the TSO asks for the region. With 0, it never does."
    )
    region_method: MethodName = Field(
        default="linear",
        description="The method by which the DSO maps the region. In a run, pandapower confirms only `certified` regions.",
    )
    region_tolerance: float = Field(
        default=1e-4,
        ge=0,
        le=0.1,
        description="How far the outline may fall short, as a share of the region's extent. With 0, the outline is exact.",
    )
    risk: Epsilon | None = Field(
        default=None,
        description=(
            "The probability, from 0.0001 to 0.5, with which a PV unit may have less power than the region counts on. "
            "It needs `[uncertainty.pv]`."
        ),
    )
    risk_method: RiskMethod = Field(
        default="quantile",
        description=(
            "How that PV power is found. `quantile` takes the quantile of the error, and `scenario` takes the lowest "
            "of a number of draws that depends on `confidence`."
        ),
    )
    confidence: float = Field(
        default=0.99, gt=0, lt=1, description="The confidence with which the method `scenario` meets the risk level."
    )
    orders: Policy = Field(
        default="none",
        description=(
            "What the TSO orders in each step that has a region. `series` orders the import that the next two keys "
            "give, `change` orders that much more than the baseline, and `random` orders a random point."
        ),
    )
    order_p_mw: OrderSeries | None = Field(
        default=None,
        description=(
            "The ordered active import, or its change. If the key is left out, or a value is `nan`, the active import "
            "stays free."
        ),
    )
    order_q_mvar: OrderSeries | None = Field(
        default=None,
        description=(
            "The ordered reactive import, or its change. If the key is left out, or a value is `nan`, the reactive "
            "import stays free."
        ),
    )

    @model_validator(mode="after")
    def _has_series_if_it_needs_them(self) -> Self:
        if (self.orders in ("series", "change")) == (self.order_p_mw is None and self.order_q_mvar is None):
            raise ValueError('order_p_mw and order_q_mvar go with orders = "series" or "change". Give both or neither')
        return self
