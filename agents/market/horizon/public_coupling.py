"""What ties bids together over an auction's steps, as strategies and users' devices state it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np

from agents.market.horizon.bid_couplings import Block, Exclusive, ParentChild
from agents.market.horizon.couplings import AnyCoupling, UnitCoupling
from agents.market.horizon.unit_couplings import EnergyAccount, Rebound
from agents.user_code import LARGEST, InvalidAnswer, checked_number
from network.arrays import Floats

SMALLEST_EFFICIENCY = 1e-3


@dataclass(frozen=True, kw_only=True)
class CouplingContext:
    """The auction in which a coupling is stated."""

    periods: int
    hours: float
    ids_of: Callable[[Any], list[str]]  # the market's ids for one that a strategy gave


@dataclass(frozen=True)
class Coupling:
    """A condition that ties bids together, in an auction over several steps. Make it with one of the methods below.

    `storage`, `deadline` and `rebound` hold for all the active bids of one unit, and a unit can have one of them.
    `block`, `parent_child` and `exclusive` name bids by their ids, and an id stands for its bids in every period.

    Attributes:
        kind: Such as "storage" or "block".
        unit: The unit whose bids it ties, or "" if it names bids.

    Example:
        >>> cosim.Coupling.storage("storage:0", energy_mwh=0.8, capacity_mwh=1.6, efficiency=0.95)
        Coupling(kind='storage', unit='storage:0')
    """

    kind: str
    unit: str
    _terms: Callable[[CouplingContext], AnyCoupling] = field(repr=False)

    @staticmethod
    def storage(
        unit: str,
        energy_mwh: float,
        capacity_mwh: float,
        efficiency: float = 1.0,
        final_mwh: float | None = None,
        retention_per_hour: float = 1.0,
    ) -> "Coupling":
        """Accepted `down` bids charge a store, and `up` bids discharge it. Their quantities are its power.

        Args:
            unit: Such as "storage:0".
            energy_mwh: What it holds before the auction's first step.
            capacity_mwh: The most that it can hold. The least is 0.
            efficiency: The share that is kept on the way in, and again on the way out.
            final_mwh: The least that it is to hold after the last step. By default, what it holds now.
            retention_per_hour: The share of its energy that is left after an hour.
        """
        capacity = checked_number(capacity_mwh, f"the capacity_mwh of {unit}", 0)
        first = checked_number(energy_mwh, f"the energy_mwh of {unit}", -1e-9, capacity + 1e-9)
        final = first if final_mwh is None else checked_number(final_mwh, f"the final_mwh of {unit}", 0, capacity)
        kept = checked_number(efficiency, f"the efficiency of {unit}", SMALLEST_EFFICIENCY, 1)
        retention = checked_number(retention_per_hour, f"the retention_per_hour of {unit}", 0, 1)

        def terms(context: CouplingContext) -> EnergyAccount:
            return EnergyAccount.over(
                context.periods,
                unit,
                context.hours,
                first,
                retention=retention**context.hours,
                down_gain=kept,
                up_gain=1 / kept,
                least_mwh=np.append(np.zeros(context.periods - 1), final),
                most_mwh=capacity,
            )

        return Coupling("storage", unit, terms)

    @staticmethod
    def deadline(unit: str, energy_mwh: float, period: int) -> "Coupling":
        """By the end of `period`, the unit has drawn exactly `energy_mwh` more than its baseline, and it stays at that.

        With 0 its demand can only be moved. If its bids cannot give that much, they give what they can.
        """
        energy = checked_number(energy_mwh, f"the energy_mwh of {unit}")

        def terms(context: CouplingContext) -> EnergyAccount:
            if not isinstance(period, Integral) or not 0 <= period < context.periods:
                raise InvalidAnswer(
                    f"the deadline of {unit} is period {period!r}, but this auction's are 0 to {context.periods - 1}"
                )
            early = np.where(np.arange(context.periods) < period, np.inf, 0.0)
            return EnergyAccount.over(context.periods, unit, context.hours, -energy, least_mwh=-early, most_mwh=early)

        return Coupling("deadline", unit, terms)

    @staticmethod
    def rebound(unit: str, shares: Sequence[float], price_eur_per_mwh: float) -> "Coupling":
        """Power that the unit shifts in one step returns in the following ones.

        Args:
            unit: Such as "load:3".
            shares: The share of the shift that returns one step later, two steps later, and so on.
            price_eur_per_mwh: The price of the bids "rebound-up" and "rebound-down", which are made for it.
        """
        returning = np.array([checked_number(share, f"a share in the rebound of {unit}", 0) for share in shares])
        price = checked_number(price_eur_per_mwh, f"the price of the rebound of {unit}")

        def terms(context: CouplingContext) -> Rebound:
            free: Floats = np.full(context.periods, LARGEST)
            return Rebound(
                unit=unit, shares=returning, due_mw=0 * free, price_eur_per_mwh=price, down_mw=free, up_mw=free
            )

        return Coupling("rebound", unit, terms)

    @staticmethod
    def block(bid: str, min_acceptance_ratio: float = 1.0) -> "Coupling":
        """A profile block: all bids with this id are accepted to the same share, which is 0 or at least this ratio."""
        ratio = checked_number(min_acceptance_ratio, f"the min_acceptance_ratio of the block '{bid}'", 0, 1)
        return Coupling("block", "", lambda context: Block(context.ids_of(bid), ratio))

    @staticmethod
    def parent_child(parent: str, child: str) -> "Coupling":
        """The child's accepted share of its quantity is at most the parent's, each summed over all periods."""
        return Coupling("parent_child", "", lambda context: ParentChild(context.ids_of(parent), context.ids_of(child)))

    @staticmethod
    def exclusive(bids: Sequence[str]) -> "Coupling":
        """Of these ids, only one may have anything accepted."""
        if isinstance(bids, str):
            raise InvalidAnswer(f"an exclusive group is {bids!r:.60}, but must be a list of ids")
        members = list(dict.fromkeys(bids))
        return Coupling("exclusive", "", lambda context: Exclusive([context.ids_of(bid) for bid in members]))


def as_public(terms: UnitCoupling) -> Coupling:
    """A device's true coupling."""
    return Coupling("storage" if isinstance(terms, EnergyAccount) else terms.kind, terms.unit, lambda context: terms)


def terms_of(
    coupling: Coupling, periods: int, hours: float, ids_of: Callable[[Any], list[str]] = lambda name: [name]
) -> AnyCoupling:
    return coupling._terms(CouplingContext(periods=periods, hours=hours, ids_of=ids_of))
