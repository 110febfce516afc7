"""The distribution system operator: it runs the auction, answers the TSO and settles."""

import time
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from agents.market.auction import NodalAuction, offered_range, uncertain_dispatch
from agents.market.bids import Bid
from agents.market.clearing import ModelChoice, clear
from agents.market.curve_response import foresee_curves, with_response
from agents.market.market_power import market_power
from agents.market.outage_security import OutageSecure
from agents.market.pricing import CheckedPricing
from agents.market.regions import problem_of
from agents.market.result import NodalClearing
from agents.market.risk import AtRisk, RiskMarket, Solve
from agents.market.settlement import Settlement, meter, settle
from agents.market.taps import TapPlanner
from agents.market.trials import Trial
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
    new_outcome,
)
from agents.operator import MarketRules
from agents.plans import plan_of
from network.arrays import Complexes, Floats
from network.capability import Capability
from network.model import GridModel
from network.regions.chance import ChanceConstrainedRegion
from network.regions.methods import default_settings, map_region
from network.regions.problem import RegionProblem
from network.schedule import GridSchedule, Settings
from network.uncertainty.errors import Uncertainty
from network.uncertainty.streams import stream


@dataclass(frozen=True)
class ModelResult:
    """One model's clearing of the auctions that are held together. The lists are by auction."""

    auctions: Sequence[NodalAuction]  # with the taps that it has foreseen or chosen
    found: list[AtRisk]
    prices: list[Floats | None]  # by bid; None pays as bid
    seconds: float
    ladder: dict[str, list[AtRisk]]


class BaseDSO(ABC):
    """The `MarketOperator` of a local market, whichever steps its auctions clear."""

    auction: NodalAuction  # of the step at hand
    market: MarketResult
    models: Mapping[str, Any]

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
        self._risk_market = RiskMarket(rules.risk, seed) if rules.risk else None
        self._taps = TapPlanner(rules.taps, schedule.variants, rules.curves) if rules.taps else None
        self._make_models(schedule.grid_at(0))
        self._outage_secure = {
            choice.name: OutageSecure(choice.make_for_horizon(schedule.grid), rules.security)
            for choice in choices
            if rules.security and choice.make_for_horizon and choice.traits.predicts_state
        }

    @abstractmethod
    def _make_models(self, grid: GridModel) -> None: ...

    def _auction_of(
        self,
        step: int,
        unit_power: Complexes,
        bids: Sequence[Bid],
        capabilities: Mapping[str, Capability],
        carriers: Mapping[str, str] | None = None,
    ) -> NodalAuction:
        settings = self._schedule.at(step)
        if self._taps and self.rules.taps:
            settings = self.rules.taps.changers.at(self._taps.positions, settings)
        return NodalAuction(
            grid=self._schedule.variants.under(settings).with_generation(unit_power),
            unit_power=unit_power,
            bids=bids,
            capabilities=capabilities,
            interface_price=self.rules.energy_prices[step],
            fixed_interface=self.rules.fixed_interface,
            carriers=carriers or {},
            step=step,
            hours=self.rules.hours,
            settings=settings,
        )

    def _declared_auction(
        self,
        step: int,
        forecast: Complexes,
        bids: Sequence[Bid],
        units: Mapping[str, Capability],
        with_errors: bool = True,
    ) -> NodalAuction:
        """The baselines that aggregators declare replace the forecast."""
        declared = {unit: complex(curve.p_mw, curve.q_mvar) for unit, curve in units.items()}
        # A unit that offers only active power has already kept its bids inside its capability.
        curves = {bid.unit: units[bid.unit] for bid in bids if bid.reactive and bid.unit in units}
        auction = self._auction_of(step, self._schedule.grid.with_injections(forecast, declared), bids, curves)
        if with_errors and (errors := self.uncertainty):
            uncertain = uncertain_dispatch(auction.grid, errors, step, forecast, units, offered_range(bids))
            return replace(auction, uncertain=uncertain)
        return auction

    def _before_awards(self, auction: NodalAuction) -> NodalAuction:
        """With the controls where they would settle without a clearing."""
        auction = self._taps.before_awards(auction) if self._taps else auction
        return with_response(self.rules.curves, auction, np.zeros(len(auction.bids))) if self.rules.curves else auction

    @abstractmethod
    def offered(self) -> tuple[NodalAuction, Mapping[str, Capability]]:
        """The bids that the step at hand can take, and the units as declared."""

    def region_problem(self) -> RegionProblem:
        return problem_of(*self.offered())

    def region(self, request: RegionRequest) -> Region:
        offered, declared = self.offered()
        problem = problem_of(offered, declared)
        step = self.auction.step
        at_risk = None
        if request.risk and self.uncertainty and problem.units:
            errors = self.uncertainty.groups["pv"]
            rng = stream(self._seed, f"region/{step}")
            at_risk = ChanceConstrainedRegion(problem, errors, errors.distributions[step], request.risk, rng)
            problem = at_risk.problem
        settings = replace(default_settings(request.method), tolerance=request.tolerance, seed=self._seed)
        mapped = map_region(problem, request.method, settings)
        state = offered.baseline
        baseline = np.array([state.interface if state else complex(np.nan, np.nan)]).view(float)
        region = Region(
            mapped.status, mapped.detail, Powers.of(mapped.points), [], baseline, confirmed=mapped.confirmed
        )
        if outline := mapped.outline:
            availability = at_risk.test(outline, by_power_flow=False)["setpoints"].value if at_risk else None
            return replace(region, edge_limits=outline.edge_limits(self.auction.grid), availability=availability)
        return region

    def _take_order(self, request: ActivationRequest | None) -> None:
        if request:
            p_mw, q_mvar = (None if np.isnan(part) else float(part) for part in request.ordered)
            self.auction = replace(self.auction, order=(p_mw, q_mvar))

    def _run_model(self, name: str, solve: Solve, auctions: Sequence[NodalAuction]) -> ModelResult:
        def at_each_level(under: Sequence[NodalAuction]) -> Trial[dict[float | None, list[AtRisk]]]:
            if self._risk_market:
                follow = self._choices[name].traits.exact_ac
                levels = self._risk_market.clear(solve, under, follow, name == self.rules.model)
            else:
                levels = {None: [AtRisk(clearing) for clearing in solve(under)]}
            return Trial(under, [own.clearing for own in levels[epsilon]], levels)

        epsilon = self.rules.risk.epsilon if self.rules.risk else None
        started = time.perf_counter()
        attempt = partial(foresee_curves, self.rules.curves, at_each_level) if self.rules.curves else at_each_level
        trial = self._taps.clear(attempt, auctions) if self._taps else attempt(auctions)
        seconds = time.perf_counter() - started
        auctions = trial.auctions
        levels = trial.found
        found = levels.pop(epsilon)
        prices = [
            self._pricing[name].prices(auction, own.clearing) for auction, own in zip(auctions, found, strict=True)
        ]
        ladder = {f"{level:g}" if level else "none": other for level, other in levels.items()}
        return ModelResult(auctions, found, prices, seconds, dict(sorted(ladder.items())))

    def _market_result(
        self, auction: NodalAuction, period: int, results: Mapping[str, ModelResult], payments_eur: Mapping[str, float]
    ) -> MarketResult:
        """`period` is the place of `auction` in the results. The first has the clearing's time."""
        driver = results[self.rules.model]
        chooses_taps = bool(self.rules.taps and self.rules.taps.is_optimised)

        def plan(result: ModelResult, found: Sequence[AtRisk]) -> ClearedDispatch:
            own = result.auctions[period]
            return replace(plan_of(own, found[period]), settings=own.settings if chooses_taps else None)

        return MarketResult(
            bids=list(auction.bids),
            model=self.rules.model,
            plans={
                name: replace(
                    plan(own, own.found), seconds=0.0 if period else own.seconds, payments_eur=payments_eur[name]
                )
                for name, own in results.items()
            },
            forecast=Powers.of(auction.unit_power),
            ladder={level: plan(driver, found) for level, found in driver.ladder.items()},
            rows={"market_power": market_power(driver.auctions[period], driver.found[period].clearing)},
        )

    def _observe(self, settings: Settings) -> None:
        if self._taps and self.rules.taps:
            self._taps.observe(self.auction.step, self.rules.taps.changers.positions_in(settings))

    @property
    def _accepted(self) -> Floats:
        return self.market.plans[self.rules.model].clearing.accepted

    def _metered(self, deliveries: Sequence[Delivery]) -> Floats:
        changes = {d.unit: complex(d.p_mw - d.baseline_p_mw, d.q_mvar - d.baseline_q_mvar) for d in deliveries}
        return meter(self.auction, self._accepted, changes)

    def outcomes(self, settlement: Settlement) -> dict[str, list[Outcome]]:
        outcomes = defaultdict(list)
        for k in np.flatnonzero((self._accepted != 0) | (settlement.payment_eur != 0)):
            bid = self.market.bids[k]
            outcome = new_outcome(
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
        taps = {"taps": [self._taps.positions, self._taps.moves_today]} if self._taps else {}
        return {"step": self.auction.step, "models": models, "pricing": pricing, **taps}

    def restore_state(self, state: dict[str, Any]) -> None:
        self._make_models(self._schedule.grid_at(state["step"]))
        if self._taps:
            positions, self._taps.moves_today = state["taps"]
            self._taps.positions = tuple(positions)
        for name, model in self.models.items():
            if hasattr(model, "restore_state"):
                model.restore_state(state["models"][name])
        for name, remembered in state.get("pricing", {}).items():  # an earlier release noted none
            self._pricing[name].restore_state(remembered)


class DSO(BaseDSO):
    """It clears each step alone. Only its models and pricing rules remember anything."""

    def _make_models(self, grid: GridModel) -> None:
        self.grid = grid
        self.models = {name: choice.make(grid) for name, choice in self._choices.items()}

    def open(self, step: int, forecasts: Complexes, submissions: Sequence[BidSubmission]) -> None:
        [forecast] = forecasts
        bids = [bid for submission in submissions for bid in submission.bids]
        self._declared = {unit: curve for submission in submissions for unit, curve in submission.units.items()}
        self._hold(self._declared_auction(step, forecast, bids, self._declared))

    def open_auction(
        self,
        step: int,
        unit_power: Complexes,
        bids: Sequence[Bid],
        capabilities: Mapping[str, Capability],
        carriers: Mapping[str, str] | None = None,
    ) -> None:
        """`open` for bids that come from no aggregator. The arguments are those of `NodalAuction`."""
        self._hold(self._auction_of(step, unit_power, bids, capabilities, carriers))

    def _hold(self, auction: NodalAuction) -> None:
        if auction.grid is not self.grid and not self._taps:
            self._make_models(auction.grid)
        self.auction = auction

    def offered(self) -> tuple[NodalAuction, Mapping[str, Capability]]:
        return self._before_awards(self.auction), self._declared

    def _solve(self, name: str, auctions: Sequence[NodalAuction]) -> list[NodalClearing]:
        [auction] = auctions
        model = self._choices[name].make(auction.grid) if self._taps else self.models[name]
        intact = clear(model, auction)
        return [self._outage_secure[name].secured(auction, intact) if name in self._outage_secure else intact]

    def clear(self, request: ActivationRequest | None) -> MarketResult:
        self._take_order(request)
        auction = self.auction
        results = {name: self._run_model(name, partial(self._solve, name), [auction]) for name in self.models}
        payments_eur = {}
        for name, result in results.items():
            accepted = result.found[0].clearing.accepted
            payments_eur[name] = float(self._settled(name, accepted, accepted, result.prices[0]).payment_eur.sum())
        [self._prices] = results[self.rules.model].prices
        self.market = self._market_result(auction, 0, results, payments_eur)
        return self.market

    def _settled(self, model: str, accepted: Floats, delivered: Floats, prices: Floats | None) -> Settlement:
        if not self._choices[model].traits.compensated:
            return Settlement.unpaid(delivered)
        return settle(self.auction, accepted, delivered, prices, self.rules.penalty_eur_per_mwh)

    def activate(self, measured: Complexes | None) -> dict[str, Award]:
        awards: dict[str, Award] = defaultdict(Award)
        envelopes = self.market.plans[self.rules.model].clearing.unit_envelopes
        for bid, accepted in zip(self.market.bids, self._accepted.tolist(), strict=True):
            if accepted:
                awards[bid.agent].accepted[bid.bid] = float(accepted)
            if bid.unit in envelopes:
                awards[bid.agent].envelopes[bid.unit] = envelopes[bid.unit]
        return dict(awards)

    def settle(self, deliveries: Sequence[Delivery], settings: Settings = ()) -> Settlement:
        self._observe(settings)
        return self._settled(self.rules.model, self._accepted, self._metered(deliveries), self._prices)
