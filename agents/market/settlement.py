"""Who is paid what. A positive payment goes from the DSO to the provider."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from agents.market.auction import NodalAuction
from agents.market.result import NodalClearing
from network.arrays import Floats

Pricing = Literal["nodal", "pay-as-bid"]
ROUNDING_MW = 1e-12


@dataclass(frozen=True)
class Settlement:
    """Arrays over the bids, in id order."""

    pricing: Pricing  # as applied: a clearing without prices is always paid as bid
    delivered: Floats
    price: Floats
    make_whole_eur: Floats
    penalty_eur: Floats
    payment_eur: Floats  # with make-whole added and the penalty taken off


def settle(
    auction: NodalAuction,
    clearing: NodalClearing,
    delivered: Floats,
    hours: float,
    pricing: Pricing,
    penalty_eur_per_mwh: float = 0.0,
) -> Settlement:
    """Pay for what was delivered. A bid that would lose at its nodal price is made whole."""
    as_bid = auction.cost * delivered * hours
    penalty = penalty_eur_per_mwh * (clearing.accepted - delivered) * hours
    if pricing == "pay-as-bid" or clearing.prices is None:
        prices = np.array([bid.price for bid in auction.bids], dtype=float)
        return Settlement("pay-as-bid", delivered, prices, np.zeros(len(delivered)), penalty, as_bid - penalty)
    nodal = clearing.prices.active.sum(axis=0) + 1j * clearing.prices.reactive.sum(axis=0)
    value = auction.flexibility.slopes(nodal)
    revenue = value * delivered * hours
    make_whole = np.maximum(as_bid - revenue, 0.0)
    signs = np.array([bid.sign for bid in auction.bids], dtype=float)
    return Settlement("nodal", delivered, signs * value, make_whole, penalty, revenue + make_whole - penalty)


def meter(auction: NodalAuction, accepted: Floats, changes: Mapping[str, complex]) -> Floats:
    """What each bid delivered, from its unit's metered change. A unit that falls short fails its dearest bids first."""
    awarded = [k for k in np.argsort(-auction.cost, kind="stable") if accepted[k]]
    missing = {unit: -change for unit, change in changes.items()}
    for k in awarded:
        missing[auction.bids[k].unit] += auction.bids[k].change * accepted[k]
    delivered = accepted.copy()
    for k in awarded:
        bid = auction.bids[k]
        if (failed := min((missing[bid.unit] / bid.change).real, accepted[k])) > ROUNDING_MW:
            delivered[k] -= failed
            missing[bid.unit] -= bid.change * failed
    return delivered
