"""The distribution system operator: it runs the auction, answers the TSO and settles."""

import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from agents.market.auction import NodalAuction, offered_range, uncertain_dispatch
from agents.market.bids import Bid
from agents.market.clearing import ModelChoice, clear
from agents.market.market_power import market_power
from agents.market.pricing import CheckedPricing
from agents.market.regions import problem_of
from agents.market.result import NEGLIGIBLE_VIOLATION
from agents.market.risk import AtRisk, RiskMarket
from agents.market.settlement import Settlement, meter, settle
from agents.messages import (
    ActivationRequest,
    Award,
    BidSubmission,
    ClearedDispatch,
    Delivery,
    MarketResult,
    Outcome,
    Powers,
    Region,
    RegionRequest,
)
from agents.operator import MarketRules
from network.arrays import Complexes, Floats
from network.capability import Capability
from network.model import GridModel
from network.powerflow.batch import BatchPowerFlow
from network.regions.chance import ChanceConstrainedRegion
from network.regions.methods import default_settings, map_region
from network.regions.problem import RegionProblem
from network.schedule import GridSchedule
from network.uncertainty.errors import Uncertainty
from network.uncertainty.streams import stream


class DSO:
    """The `MarketOperator` who holds an auction in each step. Only its models and pricing rules remember anything."""

    auction: NodalAuction
    market: MarketResult

    def __init__(
        self,
        schedule: GridSchedule,
        rules: MarketRules,
        choices: Sequence[ModelChoice],
        pricing: Mapping[str, CheckedPricing],
        uncertainty: Uncertainty | None = None,
        seed: int = 0,
    ) -> None:
        """`choices` are the model that drives the day and those that are compared. Each has a `pricing` of its own."""
        self.rules = rules
        self.uncertainty = uncertainty
        self._seed = seed
        self._choices = {choice.name: choice for choice in choices}
        self._pricing = pricing
        self._schedule = schedule
        self._adopt(schedule.grid_at(0))

    def _adopt(self, grid: GridModel) -> None:
        risk = self.rules.risk
        self.grid = grid
        self.models = {name: choice.make(grid) for name, choice in self._choices.items()}
        self._risk_market = RiskMarket(risk, grid.derived(BatchPowerFlow)) if risk else None

    def open(self, step: int, forecasts: Complexes, submissions: Sequence[BidSubmission]) -> None:
        """The baselines that aggregators declare replace the forecast."""
        [forecast] = forecasts
        bids: list[Bid] = []
        units: dict[str, Capability] = {}
        for submission in submissions:
            bids += submission.bids
            units |= submission.units
        power = self.grid.with_injections(forecast, {unit: complex(c.p_mw, c.q_mvar) for unit, c in units.items()})
        # A unit that offers only active power has already kept its bids inside its capability.
        curves = {bid.unit: units[bid.unit] for bid in bids if bid.reactive and bid.unit in units}
        self.open_auction(step, power, bids, curves)
        self._declared = units
        if errors := self.uncertainty:
            uncertain = uncertain_dispatch(self.grid, errors, step, forecast, units, offered_range(bids))
            self.auction = replace(self.auction, uncertain=uncertain)

    def open_auction(
        self,
        step: int,
        unit_power: Complexes,
        bids: Sequence[Bid],
        capabilities: Mapping[str, Capability],
        carriers: Mapping[str, str] | None = None,
    ) -> None:
        """`open` for bids that come from no aggregator. The arguments are those of `NodalAuction`."""
        if (grid := self._schedule.grid_at(step).with_generation(unit_power)) is not self.grid:
            self._adopt(grid)
        self._step = step
        self.auction = NodalAuction(
            grid=grid,
            unit_power=unit_power,
            bids=bids,
            capabilities=capabilities,
            interface_price=self.rules.energy_prices[step],
            fixed_interface=self.rules.fixed_interface,
            carriers=carriers or {},
            step=step,
            hours=self.rules.hours,
            settings=self._schedule.at(step),
        )

    def region_problem(self) -> RegionProblem:
        return problem_of(self.auction, self._declared)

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

    def clear(self, request: ActivationRequest | None) -> MarketResult:
        if request:
            p_mw, q_mvar = (None if np.isnan(part) else float(part) for part in request.ordered)
            self.auction = replace(self.auction, order=(p_mw, q_mvar))
        auction = self.auction
        plans = {}
        ladder = {}
        level = self.rules.risk.epsilon if self.rules.risk else None
        for name in self.models:
            started = time.perf_counter()
            levels = self._clear(name)
            plan = self._plan(levels.pop(level), time.perf_counter() - started)
            accepted = plan.clearing.accepted
            prices = self._pricing[name].prices(auction, plan.clearing)
            plans[name] = replace(
                plan, payments_eur=float(settle(auction, accepted, accepted, prices).payment_eur.sum())
            )
            if name == self.rules.model:
                self._prices = prices
                ladder = {f"{other:g}" if other else "none": self._plan(found, 0.0) for other, found in levels.items()}
        self.market = MarketResult(
            bids=list(auction.bids),
            model=self.rules.model,
            plans=plans,
            forecast=Powers.of(auction.unit_power),
            ladder=dict(sorted(ladder.items())),
            rows={"market_power": market_power(auction, plans[self.rules.model].clearing)},
        )
        return self.market

    def _clear(self, name: str) -> dict[float | None, AtRisk]:
        if self._risk_market is None:
            return {None: AtRisk(clear(self.models[name], self.auction))}
        draws = partial(stream, self._seed, f"margins/{self._step}")
        follow = self._choices[name].traits.exact_ac
        return self._risk_market.clear(self.models[name], self.auction, follow, draws, name == self.rules.model)

    def _plan(self, found: AtRisk, seconds: float) -> ClearedDispatch:
        auction = self.auction
        clearing = found.clearing
        limit = None
        lack_mw = None
        if clearing.excess:
            limit, lack_mw = self._shortfall(clearing.accepted, found.margin)
        elif clearing.interface_miss_mva:
            limit = "fixed interface" if auction.order == (None, None) else "TSO's order"
            lack_mw = clearing.interface_miss_mva
        return ClearedDispatch(
            clearing=clearing,
            unit_power=Powers.of(auction.unit_power_with(clearing.accepted)),
            seconds=seconds,
            shortfall_limit=limit,
            shortfall_mw=lack_mw,
            award=Powers.of(auction.at_units @ clearing.accepted) if auction.uncertain else None,
            margin=found.margin if isinstance(found.margin, np.ndarray) else None,
        )

    def _shortfall(self, accepted: Floats, margin: Floats | float) -> tuple[str | None, float | None]:
        """The worst limit left broken, and to first order the MW that would mend it from the best bus."""
        state = self.auction.state_with(accepted)
        if state is None or (excess := state.excess + margin).max() <= NEGLIGIBLE_VIOLATION:
            return None, None
        row = int(np.argmax(excess))
        effect = float(np.abs(state.limit_gradients(np.array([row])).real).max())
        return str(self.grid.limits.names[row]), float(excess[row] / effect) if effect > 1e-9 else None

    @property
    def _accepted(self) -> Floats:
        return self.market.plans[self.rules.model].clearing.accepted

    def activate(self, measured: Complexes | None) -> dict[str, Award]:
        awards: dict[str, Award] = defaultdict(Award)
        for bid, accepted in zip(self.market.bids, self._accepted, strict=True):
            if accepted:
                awards[bid.agent].accepted[bid.bid] = float(accepted)
        return dict(awards)

    def settle(self, deliveries: Sequence[Delivery]) -> Settlement:
        changes = {d.unit: complex(d.p_mw - d.baseline_p_mw, d.q_mvar - d.baseline_q_mvar) for d in deliveries}
        delivered = meter(self.auction, self._accepted, changes)
        return settle(self.auction, self._accepted, delivered, self._prices, self.rules.penalty_eur_per_mwh)

    def outcomes(self, settlement: Settlement) -> dict[str, list[Outcome]]:
        outcomes = defaultdict(list)
        for k in np.flatnonzero(self._accepted):
            bid = self.market.bids[k]
            outcome = Outcome(
                bid=bid.bid,
                accepted=float(self._accepted[k]),
                delivered=float(settlement.delivered[k]),
                price=float(settlement.price[k]),
                payment_eur=float(settlement.payment_eur[k]),
                reactive=bid.reactive,
            )
            outcomes[bid.agent].append(outcome)
        return dict(outcomes)

    def export_state(self) -> dict[str, Any]:
        models = {name: model.export_state() for name, model in self.models.items() if hasattr(model, "export_state")}
        pricing = {name: rule.export_state() for name, rule in self._pricing.items()}
        return {"step": self._step, "models": models, "pricing": pricing}

    def restore_state(self, state: dict[str, Any]) -> None:
        self._adopt(self._schedule.grid_at(state["step"]))
        for name, model in self.models.items():
            if hasattr(model, "restore_state"):
                model.restore_state(state["models"][name])
        for name, remembered in state.get("pricing", {}).items():  # an earlier release noted none
            self._pricing[name].restore_state(remembered)
