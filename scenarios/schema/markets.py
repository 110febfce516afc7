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
    model: ModelReference = "ac"
    compare: list[ModelReference] = []
    coordination: Literal["common", "aggregated", "sequential", "separate", "blind"] = "common"
    parameters: dict[str, Any] = {}
    pricing: PricingReference = "nodal"
    pricing_parameters: dict[str, Any] = {}
    interface: Literal["free", "fixed"] = "free"
    energy_price_eur_per_mwh: NumberOrSeries = 50.0
    price_cap_eur_per_mwh: Positive | None = None
    penalty_eur_per_mwh: NotNegative = 0.0
    truthful_twin: bool = True
    horizon_steps: int = Field(default=1, ge=1, le=MAX_STEPS)
    clear_every_steps: int | None = Field(default=None, ge=1, le=MAX_STEPS)
    step_by_step_twin: bool = True
    risk: Epsilon | None = None
    risk_margin: MarginKind = "gaussian"
    risk_samples: int = Field(default=2000, ge=100, le=100_000)
    risk_ladder: list[Epsilon] = []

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
    threshold_mw: Positive = 0.2
    risk: Epsilon = 0.05
    samples: int = Field(default=1000, ge=100, le=100_000)
    cut: float = Field(default=0.01, ge=0.001, le=1)


class DayAheadBid(Section):
    name: Name
    start: Clock = "00:00"
    end: Clock = "24:00"
    bus: int | None = None
    charge_mw: NotNegative = 0.0
    discharge_mw: NotNegative = 0.0
    store_mwh: NotNegative = 0.0
    release_mwh: NotNegative = 0.0
    power_reward_eur_per_mw: NotNegative | None = None
    energy_reward_eur_per_mwh: NotNegative | None = None

    @model_validator(mode="after")
    def _is_stated_or_derived(self) -> Self:
        if (self.bus is None) == bool(self.charge_mw or self.discharge_mw or self.store_mwh or self.release_mwh):
            raise ValueError("give a bus and its limits, or neither to derive them from the aggregator of this name")
        return self


class DayAheadGenerator(Section):
    unit: Name
    min_p_mw: float | None = None
    max_p_mw: float | None = None
    quadratic_eur_per_mw2h: NotNegative | None = None
    linear_eur_per_mwh: float | None = None
    fixed_eur_per_h: float | None = None


class DayAhead(Section):
    network: Literal["dc", "ac"] = "dc"
    generator_risk: Epsilon = 0.1
    line_risk: Epsilon = 0.2
    power_risk: Epsilon = 0.1
    energy_risk: Epsilon = 0.1
    margin: Literal["gaussian", "distribution-free"] = "gaussian"
    power_reward_eur_per_mw: NotNegative = 1.0
    energy_reward_eur_per_mwh: NotNegative = 1.0
    reward_exponent: float = Field(default=1.0, ge=1, le=4)
    payback: bool = False
    bids: list[DayAheadBid] = []
    generators: list[DayAheadGenerator] = []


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
