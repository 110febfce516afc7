"""The distribution system operator: it runs the auction, answers the TSO and settles."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from agents.market.auction import NodalAuction, offered_range, uncertain_dispatch
from agents.market.bids import Bid
from agents.market.clearing import NodalModel, clear, make_model
from agents.market.market_power import market_power
from agents.market.regions import problem_of
from agents.market.result import NEGLIGIBLE_VIOLATION
from agents.market.risk import AtRisk, Risk, RiskMarket
from agents.market.settlement import Pricing, Settlement, meter, settle
from agents.messages import (
    ActivationRequest,
    BidSubmission,
    ClearedDispatch,
    Delivery,
    MarketResult,
    Outcome,
    Powers,
    Region,
    RegionRequest,
)
from network.arrays import Complexes, Floats
from network.capability import Capability
from network.model import GridModel
from network.powerflow.batch import BatchPowerFlow
from network.regions.chance import ChanceConstrainedRegion
from network.regions.methods import default_settings, map_region
from network.regions.problem import RegionProblem
from network.taps import TapSchedule
from network.uncertainty.errors import Uncertainty
from network.uncertainty.streams import stream


@dataclass(frozen=True)
class MarketRules:
    model: str = "ac"
    compared_models: Sequence[str] = ()
    pricing: Pricing = "nodal"
    interface_price: float = 0.0
    fixed_interface: bool = False
    hours: float = 1.0
    risk: Risk | None = None
    penalty_eur_per_mwh: float = 0.0


class DSO:
    """Within a step, call `open`, then `region` if asked, `clear` and `settle`. Only compiled models carry over."""

    auction: NodalAuction
    market: MarketResult
    unit_power: Complexes  # as forecast and declared

    def __init__(
        self,
        grid: GridModel,
        rules: MarketRules,
        uncertainty: Uncertainty | None = None,
        seed: int = 0,
        builders: Mapping[str, Callable[[GridModel], NodalModel]] | None = None,
        taps: TapSchedule | None = None,
    ) -> None:
        """`builders` make the models that need more than a name and a grid."""
        self.rules = rules
        self.uncertainty = uncertainty
        self._seed = seed
        self._builders = builders or {}
        self._taps = taps or TapSchedule(grid)
        self._adopt(self._taps.grid_at(0))

    def _adopt(self, grid: GridModel) -> None:
        rules = self.rules
        self.grid = grid
        names = rules.model, *rules.compared_models
        self.models = {name: self._builders.get(name, partial(make_model, name))(grid) for name in names}
        self._risk_market = RiskMarket(rules.risk, grid.derived(BatchPowerFlow)) if rules.risk else None

    def open(self, step: int, forecast: Complexes, submissions: Iterable[BidSubmission]) -> None:
        """`forecast` is each unit's power; the baselines that aggregators declare replace it."""
        bids: list[Bid] = []
        units: dict[str, Capability] = {}
        for submission in submissions:
            bids += submission.bids
            units |= submission.units
        power = self.grid.with_injections(forecast, {unit: complex(c.p_mw, c.q_mvar) for unit, c in units.items()})
        if (grid := self._taps.grid_at(step).with_generation(power)) is not self.grid:
            self._adopt(grid)
        self._step = step
        self._declared = units
        self.unit_power = power
        # A unit that offers only active power has already kept its bids inside its capability.
        curves = {bid.unit: units[bid.unit] for bid in bids if bid.reactive and bid.unit in units}
        errors = self.uncertainty
        uncertain = uncertain_dispatch(grid, errors, step, forecast, units, offered_range(bids)) if errors else None
        self.auction = NodalAuction(
            grid,
            grid.injection(power),
            bids,
            curves,
            self.rules.interface_price,
            self.rules.fixed_interface,
            uncertain=uncertain,
        )

    def region_problem(self) -> RegionProblem:
        return problem_of(self.auction, self._declared, self.unit_power)

    def region(self, request: RegionRequest) -> Region:
        problem = self.region_problem()
        at_risk = None
        if request.risk and self.uncertainty and problem.units:
            errors = self.uncertainty.groups["pv"]
            rng = stream(self._seed, f"region/{self._step}")
            at_risk = ChanceConstrainedRegion(problem, errors, errors.distributions[self._step], request.risk, rng)
            problem = at_risk.problem
        settings = replace(default_settings(request.method), tolerance=request.tolerance, seed=self._seed)
        mapped = map_region(problem, request.method, settings)
        state = self.auction.baseline
        baseline = np.array([state.interface if state else complex(np.nan, np.nan)]).view(float)
        region = Region(
            mapped.status, mapped.detail, Powers.of(mapped.points), [], baseline, confirmed=mapped.confirmed
        )
        if outline := mapped.outline:
            availability = at_risk.test(outline, by_power_flow=False)["setpoints"].value if at_risk else None
            return replace(region, edge_limits=outline.edge_limits(self.grid), availability=availability)
        return region

    def clear(self, order: ActivationRequest | None = None) -> MarketResult:
        if order:
            p_mw, q_mvar = (None if np.isnan(part) else float(part) for part in order.ordered)
            self.auction = replace(self.auction, order=(p_mw, q_mvar))
        plans = {}
        ladder = {}
        level = self.rules.risk.epsilon if self.rules.risk else None
        for name in self.models:
            started = time.perf_counter()
            levels = self._clear(name)
            plans[name] = self._plan(levels.pop(level), time.perf_counter() - started)
            if name == self.rules.model:
                ladder = {f"{other:g}" if other else "none": self._plan(found, 0.0) for other, found in levels.items()}
        forecast = Powers.of(self.auction.injection)
        rows = {"market_power": market_power(self.auction, plans[self.rules.model].clearing)}
        self.market = MarketResult(
            list(self.auction.bids), self.rules.model, plans, forecast, dict(sorted(ladder.items())), rows
        )
        return self.market

    def _clear(self, name: str) -> dict[float | None, AtRisk]:
        if self._risk_market is None:
            return {None: AtRisk(clear(self.models[name], self.auction))}
        draws = partial(stream, self._seed, f"margins/{self._step}")
        return self._risk_market.clear(
            self.models[name], self.auction, name in ("ac", "acopf"), draws, name == self.rules.model
        )

    def _plan(self, found: AtRisk, seconds: float) -> ClearedDispatch:
        auction = self.auction
        clearing = found.clearing
        injection = auction.injection_with(clearing.accepted)
        limit, lack_mw = self._shortfall(clearing.accepted, found.margin) if clearing.excess else (None, None)
        if clearing.interface_miss_mva and not clearing.excess:
            limit = "fixed interface" if auction.order == (None, None) else "TSO's order"
            lack_mw = clearing.interface_miss_mva
        award = Powers.of(auction.at_units @ clearing.accepted) if auction.uncertain else None
        margin = found.margin if isinstance(found.margin, np.ndarray) else None
        rules = self.rules
        in_full = (
            settle(auction, clearing, clearing.accepted, rules.hours, rules.pricing) if rules.compared_models else None
        )
        return ClearedDispatch(
            clearing=clearing,
            injection=Powers.of(injection),
            seconds=seconds,
            shortfall_limit=limit,
            shortfall_mw=lack_mw,
            award=award,
            margin=margin,
            payments_eur=float(in_full.payment_eur.sum()) if in_full else None,
        )

    def _shortfall(self, accepted: Floats, margin: Floats | float) -> tuple[str | None, float | None]:
        """The worst limit left broken, and to first order the MW that would mend it from the best bus."""
        state = self.auction.state_with(accepted)
        if state is None or (excess := state.excess + margin).max() <= NEGLIGIBLE_VIOLATION:
            return None, None
        row = int(np.argmax(excess))
        effect = float(np.abs(state.limit_gradients(np.array([row])).real).max())
        return str(self.grid.limits.names[row]), float(excess[row] / effect) if effect > 1e-9 else None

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
        return settle(
            self.auction, clearing, delivered, self.rules.hours, self.rules.pricing, self.rules.penalty_eur_per_mwh
        )

    def outcomes(self, settlement: Settlement) -> dict[str, list[Outcome]]:
        outcomes = defaultdict(list)
        accepted = self.market.plans[self.rules.model].clearing.accepted
        figures = accepted, settlement.delivered, settlement.price, settlement.payment_eur
        for k in np.flatnonzero(accepted):
            bid = self.market.bids[k]
            (quantity, delivered, price, payment) = (float(figure[k]) for figure in figures)
            outcomes[bid.agent].append(Outcome(bid.bid, quantity, delivered, price, payment, bid.reactive))
        return dict(outcomes)

    def export_state(self) -> dict[str, Any]:
        models = {name: model.export_state() for name, model in self.models.items() if hasattr(model, "export_state")}
        return {"step": self._step, "models": models}

    def restore_state(self, state: dict[str, Any]) -> None:
        self._adopt(self._taps.grid_at(state["step"]))
        for name, model in self.models.items():
            if hasattr(model, "restore_state"):
                model.restore_state(state["models"][name])
