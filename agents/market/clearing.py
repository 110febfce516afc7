"""Clear an auction with a model chosen by name."""

from collections import defaultdict
from dataclasses import replace
from typing import Literal, Protocol, get_args

import numpy as np

from agents.market.auction import NodalAuction
from agents.market.result import NodalClearing, no_clearing
from network.arrays import Floats
from network.errors import InputError, require_extra, suggest
from network.model import GridModel
from network.solvers.direct import SolverError

ModelName = Literal["lp", "socp", "ac", "acopf"]
MODELS: tuple[str, ...] = get_args(ModelName)
DUST_MW = 1e-8


class NodalModel(Protocol):
    def solve(self, auction: NodalAuction) -> NodalClearing: ...


def make_model(name: str, grid: GridModel) -> NodalModel:
    # cvxpy and casadi take seconds to import, and the default model needs neither.
    if name == "ac":
        from agents.market.models.ac import SequentialAC

        return SequentialAC(grid)
    if name in ("lp", "socp"):
        from agents.market.models.convex import ConvexMarket

        return ConvexMarket(grid, name)
    if name == "acopf":
        require_extra("casadi", "acopf", "The model 'acopf'")
        from agents.market.models.acopf import NonlinearMarket

        return NonlinearMarket(grid)
    raise InputError(f"there is no model '{name}'. {suggest(name, MODELS)}")


def clear(model: NodalModel, auction: NodalAuction) -> NodalClearing:
    """The model's clearing. If its solver fails, nothing is bought and the status says so."""
    try:
        clearing = model.solve(auction)
    except SolverError as fault:
        return no_clearing(auction, "failed", str(fault))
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
