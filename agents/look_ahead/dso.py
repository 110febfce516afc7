"""The DSO of a market that looks ahead."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from agents.dso import BaseDSO, ModelResult
from agents.look_ahead.offers import offered_power, single_step_offer
from agents.look_ahead.packing import Packer
from agents.market.auction import NodalAuction
from agents.market.bids import Bid
from agents.market.horizon.bid_couplings import Firm
from agents.market.horizon.couplings import AnyCoupling, by_period, coupled_units, coupling_rows, later_costs
from agents.market.horizon.positions import Positions, Surpluses, Trade, trade_rows
from agents.market.horizon.problem import NodalHorizon, clear_horizon
from agents.market.horizon.rows import CouplingRows
from agents.market.result import NodalClearing
from agents.market.settlement import Settlement, settle
from agents.messages import ActivationRequest, Award, BidSubmission, Delivery, MarketResult
from network.arrays import Complexes, Floats
from network.capability import Capability
from network.model import GridModel
from network.schedule import Settings


@dataclass(frozen=True)
class ClearedPeriod:
    """A step that no later auction will clear again."""

    market: MarketResult
    declared: dict[str, Capability]
    prices: Floats | None
    earlier_eur: Floats


@dataclass(frozen=True, kw_only=True)
class Standing:
    """All that the operator keeps from one auction to the next."""

    first_step: int = 0
    periods: list[ClearedPeriod] = field(default_factory=list)
    couplings: list[AnyCoupling] = field(default_factory=list)
    offered: dict[str, Floats] = field(default_factory=dict)
    coupled: list[str] = field(default_factory=list)  # the units that ever were
    last_bids: dict[str, Bid] = field(default_factory=dict)  # one of each agent
    # By model, as if all were delivered. Only those of the model that drives the day are binding.
    positions: dict[str, Positions] = field(default_factory=dict)
    surpluses: dict[str, Surpluses] = field(default_factory=dict)


class LookAheadDSO(BaseDSO):
    """An auction clears the calendar's horizon. Its awards are carried out step by step, until the next replaces them."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._standing = Standing(
            positions={name: Positions() for name in self.models},
            surpluses={name: Surpluses() for name in self.models},
        )
        self._surpluses = Surpluses()
        self._packer = Packer(Standing)
        self._auctions: list[NodalAuction] = []  # by period; empty in a step without an auction

    def _make_models(self, grid: GridModel) -> None:
        makers = {name: choice.make_for_horizon for name, choice in self._choices.items()}
        self.models = {name: make(grid) for name, make in makers.items() if make}

    @property
    def _period(self) -> ClearedPeriod:
        return self._standing.periods[self._step - self._standing.first_step]

    def open(self, step: int, forecasts: Complexes, submissions: Sequence[BidSubmission]) -> None:
        self._step = step
        self._auctions = []
        if steps := self.rules.calendar.auctioned_at(step):
            self._open_auctions(steps, forecasts, submissions)
            self.auction = self._auctions[0]
        else:
            market = self._period.market
            self.auction = self._plain_auction(market.forecast.joined(), market.bids, self._period.declared)

    def _plain_auction(self, forecast: Complexes, bids: Sequence[Bid], units: Mapping[str, Capability]) -> NodalAuction:
        return self._declared_auction(self._step, forecast, bids, units, with_errors=False)

    def _open_auctions(self, steps: range, forecasts: Complexes, submissions: Sequence[BidSubmission]) -> None:
        bids = [bid for submission in submissions for bid in submission.bids]
        couplings = [coupling for submission in submissions for coupling in submission.couplings]
        self._bidders = [submission.agent for submission in submissions if not submission.is_lost]
        if firm := self._firm_bids(steps, {submission.agent for submission in submissions if submission.is_lost}):
            bids += firm
            couplings.append(Firm(sorted({bid.bid for bid in firm})))
        coupled = coupled_units(bids, couplings)
        grouped = by_period(bids, len(steps))
        self._declared: list[dict[str, Capability]] = [{} for _ in steps]
        for submission in submissions:
            for declared, units in zip(self._declared, [submission.units, *submission.later_units], strict=True):
                # Firm bids were made for an earlier forecast, so they may not fit the capability that goes with this.
                declared |= (
                    {unit: Capability(own.p_mw, own.q_mvar) for unit, own in units.items()}
                    if submission.is_lost
                    else units
                )
        self._opened = replace(
            self._standing,
            first_step=steps.start,
            couplings=couplings,
            offered=offered_power(grouped, couplings),
            coupled=sorted(coupled.union(self._standing.coupled)),
            last_bids=self._standing.last_bids | {bid.agent: bid for bid in bids},
        )
        for step, forecast, own, declared in zip(steps, forecasts, grouped, self._declared, strict=True):
            auction = self._declared_auction(step, forecast, own + self._empty_bids(step, own), declared)
            later = later_costs(own, couplings, self.rules.energy_prices[steps[-1]])
            self._auctions.append(replace(auction, later_costs=later) if later else auction)

    def _firm_bids(self, steps: range, unheard: set[str]) -> list[Bid]:
        """An agent whose bids are lost keeps the awards that it has."""
        positions = self._standing.positions[self.rules.model]
        return [
            replace(held.bid, quantity=held.accepted, min_acceptance_ratio=0.0, period=period)
            for period, step in enumerate(steps if unheard else ())
            for held in positions.at(step).values()
            if held.bid.agent in unheard and held.accepted
        ]

    def _empty_bids(self, step: int, bids: Sequence[Bid]) -> list[Bid]:
        """They offer nothing. They carry the payments for an earlier award that is not bid again, or for making whole."""
        opened = self._opened
        wanted = {held.bid.bid: held.bid for own in opened.positions.values() for held in own.at(step).values()}
        if (
            self.rules.calendar.closes_accounts(step)
            and step < opened.first_step + self.rules.calendar.clear_every_steps
        ):
            present = {bid.agent for bid in (*bids, *wanted.values())}
            wanted |= {bid.bid: bid for agent, bid in opened.last_bids.items() if agent not in present}
        made = {bid.bid for bid in bids}
        period = step - opened.first_step
        return [
            replace(bid, quantity=0.0, min_acceptance_ratio=0.0, period=period)
            for name, bid in wanted.items()
            if name not in made
        ]

    def offered(self) -> tuple[NodalAuction, Mapping[str, Capability]]:
        standing = self._opened if self._auctions else self._standing
        declared = self._declared[0] if self._auctions else self._period.declared
        earlier = [
            (period.market.bids, period.market.plans[self.rules.model].clearing.accepted)
            for period in standing.periods[: self._step - standing.first_step]
        ]
        bids, units = single_step_offer(self.auction.bids, declared, standing.couplings, standing.offered, earlier)
        auction = self._plain_auction(self.auction.unit_power, bids, units)
        return self._before_awards(auction), units

    def clear(self, request: ActivationRequest | None) -> MarketResult:
        if self._auctions:
            self._take_order(request)
            self._auctions[0] = self.auction
            self._clear_auctions(self._auctions)
        self.market = self._period.market
        return self.market

    def _solve(self, name: str, rows: CouplingRows, auctions: Sequence[NodalAuction]) -> list[NodalClearing]:
        positions = self._standing.positions[name]
        start = np.concatenate([positions.awards(auction) for auction in auctions]) if positions.by_step else None
        return clear_horizon(self._outage_secure.get(name) or self.models[name], NodalHorizon(auctions, rows, start))

    def _clear_auctions(self, auctions: Sequence[NodalAuction]) -> None:
        opened = self._opened
        driver = self.rules.model
        rows = coupling_rows([auction.bids for auction in auctions], opened.couplings, self.rules.hours)
        results = {name: self._run_model(name, partial(self._solve, name, rows), auctions) for name in self.models}
        positions = {name: Positions(dict(own.by_step)) for name, own in opened.positions.items()}
        surpluses = copy.deepcopy(opened.surpluses)
        periods = []
        trades: list[Trade] = []
        for period, auction in enumerate(auctions):
            is_last = period < self.rules.calendar.clear_every_steps
            earlier_eur = {}
            for name, result in results.items():
                accepted = result.found[period].clearing.accepted
                made, earlier_eur[name] = positions[name].trade(auction, accepted, result.prices[period], is_last)
                trades += made if name == driver else []
            if is_last:
                payments_eur = {
                    name: self._expected_payments(auction, period, result, earlier_eur[name], surpluses[name])
                    for name, result in results.items()
                }
                market = self._market_result(auction, period, results, payments_eur)
                prices = results[driver].prices[period]
                periods.append(ClearedPeriod(market, self._declared[period], prices, earlier_eur[driver]))
        periods[0].market.rows["trades"] = trade_rows(trades)
        self._awarded = [found.clearing.accepted for found in results[driver].found]
        self._standing = replace(opened, periods=periods, positions=positions, surpluses=surpluses)

    def _expected_payments(
        self, auction: NodalAuction, period: int, result: ModelResult, earlier_eur: Floats, surpluses: Surpluses
    ) -> float:
        accepted = result.found[period].clearing.accepted
        alone = settle(auction, accepted, accepted, result.prices[period])
        is_closing = self.rules.calendar.closes_accounts(auction.step)
        return float(
            surpluses.settled(alone, auction, earlier_eur, set(self._opened.coupled), is_closing).payment_eur.sum()
        )

    def activate(self, measured: Complexes | None) -> dict[str, Award]:
        """In an auction's step, each agent that was heard gets its awards for the whole horizon, even if they are none."""
        if not self._auctions:
            return {}
        awarded: dict[str, list[dict[str, float]]] = {agent: [{} for _ in self._auctions] for agent in self._bidders}
        for period, (auction, accepted) in enumerate(zip(self._auctions, self._awarded, strict=True)):
            for k in np.flatnonzero(accepted).tolist():
                if (bid := auction.bids[k]).agent in awarded:
                    awarded[bid.agent][period][bid.bid] = accepted.item(k)
        return {agent: Award(accepted=own[0], later=own[1:]) for agent, own in awarded.items()}

    def settle(self, deliveries: Sequence[Delivery], settings: Settings = ()) -> Settlement:
        self._observe(settings)
        period = self._period
        delivered = self._metered(deliveries)
        alone = settle(self.auction, self._accepted, delivered, period.prices, self.rules.penalty_eur_per_mwh)
        is_closing = self.rules.calendar.closes_accounts(self._step)
        return self._surpluses.settled(alone, self.auction, period.earlier_eur, set(self._standing.coupled), is_closing)

    def export_state(self) -> dict[str, Any]:
        return super().export_state() | {
            "standing": self._packer.pack(self._standing),
            "surpluses": self._surpluses.eur,
        }

    def restore_state(self, state: dict[str, Any]) -> None:
        super().restore_state(state)
        self._standing = self._packer.unpack(state["standing"])
        self._surpluses = Surpluses(state["surpluses"])
