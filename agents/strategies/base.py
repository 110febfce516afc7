"""The interface of a strategy."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from agents.market.bids import Bid, Direction
from agents.messages import Feedback, Outlook

SMALLEST_BID = 1e-7  # MW or Mvar; what a full battery has left after rounding is no offer


@dataclass(frozen=True)
class Situation:
    """All that a bidder knows when it bids: its own devices and the market's rules, but not the grid or its rivals."""

    agent: str
    step: int
    outlooks: Sequence[Outlook]
    rng: np.random.Generator
    hours: float = 1.0
    hour_of_day: float = 0.0
    energy_price_eur_per_mwh: float = 0.0
    price_cap_eur_per_mwh: float | None = None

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


def marked_up(bid: Bid, markup: float, share: float = 1.0) -> Bid:
    """The bid, asking `markup` more in its direction, for `share` of its quantity."""
    return replace(bid, price=bid.price + bid.sign * markup, quantity=bid.quantity * share)


class Strategy(ABC):
    """In each step `schedule` is called, then `bid`, and after settlement `learn`."""

    def schedule(self, situation: Situation) -> Mapping[str, float]:
        """By how many MW each unit's injection is to leave its own baseline, traded at the energy price."""
        return {}

    @abstractmethod
    def bid(self, situation: Situation) -> list[Bid] | Iterator[Bid]:
        """The outlooks already hold what `schedule` chose."""

    def learn(self, feedback: Feedback) -> None:  # noqa: B027  (most strategies do not learn)
        """Hear how the step went."""

    def export_state(self) -> dict[str, Any]:
        """What it has learnt, as JSON."""
        return {}

    def restore_state(self, state: dict[str, Any]) -> None:  # noqa: B027
        """Take back what `export_state` gave."""
