"""The interface of a strategy."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from agents.market.bids import Bid, Direction
from agents.messages import Outcome, Outlook

SMALLEST_BID = 1e-7  # MW or Mvar; what a full battery has left after rounding is no offer


@dataclass(frozen=True)
class Situation:
    """All that a bidder knows when it bids."""

    agent: str
    step: int
    outlooks: Sequence[Outlook]
    rng: np.random.Generator

    def truthful_bids(self) -> Iterator[Bid]:
        """All that each device can do, at its true cost."""
        for device in self.outlooks:
            reactive_price = device.reactive_eur_per_mvarh or 0.0
            offers: tuple[tuple[Direction, float, float, bool], ...] = (
                ("up", device.up_mw, device.up_eur_per_mwh, False),
                ("down", device.down_mw, device.down_eur_per_mwh, False),
                ("up", device.up_mvar, reactive_price, True),
                ("down", device.down_mvar, -reactive_price, True),
            )
            for direction, quantity, price, reactive in offers:
                if quantity > SMALLEST_BID:
                    name = f"{device.unit}/{'q-' if reactive else ''}{direction}"
                    yield Bid(name, self.agent, device.bus, direction, quantity, price, reactive, device.unit)


class Strategy(ABC):
    @abstractmethod
    def bid(self, situation: Situation) -> list[Bid]: ...

    def learn(self, outcomes: Sequence[Outcome]) -> None:  # noqa: B027  (most strategies do not learn)
        """Hear what became of the accepted bids, before the next `bid`."""

    def export_state(self) -> dict[str, Any]:
        return {}

    def restore_state(self, state: dict[str, Any]) -> None:  # noqa: B027
        """Take back what `export_state` gave."""
