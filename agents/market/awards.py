"""Turning a solver's answer into awards."""

from collections import defaultdict

import numpy as np

from agents.market.auction import NodalAuction
from network.arrays import Bools, Floats

DUST_MW = 1e-8


def tidied(auction: NodalAuction, accepted: Floats, kept: Bools | None = None) -> Floats:
    """Without rounding, and with ties broken by id. The awards of the bids `kept` do not pass to others."""
    quantity = auction.flexibility.upper
    accepted = _fill_twins_by_id(auction, np.clip(accepted, 0.0, quantity), kept)
    return np.where(accepted < DUST_MW, 0.0, np.where(quantity - accepted < DUST_MW, quantity, accepted))


def _fill_twins_by_id(auction: NodalAuction, accepted: Floats, kept: Bools | None) -> Floats:
    """Give awards to the lower ids among bids that the grid cannot tell apart.

    Interior-point and integer solvers do not resolve the surcharge of `NodalAuction.ranked_cost`.
    """
    if not accepted.any():
        return accepted
    flexibility = auction.flexibility
    twins = defaultdict(list)
    moves_limits = np.count_nonzero(auction.generators.matrix, axis=0)  # a gen's reactive limits move with its power
    near = np.flatnonzero(np.isin(flexibility.node, flexibility.node[accepted != 0]))  # others have nothing to share
    for k, node, curve in zip(
        near.tolist(), flexibility.node[near].tolist(), flexibility.curve[near].tolist(), strict=True
    ):
        bid = auction.bids[k]
        if kept is None or not kept[k]:
            block = (bid.quantity, bid.min_acceptance_ratio) if bid.min_acceptance_ratio else None
            gen = bid.unit if moves_limits[k] else None
            twins[node, bid.direction, bid.reactive, bid.price, curve, gen, block].append(k)
    for (*_, block), members in twins.items():
        if len(members) > 1 and block:
            accepted[members] = np.sort(accepted[members])[::-1]
        elif len(members) > 1:
            quantity = flexibility.upper[members]
            accepted[members] = np.clip(accepted[members].sum() - (np.cumsum(quantity) - quantity), 0.0, quantity)
    return accepted
