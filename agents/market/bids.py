"""An offer of flexibility."""

from dataclasses import dataclass
from typing import Literal

from agents.frozen import quick_constructor

Direction = Literal["up", "down"]


@dataclass(frozen=True)
class Bid:
    """An offer to raise (`up`) or lower (`down`) the net injection at a bus.

    Attributes:
        bid: Its id, which is unique in a step. Ties go to the id that sorts first.
        agent: Who is paid.
        bus: The bus's index in the net.
        direction: "up" or "down".
        quantity: The most that may be accepted, in MW, or for a reactive bid in Mvar.
        price: In EUR/MWh or EUR/Mvarh. An `up` bid asks it and a `down` bid offers to pay it, so a provider who wants
            to be paid for `down` asks a negative price.
        reactive: Whether it offers reactive power.
        unit: The element that delivers it, such as "sgen:3".
        min_acceptance_ratio: If it is accepted at all, at least this share of it is.
        period: In an auction over several steps, the one that it is for. The auction's own step is 0.

    Example:
        >>> cut = cosim.Bid("cut", "park", bus=14, direction="down", quantity=1.5, price=-30.0, unit="sgen:3")
        >>> cut.sign * cut.price  # what each MWh of it costs the operator
        30.0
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
    period: int = 0

    @property
    def sign(self) -> float:
        """1 for `up` and -1 for `down`."""
        return 1.0 if self.direction == "up" else -1.0

    @property
    def change(self) -> complex:
        """The injection that one accepted MW or Mvar adds."""
        return self.sign * (1j if self.reactive else 1)


new_bid = quick_constructor(Bid)
