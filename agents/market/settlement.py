"""Who is paid what. A positive payment goes from the DSO to the provider."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from agents.market.auction import NodalAuction
from network.arrays import Floats

ROUNDING_MW = 1e-12


@dataclass(frozen=True, kw_only=True)
class Settlement:
    """Arrays over the bids, in id order."""

    as_bid: bool  # whether the pricing rule gave no prices
    delivered: Floats
    price: Floats
    make_whole_eur: Floats
    penalty_eur: Floats
    payment_eur: Floats  # with make-whole added and the penalty taken off
    rows: dict[str, dict[str, list[Any]]] = field(default_factory=dict)  # columns of tables that only its operator has

    @classmethod
    def unpaid(cls, delivered: Floats) -> "Settlement":
        zero = np.zeros(len(delivered))
        return cls(
            as_bid=False, delivered=delivered, price=zero, make_whole_eur=zero, penalty_eur=zero, payment_eur=zero
        )

    @classmethod
    def without_bids(cls, rows: dict[str, dict[str, list[Any]]]) -> "Settlement":
        none = np.zeros(0)
        return cls(
            as_bid=True, delivered=none, price=none, make_whole_eur=none, penalty_eur=none, payment_eur=none, rows=rows
        )


def settle(
    auction: NodalAuction,
    accepted: Floats,
    delivered: Floats,
    prices: Floats | None,
    penalty_eur_per_mwh: float = 0.0,
) -> Settlement:
    """Pay for what was delivered, at `prices` or else as bid. A bid that would lose at its price is made whole."""
    asked = auction.cost * delivered * auction.hours
    price = auction.signs * auction.cost if prices is None else prices
    revenue = auction.signs * np.nan_to_num(price) * delivered * auction.hours
    make_whole = np.maximum(asked - revenue, 0.0)
    penalty = penalty_eur_per_mwh * (accepted - delivered) * auction.hours
    return Settlement(
        as_bid=prices is None,
        delivered=delivered,
        price=price,
        make_whole_eur=make_whole,
        penalty_eur=penalty,
        payment_eur=revenue + make_whole - penalty,
    )


def meter(auction: NodalAuction, accepted: Floats, changes: Mapping[str, complex]) -> Floats:
    """What each bid delivered, from its unit's metered change. A unit that falls short fails its dearest bids first."""
    by_cost = np.argsort(-auction.cost, kind="stable")
    if not (awarded := by_cost[accepted[by_cost] != 0].tolist()):
        return accepted.copy()
    missing = {unit: -change for unit, change in changes.items()}
    for k in awarded:
        missing[auction.carrier_of(auction.bids[k])] += auction.bids[k].change * accepted[k]
    delivered = accepted.copy()
    for k in awarded:
        bid = auction.bids[k]
        unit = auction.carrier_of(bid)
        if (failed := min((missing[unit] / bid.change).real, accepted[k])) > ROUNDING_MW:
            delivered[k] -= failed
            missing[unit] -= bid.change * failed
    return delivered
