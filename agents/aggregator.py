"""An aggregator bids for its devices and splits its awards back onto them."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from agents.market.bids import Bid
from agents.messages import Book, Outcome, Outlook
from agents.strategies.base import Situation, Strategy
from network.uncertainty.streams import stream


class Aggregator:
    def __init__(self, name: str, strategy: Strategy, seed: int) -> None:
        self.name, self.strategy = name, strategy
        self._rng = stream(seed, name)
        self._bids: dict[str, Bid] = {}

    def bid(self, step: int, outlooks: Sequence[Outlook]) -> Book:
        bids = self.strategy.bid(Situation(self.name, step, outlooks, self._rng))
        self._bids = {bid.bid: bid for bid in bids}
        return Book(bids, {o.unit: o.capability for o in outlooks})

    def dispatch(self, awards: Mapping[str, float]) -> dict[str, list[float]]:
        """Each unit's change in MW and Mvar."""
        changes: dict[str, complex] = defaultdict(complex)
        for name, accepted in awards.items():
            changes[self._bids[name].unit] += self._bids[name].change * accepted
        return {unit: [change.real, change.imag] for unit, change in changes.items()}

    def learn(self, outcomes: Sequence[Outcome]) -> None:
        self.strategy.learn(outcomes)

    def export_state(self) -> dict[str, Any]:
        return {"rng": self._rng.bit_generator.state, "strategy": self.strategy.export_state()}

    def restore_state(self, state: dict[str, Any]) -> None:
        self._rng.bit_generator.state = state["rng"]
        self.strategy.restore_state(state["strategy"])
