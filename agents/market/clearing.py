"""What the operator asks of a clearing model, and what it does with the answer."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from agents.market.auction import NodalAuction
from agents.market.result import NodalClearing, no_clearing
from network.arrays import Floats
from network.model import GridModel
from network.solvers.direct import SolverError

DUST_MW = 1e-8


@dataclass(frozen=True, kw_only=True)
class ModelTraits:
    """What others need to know of a model, so that nobody asks for its name. A run's summary holds them."""

    exact_ac: bool = False  # its state is that of the AC power flow
    predicts_state: bool = True  # it says which voltages and loadings it expects
    needs_errors: bool = False
    omits: str = ""  # a sentence that says why the AC power flow may disagree
    risk_covers: str = "Each limit was to break"  # what a risk level promises
    risk_omits: str = ""


class NodalModel(Protocol):
    """A model on the nodes and limits of the grid model. Users' models see the narrower `Auction`."""

    def solve(self, auction: NodalAuction) -> NodalClearing: ...


@dataclass(frozen=True)
class ModelChoice:
    """A model that is ready to be made. That is done again whenever the grid's settings change."""

    name: str
    traits: ModelTraits
    make: Callable[[GridModel], NodalModel]


def clear(model: NodalModel, auction: NodalAuction) -> NodalClearing:
    """The model's clearing. If its solver fails, nothing is bought and the status says so."""
    try:
        clearing = model.solve(auction)
    except SolverError as fault:
        return no_clearing(auction, "failed", str(fault))
    if clearing.status == "cleared":  # by a rule, whose awards are not ours to reorder
        return clearing
    quantity = auction.flexibility.upper
    accepted = _fill_twins_by_id(auction, np.clip(clearing.accepted, 0.0, quantity))
    accepted = np.where(accepted < DUST_MW, 0.0, np.where(quantity - accepted < DUST_MW, quantity, accepted))
    return replace(clearing, accepted=accepted)


def _fill_twins_by_id(auction: NodalAuction, accepted: Floats) -> Floats:
    """Give awards to the lower ids among bids that the grid cannot tell apart.

    Interior-point and integer solvers do not resolve the surcharge of `NodalAuction.ranked_cost`.
    """
    if not accepted.any():
        return accepted
    flexibility = auction.flexibility
    twins = defaultdict(list)
    places = zip(auction.bids, flexibility.node.tolist(), flexibility.curve.tolist(), strict=True)
    for k, (bid, node, curve) in enumerate(places):
        block = (bid.quantity, bid.min_acceptance_ratio) if bid.min_acceptance_ratio else None
        gen = bid.unit if auction.generators.matrix[:, k].any() else None  # its reactive limits move with it
        twins[node, bid.direction, bid.reactive, bid.price, curve, gen, block].append(k)
    for (*_, block), members in twins.items():
        if len(members) > 1 and block:
            accepted[members] = np.sort(accepted[members])[::-1]
        elif len(members) > 1:
            quantity = flexibility.upper[members]
            accepted[members] = np.clip(accepted[members].sum() - (np.cumsum(quantity) - quantity), 0.0, quantity)
    return accepted
