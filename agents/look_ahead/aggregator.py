"""An aggregator in a market that looks ahead. It bids when an auction is held, and follows its awards until the next."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from agents.aggregator import Aggregator, markup_of
from agents.look_ahead.checks import checked_couplings, checked_offer, rebound_legs
from agents.look_ahead.packing import Packer
from agents.look_ahead.schedules import Scheduler
from agents.market.bids import Bid
from agents.market.horizon.couplings import AnyCoupling
from agents.market.horizon.public_coupling import as_public
from agents.messages import Award, BidSubmission, Dispatch, FleetOutlook, Outlook
from agents.strategies.base import Situation, Strategy
from agents.strategies.checks import checked_bids, checked_schedules, checked_shifts


@dataclass(frozen=True)
class UnitAward:
    p_mw: float = 0.0
    q_mvar: float = 0.0
    rebound_mw: float = 0.0  # the part of `p_mw` that is a rebound
    rebound_eur_per_h: float = 0.0


@dataclass(frozen=True)
class PlannedStep:
    declared_mw: dict[str, float]  # by unit, without the shifts
    shifts_mw: dict[str, float]
    markup_eur_per_mwh: float | None
    awards: dict[str, UnitAward] | None = None  # None if no award for this step has arrived


@dataclass(frozen=True)
class StandingPlan:
    first_step: int = 0
    steps: list[PlannedStep] = field(default_factory=list)


@dataclass(frozen=True)
class _Offer:
    """By period."""

    shifts_mw: Sequence[dict[str, float]]
    declared: Sequence[Sequence[Outlook]]
    bids: Sequence[dict[str, Bid]]
    couplings: list[AnyCoupling]
    legs: Sequence[Bid] = ()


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
        offer = _Offer([{} for _ in outlook.ahead], outlook.ahead, [{} for _ in outlook.ahead], [])
        with self._guarded():
            offer = self._ask_strategy(outlook)
        self._offer = offer
        earlier = dict(enumerate(self._plan.steps, start=self._plan.first_step))
        steps = [
            PlannedStep(
                declared_mw={own.unit: own.p_mw for own in outlooks},
                shifts_mw=shifts,
                markup_eur_per_mwh=markup_of(bids.values(), self._own, shifts),
                awards=earlier[step].awards if step in earlier else None,
            )
            for step, (outlooks, shifts, bids) in enumerate(
                zip(outlook.ahead, offer.shifts_mw, offer.bids, strict=True), start=self._step
            )
        ]
        self._plan = StandingPlan(self._step, steps)
        units, *later_units = ({own.unit: own.capability for own in outlooks} for outlooks in offer.declared)
        return BidSubmission(
            bids=[*(bid for own in offer.bids for bid in own.values()), *offer.legs],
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
        legs = rebound_legs([bid for own in bids for bid in own.values()], couplings, self.name, self._own)
        return _Offer(shifts_mw, [situation.outlooks for situation in scheduled], bids, couplings, legs)

    def dispatch(self, award: Award | None) -> dict[str, Dispatch]:
        """An award that is lost leaves those of the auction before. Without any, a device keeps to its own ways."""
        if self._offer and award:
            self._take(award, self._offer)
        planned = self._planned
        if planned.awards is None and not planned.shifts_mw:
            return {}
        dispatch = {}
        for unit, declared_mw in planned.declared_mw.items():
            own = (planned.awards or {}).get(unit, _NO_AWARD)
            dispatch[unit] = Dispatch(own.p_mw, own.q_mvar, planned.shifts_mw.get(unit, 0.0), declared_mw=declared_mw)
        return dispatch

    def _take(self, award: Award, offer: _Offer) -> None:
        legs = {(leg.period, leg.bid): leg for leg in offer.legs}
        steps = []
        for period, (planned, accepted) in enumerate(
            zip(self._plan.steps, [award.accepted, *award.later], strict=True)
        ):
            awards: dict[str, UnitAward] = {}
            for name, quantity in accepted.items():
                leg = legs.get((period, name))
                bid = leg or offer.bids[period][name]
                change = bid.change * quantity
                rebound_mw = change.real if leg else 0.0
                own = awards.get(bid.unit, _NO_AWARD)
                awards[bid.unit] = UnitAward(
                    own.p_mw + change.real,
                    own.q_mvar + change.imag,
                    own.rebound_mw + rebound_mw,
                    own.rebound_eur_per_h + rebound_mw * bid.price,
                )
            steps.append(replace(planned, awards=awards))
        self._plan = replace(self._plan, steps=steps)

    def _true_cost_eur_per_h(self, moves: Mapping[str, complex]) -> float:
        """A rebound is no further shift, and counts at the price of its own bids."""
        awards = self._planned.awards or {}
        shifts = {unit: move - awards.get(unit, _NO_AWARD).rebound_mw for unit, move in moves.items()}
        return super()._true_cost_eur_per_h(shifts) + sum(own.rebound_eur_per_h for own in awards.values())

    def _markup(self) -> float | None:
        return self._planned.markup_eur_per_mwh

    def export_state(self) -> dict[str, Any]:
        return super().export_state() | {"plan": self._packer.pack(self._plan)}

    def restore_state(self, state: dict[str, Any]) -> None:
        super().restore_state(state)
        self._plan = self._packer.unpack(state["plan"])


_NO_AWARD = UnitAward()


def _moved(outlook: Outlook, p_mw: float) -> Outlook:
    """What it can really reach in this step, counted from another baseline."""
    if not (shift_mw := p_mw - outlook.p_mw):
        return outlook
    return replace(
        outlook, p_mw=p_mw, up_mw=max(outlook.up_mw - shift_mw, 0.0), down_mw=max(outlook.down_mw + shift_mw, 0.0)
    )
