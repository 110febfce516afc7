"""The distribution system operator: it runs the auction, answers the TSO and settles."""

import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from agents.market.bids import Auction, Bid
from agents.market.clearing import clear, make_model
from agents.market.settlement import Pricing, Settlement, meter, settle
from agents.messages import Book, Delivery, Market, Outcome, Plan, Powers, Region, RegionRequest
from network.arrays import Complexes
from network.capability import Capability
from network.formulations.linear_ac import PowerFlowEquations
from network.limits import TOLERANCE
from network.model import GridModel
from network.regions.linear import EmptyRegion, LinearRegion, outline
from network.solvers import SolverError


@dataclass(frozen=True)
class Rules:
    model: str = "ac"
    shadows: Sequence[str] = ()
    pricing: Pricing = "nodal"
    interface_price: float = 0.0
    fixed_interface: bool = False
    hours: float = 1.0


class DSO:
    """Within a step, call `open`, then `region` if asked, `clear` and `settle`. Nothing carries over to the next."""

    auction: Auction
    market: Market

    def __init__(self, grid: GridModel, rules: Rules) -> None:
        self.grid, self.rules = grid, rules
        self._models = {name: make_model(name, grid) for name in (rules.model, *rules.shadows)}
        self._equations = PowerFlowEquations(grid)

    def open(self, forecast: Complexes, books: Iterable[Book]) -> None:
        """`forecast` is each unit's power; the baselines that aggregators declare replace it."""
        grid, bids, units = self.grid, list[Bid](), dict[str, Capability]()
        for book in books:
            bids += book.bids
            units |= book.units
        power = grid.with_injections(forecast, {unit: complex(c.p_mw, c.q_mvar) for unit, c in units.items()})
        # A unit that offers only active power has already kept its bids inside its capability.
        curves = {bid.unit: units[bid.unit] for bid in bids if bid.reactive and bid.unit in units}
        self.auction = Auction(
            grid, grid.injection(power), bids, curves, self.rules.interface_price, self.rules.fixed_interface
        )

    def region(self, request: RegionRequest) -> Region:
        nothing = Powers.of(np.zeros(0))
        if (state := self._equations.solve(self.auction.injection)) is None:
            return Region(request.method, "diverged", nothing)
        try:
            vertices = outline(LinearRegion(state, self.auction.flexibility).support, request.tolerance)
        except EmptyRegion:
            return Region(request.method, "empty", nothing)
        except SolverError:
            return Region(request.method, "failed", nothing)
        return Region(request.method, "found", Powers.of(vertices))

    def clear(self) -> Market:
        self.market = Market(
            list(self.auction.bids), self.rules.model, {name: self._plan(name) for name in self._models}
        )
        return self.market

    def _plan(self, model: str) -> Plan:
        started = time.perf_counter()
        clearing = clear(self._models[model], self.auction)
        seconds = time.perf_counter() - started
        injection = self.auction.injection_with(clearing.accepted)
        if clearing.interface_miss_mw:
            return Plan(clearing, Powers.of(injection), seconds, "fixed interface", clearing.interface_miss_mw)
        return Plan(clearing, Powers.of(injection), seconds, *(self._shortfall(injection) if clearing.excess else ()))

    def _shortfall(self, injection: Complexes) -> tuple[str | None, float | None]:
        """The worst limit left broken, and to first order the MW that would mend it from the best bus."""
        state = self._equations.solve(injection)
        if state is None or state.excess.max() <= TOLERANCE:
            return None, None
        row = int(np.argmax(state.excess))
        effect = float(np.abs(state.limit_gradients(np.array([row])).real).max())
        return str(self.grid.limits.names[row]), float(state.excess[row] / effect) if effect > 1e-9 else None

    def awards(self) -> dict[str, dict[str, float]]:
        """The accepted quantities, by agent and bid."""
        awards: dict[str, dict[str, float]] = defaultdict(dict)
        for bid, accepted in zip(self.market.bids, self.market.plans[self.rules.model].clearing.accepted, strict=True):
            if accepted:
                awards[bid.agent][bid.bid] = float(accepted)
        return dict(awards)

    def settle(self, deliveries: Iterable[Delivery]) -> Settlement:
        clearing = self.market.plans[self.rules.model].clearing
        changes = {d.unit: complex(d.p_mw - d.baseline_p_mw, d.q_mvar - d.baseline_q_mvar) for d in deliveries}
        delivered = meter(self.auction, clearing.accepted, changes)
        return settle(self.auction, clearing, delivered, self.rules.hours, self.rules.pricing)

    def outcomes(self, settlement: Settlement) -> dict[str, list[Outcome]]:
        outcomes = defaultdict(list)
        accepted = self.market.plans[self.rules.model].clearing.accepted
        for k in np.flatnonzero(accepted):
            bid, figures = (
                self.market.bids[k],
                (accepted, settlement.delivered, settlement.price, settlement.payment_eur),
            )
            outcomes[bid.agent].append(Outcome(bid.bid, *(float(figure[k]) for figure in figures)))
        return dict(outcomes)

    def export_state(self) -> dict[str, Any]:
        return {}

    def restore_state(self, state: dict[str, Any]) -> None:
        """There is none between steps."""
