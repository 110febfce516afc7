"""All that passes between a DSO and the TSO. An *exchange* is the DSO's import."""

from dataclasses import astuple, dataclass, field

import numpy as np

from agents.market.bids import Direction


@dataclass(frozen=True)
class Step:
    """Flexibility at the interface. `up` lowers the exchange."""

    direction: Direction
    quantity_mw: float
    price_eur_per_mwh: float
    min_acceptance_ratio: float = 0.0


@dataclass(frozen=True)
class Offer:
    """The exchange without any of the steps."""

    exchange_mw: float
    exchange_mvar: float
    steps: list[Step] = field(default_factory=list)

    @property
    def numbers(self) -> int:
        return 2 + sum(len(astuple(step)) for step in self.steps)

    def exchange_mw_with(self, accepted_mw: list[float]) -> float:
        signs = [1 if step.direction == "up" else -1 for step in self.steps]
        return self.exchange_mw - float(np.dot(signs, accepted_mw))


@dataclass(frozen=True)
class Order:
    vm_pu: float  # at the interface
    price_eur_per_mwh: float | None  # there; None after a shortfall
    accepted_mw: list[float]  # by step of the offer

    @property
    def numbers(self) -> int:
        return 2 + len(self.accepted_mw)
