"""Bids, and the auction that they make on a grid."""

from dataclasses import dataclass
from typing import Literal

Direction = Literal["up", "down"]


@dataclass(frozen=True)
class Bid:
    """An offer to raise (`up`) or lower (`down`) the net injection at a bus.

    `quantity` and `price` are in MW and EUR/MWh, or for a reactive bid in Mvar and EUR/Mvarh. A provider who wants
    to be paid for `down` asks a negative price. If accepted at all, at least `min_acceptance_ratio` of it is.
    """

    bid: str
    agent: str
    bus: int
    direction: Direction
    quantity: float
    price: float
    reactive: bool = False
    unit: str = ""
    min_acceptance_ratio: float = 0.0

    @property
    def sign(self) -> float:
        return 1.0 if self.direction == "up" else -1.0

    @property
    def change(self) -> complex:
        """The injection that one accepted MW or Mvar adds."""
        return self.sign * (1j if self.reactive else 1)
