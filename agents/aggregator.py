"""An aggregator bids for its devices, splits its awards back onto them, and keeps its accounts."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Protocol

from agents.market.bids import Bid
from agents.market.horizon.couplings import UnitCoupling
from agents.market.horizon.public_coupling import as_public
from agents.messages import Award, BidSubmission, Delivery, Dispatch, Feedback, FleetOutlook, Outcome, Outlook
from agents.plugin_state import class_containers, fingerprint, has_text_keys
from agents.strategies.base import Situation, Strategy
from agents.strategies.checks import checked_bids, checked_schedules, checked_shifts
from agents.user_code import describe
from network.errors import InputError
from network.uncertainty.streams import stream


class Bidder(Protocol):
    """Whoever stands between a fleet and the operator. In each step it bids, dispatches and learns."""

    name: str
    declared: list[Outlook]  # the step's outlooks, as it has told them to the operator

    def bid(self, step: int, outlook: FleetOutlook) -> BidSubmission | None: ...

    def dispatch(self, award: Award | None) -> dict[str, Dispatch]:
        """By unit. An award is None if there was none, or if it never arrived."""

    def learn(self, outcomes: Sequence[Outcome], deliveries: Sequence[Delivery]) -> Feedback | None: ...


@dataclass(frozen=True)
class MarketInformation:
    """What every bidder knows of the market."""

    hours: float = 1.0
    hour_of_day: Sequence[float] = (0.0,)  # by step
    energy_prices: Sequence[float] = (0.0,)  # EUR/MWh, by step
    price_cap: float | None = None
    is_compulsory: bool = False  # a rule stands in the market's place


class Aggregator:
    def __init__(
        self,
        name: str,
        strategy: Strategy,
        seed: int,
        market: MarketInformation | None = None,
        stops_on_error: bool = True,
    ) -> None:
        self.name = name
        self.strategy = strategy
        self._market = market or MarketInformation()
        self._stops = stops_on_error
        self._rng = stream(seed, name)
        self._untouched = _fingerprint(strategy)
        self._remembers = False  # without a way to say what
        self._bids: dict[str, Bid] = {}
        self._shifts: dict[str, float] = {}
        self.declared: list[Outlook] = []

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except (Exception, SystemExit) as fault:  # the strategy is the user's code
            self._fault = describe(fault)
            if self._stops:
                raise InputError(
                    f"the strategy {type(self.strategy).__name__} of '{self.name}' failed in step {self._step}: "
                    f'{self._fault}. Mend it, or set on_error = "drop" to go on without its bids.'.replace("?.", "?")
                ) from fault

    def _begin(self, step: int, outlooks: Sequence[Outlook]) -> None:
        self._step = step
        self._own = {device.unit: device for device in outlooks}
        self._fault = ""

    def _situations(
        self, outlooks: Sequence[Sequence[Outlook]], couplings: Sequence[UnitCoupling] = ()
    ) -> list[Situation]:
        """From the step at hand on."""
        market = self._market
        public = tuple(map(as_public, couplings))
        return [
            Situation(
                agent=self.name,
                step=step,
                outlooks=tuple(own),
                rng=self._rng,
                hours=market.hours,
                hour_of_day=market.hour_of_day[step],
                energy_price_eur_per_mwh=market.energy_prices[step],
                price_cap_eur_per_mwh=market.price_cap,
                period=step - self._step,
                couplings=public,
            )
            for step, own in enumerate(outlooks, start=self._step)
        ]

    def bid(self, step: int, outlook: FleetOutlook) -> BidSubmission | None:
        outlooks = outlook.devices
        self._begin(step, outlooks)
        self._bids = {}
        self._shifts = {}
        self.declared = list(outlooks)
        [situation] = self._situations([outlooks])
        with self._guarded():
            wanted: Mapping[str, float]
            if self._market.is_compulsory and self.strategy._SCHEDULES_FOR_THE_MARKET:
                wanted = {}
            elif outlook.ahead:
                periods = self._situations(outlook.ahead, outlook.couplings)
                wanted = checked_schedules(self.strategy.schedule_ahead(periods), len(periods))[0]
            else:
                wanted = self.strategy.schedule(situation)
            shifts = checked_shifts(wanted, self._own)
            declared = [shifted(o, shifts[o.unit]) if o.unit in shifts else o for o in outlooks]
            situation = replace(situation, outlooks=tuple(declared)) if shifts else situation
            if self._market.is_compulsory:
                self._bids = _all_it_can_do(situation, outlook.sheddable)
            else:
                self._bids = checked_bids(self.strategy.bid(situation), self.name, self._own, self._market.price_cap)
            self._shifts = shifts
            self.declared = declared
        return BidSubmission(list(self._bids.values()), {device.unit: device.capability for device in self.declared})

    def dispatch(self, award: Award | None) -> dict[str, Dispatch]:
        envelopes = award.envelopes if award else {}
        changes: dict[str, complex] = defaultdict(complex, dict.fromkeys([*self._shifts, *envelopes], 0j))
        for name, accepted in award.accepted.items() if award else ():
            changes[self._bids[name].unit] += self._bids[name].change * accepted
        return {
            unit: Dispatch(change.real, change.imag, self._shifts.get(unit, 0.0), envelope_mw=envelopes.get(unit))
            for unit, change in changes.items()
        }

    def learn(self, outcomes: Sequence[Outcome], deliveries: Sequence[Delivery]) -> Feedback:
        hours = self._market.hours
        feedback = Feedback(
            agent=self.name,
            step=self._step,
            outcomes=list(outcomes),
            payment_eur=sum(outcome.payment_eur for outcome in outcomes),
            schedule_eur=self._market.energy_prices[self._step]
            * hours
            * sum(delivery.shift_mw for delivery in deliveries),
            true_cost_eur=self._true_cost_eur(deliveries),
            markup_eur_per_mwh=self._markup(),
        )
        if not self._market.is_compulsory:  # or else it has made no bid to learn from
            with self._guarded():
                self.strategy.learn(feedback)
        return replace(feedback, fault=self._fault)

    def _true_cost_eur(self, deliveries: Sequence[Delivery]) -> float:
        """Counted from the baselines that it is paid from. A rebound is in those, so it is neither paid nor counted."""
        moves = {
            d.unit: complex(d.p_mw - d.baseline_p_mw + d.shift_mw, d.q_mvar - d.baseline_q_mvar) for d in deliveries
        }
        return self._market.hours * sum(_cost(self._own[unit], move) for unit, move in moves.items() if move)

    def _markup(self) -> float | None:
        return markup_of(self._bids.values(), self._own, self._shifts)

    def export_state(self) -> dict[str, Any]:
        kind = type(self.strategy)
        self._remembers = self._remembers or (
            kind.export_state is Strategy.export_state and self._untouched != _fingerprint(self.strategy)
        )
        if self._remembers:
            raise InputError(
                f"the strategy {kind.__name__} of '{self.name}' remembers something but has no export_state"
            )
        state = self.strategy.export_state()
        if state and kind.restore_state is Strategy.restore_state:
            raise InputError(f"the strategy {kind.__name__} of '{self.name}' has no restore_state")
        if not has_text_keys(state):
            raise InputError(
                f"the state of the strategy {kind.__name__} has keys that are not text, which JSON would change"
            )
        return {"rng": self._rng.bit_generator.state, "strategy": state}

    def restore_state(self, state: dict[str, Any]) -> None:
        self._rng.bit_generator.state = state["rng"]
        self.strategy.restore_state(state["strategy"])


def _all_it_can_do(situation: Situation, sheddable: Collection[str]) -> dict[str, Bid]:
    outlooks = [replace(o, up_mw=max(o.up_mw, -o.p_mw)) if o.unit in sheddable else o for o in situation.outlooks]
    return {bid.bid: bid for bid in replace(situation, outlooks=outlooks).truthful_bids()}


def _fingerprint(strategy: Strategy) -> object:
    return fingerprint((vars(strategy), class_containers(strategy)))


def markup_of(bids: Iterable[Bid], own: Mapping[str, Outlook], shifts: Mapping[str, float]) -> float | None:
    """What the active bids ask, for each MWh, over the true cost of moving that far from the schedule."""
    volume = 0.0
    asked = 0.0
    cost = 0.0
    moves: dict[tuple[str, str], float] = {}  # of the units that have a schedule; the others' cost is linear
    for bid in bids:
        if not bid.reactive:
            move = bid.quantity if bid.direction == "up" else -bid.quantity
            volume += bid.quantity
            asked += bid.price * move
            if bid.unit in shifts:
                moves[bid.unit, bid.direction] = moves.get((bid.unit, bid.direction), 0.0) + move
            else:
                device = own[bid.unit]
                cost += move * (device.up_eur_per_mwh if move > 0 else device.down_eur_per_mwh)
    for (unit, _), move in moves.items():
        cost += _cost(own[unit], shifts[unit] + move) - _cost(own[unit], shifts[unit])
    return (asked - cost) / volume if volume else None


def shifted(outlook: Outlook, shift_mw: float) -> Outlook:
    return replace(
        outlook, p_mw=outlook.p_mw + shift_mw, up_mw=outlook.up_mw - shift_mw, down_mw=outlook.down_mw + shift_mw
    )


def _cost(device: Outlook, move: complex) -> float:
    """The true cost per hour of leaving the device's own baseline."""
    price = device.up_eur_per_mwh if move.real > 0 else device.down_eur_per_mwh
    return price * move.real + (device.reactive_eur_per_mvarh or 0.0) * abs(move.imag)
