"""An aggregator in a market that looks ahead. It bids when an auction is held, and follows its awards until the next."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from agents.aggregator import Aggregator, markup_of
from agents.look_ahead.checks import checked_couplings, checked_offer, rebound_legs
from agents.look_ahead.packing import Packer
from agents.look_ahead.plans import PlannedStep, StandingPlan
from agents.look_ahead.schedules import Scheduler, split_at_baselines
from agents.market.bids import Bid
from agents.market.horizon.bid_couplings import Firm
from agents.market.horizon.couplings import AnyCoupling
from agents.market.horizon.public_coupling import as_public
from agents.messages import Award, BidSubmission, Delivery, Dispatch, FleetOutlook, Outlook
from agents.strategies.base import Situation, Strategy
from agents.strategies.checks import checked_bids, checked_schedules, checked_shifts


@dataclass(frozen=True, kw_only=True)
class _Offer:
    """By period."""

    shifts_mw: Sequence[dict[str, float]]
    declared: Sequence[Sequence[Outlook]]
    bids: Sequence[dict[str, Bid]]
    couplings: list[AnyCoupling]
    markups: Sequence[float | None]


class LookAheadAggregator(Aggregator):
    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._plan = StandingPlan()
        self._packer = Packer(StandingPlan)
        self._offer: _Offer | None = None  # in the step of an auction

    @property
    def _planned(self) -> PlannedStep:
        return self._plan.steps[self._step - self._plan.first_step]

    def bid(self, step: int, outlook: FleetOutlook) -> BidSubmission | None:
        self._begin(step, outlook.devices)
        self._offer = None
        submission = self._bid_in_auction(outlook) if outlook.ahead else None
        planned = self._planned
        self.declared = [
            _moved(own, planned.declared_mw[own.unit] + planned.shifts_mw.get(own.unit, 0.0)) for own in outlook.devices
        ]
        return submission

    def _bid_in_auction(self, outlook: FleetOutlook) -> BidSubmission:
        ahead = outlook.ahead
        offer = _Offer(
            shifts_mw=[{} for _ in ahead],
            declared=ahead,
            bids=[{} for _ in ahead],
            couplings=[],
            markups=[None] * len(ahead),
        )
        with self._guarded():
            offer = self._ask_strategy(outlook)
        self._offer = offer
        steps = []
        for step, (outlooks, shifts, markup) in enumerate(
            zip(ahead, offer.shifts_mw, offer.markups, strict=True), self._step
        ):
            planned = PlannedStep({own.unit: own.p_mw for own in outlooks}, shifts, markup)
            earlier = self._plan.at(step)
            steps.append(replace(planned, awards=earlier.awards, blocks=earlier.blocks) if earlier else planned)
        self._plan = StandingPlan(self._step, steps)
        units, *later_units = ({own.unit: own.capability for own in outlooks} for outlooks in offer.declared)
        return BidSubmission(
            bids=[bid for own in offer.bids for bid in own.values()],
            units=units,
            agent=self.name,
            later_units=later_units,
            couplings=offer.couplings,
        )

    def _ask_strategy(self, outlook: FleetOutlook) -> _Offer:
        """One that knows only single steps has `bid` called right after each `schedule`, as in a market of them."""
        strategy = self.strategy
        market = self._market
        periods = self._situations(outlook.ahead, outlook.couplings)
        count = len(periods)
        scheduler = Scheduler(outlook.ahead, outlook.couplings)
        schedules = None
        if type(strategy).schedule_ahead is not Strategy.schedule_ahead:
            schedules = checked_schedules(strategy.schedule_ahead(periods), count)
        bids_together = type(strategy).bid_ahead is not Strategy.bid_ahead
        shifts_mw = []
        scheduled: list[Situation] = []
        bids = []
        for period, situation in enumerate(periods):
            wanted = strategy.schedule(situation) if schedules is None else schedules[period]
            own = {one.unit: one for one in situation.outlooks} if wanted != {} else {}
            shifts, declared = scheduler.schedule(period, checked_shifts(wanted, own))
            shifts_mw.append(shifts)
            scheduled.append(replace(situation, outlooks=tuple(declared)))
            if not bids_together:
                bids.append(checked_bids(strategy.bid(scheduled[-1]), self.name, self._own, market.price_cap, period))
        true = tuple(map(as_public, scheduler.couplings()))
        if bids_together:
            offer = strategy.bid_ahead([replace(situation, couplings=true) for situation in scheduled])
            bids, couplings = checked_offer(offer, self.name, self._own, market.price_cap, count, market.hours)
        else:
            couplings = checked_couplings(true, [], self._own, count, market.hours)
        markups = [markup_of(own.values(), self._own, shifts) for own, shifts in zip(bids, shifts_mw, strict=True)]
        couplings = split_at_baselines(bids, couplings)
        if begun := self._plan.begun_blocks(self._step):
            couplings.append(Firm(sorted({bid.bid for bid in begun}), sorted({bid.unit for bid in begun})))
            for bid in begun:
                bids[bid.period][bid.bid] = bid
        for leg in rebound_legs([bid for own in bids for bid in own.values()], couplings, self.name, self._own):
            bids[leg.period][leg.bid] = leg
        outlooks = [situation.outlooks for situation in scheduled]
        return _Offer(shifts_mw=shifts_mw, declared=outlooks, bids=bids, couplings=couplings, markups=markups)

    def dispatch(self, award: Award | None) -> dict[str, Dispatch]:
        """An award that is lost leaves those of the auction before."""
        if self._offer and award:
            self._plan = self._plan.awarded(award, self._offer.bids, self._offer.couplings)
        return self._plan.dispatch(self._step)

    def _true_cost_eur(self, deliveries: Sequence[Delivery]) -> float:
        return sum(delivery.true_cost_eur for delivery in deliveries)

    def _markup(self) -> float | None:
        return self._planned.markup_eur_per_mwh

    def export_state(self) -> dict[str, Any]:
        return super().export_state() | {"plan": self._packer.pack(self._plan)}

    def restore_state(self, state: dict[str, Any]) -> None:
        super().restore_state(state)
        self._plan = self._packer.unpack(state["plan"])


def _moved(outlook: Outlook, p_mw: float) -> Outlook:
    """What it can really reach in this step, counted from another baseline."""
    if not (shift_mw := p_mw - outlook.p_mw):
        return outlook
    return replace(
        outlook, p_mw=p_mw, up_mw=max(outlook.up_mw - shift_mw, 0.0), down_mw=max(outlook.down_mw + shift_mw, 0.0)
    )
