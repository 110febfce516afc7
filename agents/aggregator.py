"""An aggregator bids for its devices, splits its awards back onto them, and keeps its accounts."""

import pickle
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from agents.market.bids import Bid
from agents.messages import BidSubmission, Delivery, Feedback, Outcome, Outlook
from agents.strategies.base import Situation, Strategy
from agents.strategies.checks import checked_bids, checked_shifts, describe
from network.errors import InputError
from network.uncertainty.streams import stream


@dataclass(frozen=True)
class MarketInformation:
    """What every bidder knows of the market."""

    hours: float = 1.0
    hour_of_day: Sequence[float] = (0.0,)  # by step
    energy_price: float = 0.0
    price_cap: float | None = None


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
        self.declared: list[Outlook] = []  # the step's outlooks, with the strategy's schedule

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except (Exception, SystemExit) as fault:  # the strategy is the user's code
            self._fault = describe(fault)
            if self._stops:
                raise InputError(
                    f"the strategy {type(self.strategy).__name__} of '{self.name}' failed in step {self._step}: "
                    f'{self._fault}. Mend it, or set on_error = "drop" to go on without its bids.'
                ) from fault

    def bid(self, step: int, outlooks: Sequence[Outlook]) -> BidSubmission:
        market = self._market
        own = {outlook.unit: outlook for outlook in outlooks}
        self._step = step
        self._own = own
        self._fault = ""
        self._bids = {}
        self._shifts = {}
        self.declared = list(outlooks)
        clock = market.hours, market.hour_of_day[step], market.energy_price, market.price_cap
        with self._guarded():
            situation = Situation(self.name, step, tuple(outlooks), self._rng, *clock)
            shifts = checked_shifts(self.strategy.schedule(situation), own)
            declared = [_shifted(o, shifts[o.unit]) if o.unit in shifts else o for o in outlooks]
            bids = self.strategy.bid(replace(situation, outlooks=tuple(declared)))
            self._bids = checked_bids(bids, self.name, own, market.price_cap)
            self._shifts = shifts
            self.declared = declared
        return BidSubmission(list(self._bids.values()), {outlook.unit: outlook.capability for outlook in self.declared})

    def dispatch(self, awards: Mapping[str, float]) -> dict[str, list[float]]:
        """Each unit's award in MW and Mvar, and its scheduled shift if it has one."""
        changes: dict[str, complex] = defaultdict(complex, dict.fromkeys(self._shifts, 0j))
        for name, accepted in awards.items():
            changes[self._bids[name].unit] += self._bids[name].change * accepted
        return {
            unit: [change.real, change.imag, *([self._shifts[unit]] if unit in self._shifts else [])]
            for unit, change in changes.items()
        }

    def learn(self, outcomes: Sequence[Outcome], deliveries: Sequence[Delivery]) -> Feedback:
        hours = self._market.hours
        offered = [bid for bid in self._bids.values() if not bid.reactive]
        volume = sum(bid.quantity for bid in offered)
        moves = {
            d.unit: complex(d.p_mw - d.baseline_p_mw + d.shift_mw, d.q_mvar - d.baseline_q_mvar) for d in deliveries
        }
        feedback = Feedback(
            agent=self.name,
            step=self._step,
            outcomes=list(outcomes),
            payment_eur=sum(outcome.payment_eur for outcome in outcomes),
            schedule_eur=self._market.energy_price * hours * sum(delivery.shift_mw for delivery in deliveries),
            true_cost_eur=hours * sum(_cost(self._own[unit], move) for unit, move in moves.items() if move),
            markup_eur_per_mwh=self._markup_eur_per_h(offered) / volume if volume else None,
        )
        with self._guarded():
            self.strategy.learn(feedback)
        return replace(feedback, fault=self._fault)

    def _markup_eur_per_h(self, bids: Sequence[Bid]) -> float:
        """What the bids ask over the true cost of moving that far from the schedule."""
        moves = defaultdict[tuple[str, float], float](float)
        for bid in bids:
            moves[bid.unit, bid.sign] += bid.sign * bid.quantity
        cost = 0.0
        for (unit, _), move in moves.items():
            shift = self._shifts.get(unit, 0.0)
            cost += _cost(self._own[unit], shift + move) - _cost(self._own[unit], shift)
        return sum(bid.sign * bid.price * bid.quantity for bid in bids) - cost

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
        if not _has_text_keys(state):
            raise InputError(
                f"the state of the strategy {kind.__name__} has keys that are not text, which JSON would change"
            )
        return {"rng": self._rng.bit_generator.state, "strategy": state}

    def restore_state(self, state: dict[str, Any]) -> None:
        self._rng.bit_generator.state = state["rng"]
        self.strategy.restore_state(state["strategy"])


def _has_text_keys(state: Any) -> bool:
    if isinstance(state, dict):
        return all(isinstance(key, str) and _has_text_keys(value) for key, value in state.items())
    return not isinstance(state, list | tuple) or all(map(_has_text_keys, state))


def _fingerprint(strategy: Strategy) -> object:
    """Differs once the strategy's attributes have changed; and always, where that cannot be told."""
    try:
        shared = [vars(kind).items() for kind in type(strategy).__mro__]
        containers = [
            value for own in shared for name, value in own if name[:2] != "__" and isinstance(value, list | dict | set)
        ]
        return pickle.dumps((vars(strategy), containers))
    except Exception:  # the attributes are the user's
        return object()


def _shifted(outlook: Outlook, shift_mw: float) -> Outlook:
    return replace(
        outlook, p_mw=outlook.p_mw + shift_mw, up_mw=outlook.up_mw - shift_mw, down_mw=outlook.down_mw + shift_mw
    )


def _cost(device: Outlook, move: complex) -> float:
    """The true cost per hour of leaving the device's own baseline."""
    price = device.up_eur_per_mwh if move.real > 0 else device.down_eur_per_mwh
    return price * move.real + (device.reactive_eur_per_mvarh or 0.0) * abs(move.imag)
