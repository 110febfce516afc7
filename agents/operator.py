"""What the wiring asks of whoever runs a market."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from agents.coordination.operators import ZoneOperators
from agents.market.calendar import AuctionCalendar
from agents.market.clearing import ModelTraits
from agents.market.risk import Risk
from agents.market.settlement import Settlement
from agents.market.taps import TapRules
from agents.messages import (
    ActivationRequest,
    Award,
    BidSubmission,
    Delivery,
    MarketResult,
    Outcome,
    Region,
    RegionRequest,
)
from network.arrays import Complexes
from network.inverter_curves import InverterCurves
from network.outages import SecurityRules
from network.schedule import Settings


@dataclass(frozen=True, kw_only=True)
class MarketRules:
    """What others may know of a market. The names are for tables and messages, and decide nothing."""

    model: str
    traits: ModelTraits
    pricing: str
    energy_prices: Sequence[float]  # EUR/MWh for a change in the import, by step
    calendar: AuctionCalendar
    hours: float = 1.0
    compared_models: Sequence[str] = ()
    fixed_interface: bool = False
    risk: Risk | None = None
    curves: InverterCurves | None = None
    taps: TapRules | None = None
    security: SecurityRules | None = None
    zone_operators: ZoneOperators | None = None  # where a TSO and DSOs each clear their own grid
    penalty_eur_per_mwh: float = 0.0
    has_recourse: bool = False  # whether awards follow what is measured in their step

    def steps_opened_at(self, step: int) -> range:
        """The steps whose forecasts the operator gets in this one."""
        return self.calendar.auctioned_at(step) or range(step, step + 1)


class MarketOperator(Protocol):
    """In each step the wiring calls `open`, `region` if asked, `clear`, `activate`, `settle` and `outcomes`.

    Only `activate` sees measurements, and only with `rules.has_recourse`. So no clearing can know the future.
    """

    rules: MarketRules

    def open(self, step: int, forecasts: Complexes, submissions: Sequence[BidSubmission]) -> None:
        """Begin a step.

        Args:
            step: Its number.
            forecasts: MW + j Mvar with pandapower's signs, as `rules.steps_opened_at(step)` by units.
            submissions: The bids that have arrived in time, and the baselines that were declared.
        """

    def region(self, request: RegionRequest) -> Region | None:
        """The exchanges that the step's bids can reach; None if this market has no bids for single steps."""

    def clear(self, request: ActivationRequest | None) -> MarketResult:
        """The step's plan, which holds the import that the TSO has ordered, if it has."""

    def activate(self, measured: Complexes | None) -> dict[str, Award]:
        """What each agent is to do, by its name. `measured` is each unit's power before any award."""

    def settle(self, deliveries: Sequence[Delivery], settings: Settings = ()) -> Settlement:
        """Meter the step's bids, and pay them in EUR. `settings` are where the step has left the grid's controls."""

    def outcomes(self, settlement: Settlement) -> dict[str, list[Outcome]]:
        """What each agent hears of that, by its name."""

    def export_state(self) -> dict[str, Any]:
        """What it needs to go on after this step, as JSON."""

    def restore_state(self, state: dict[str, Any]) -> None: ...
