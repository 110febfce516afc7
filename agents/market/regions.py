"""The region that an auction's bids can reach, and what each point of it costs."""

from dataclasses import replace

import numpy as np

from agents.market.auction import Auction, offered_reach
from agents.market.clearing import ClearingModel, clear
from network.arrays import Complexes, Floats
from network.capability import Capability
from network.regions.problem import RegionProblem


def problem_of(auction: Auction, declared: dict[str, Capability], unit_power: Complexes) -> RegionProblem:
    """Each unit may move as far as its bids add up to. Blocks count as divisible."""
    reach = offered_reach(auction.bids)
    curves = tuple(auction.capabilities.get(u) or Capability(declared[u].p_mw, declared[u].q_mvar) for u in reach)
    low, high = (
        np.array([sign * ends[side] for ends in reach.values()], dtype=complex) for side, sign in enumerate((-1, 1))
    )
    return RegionProblem(
        grid=auction.grid,
        injection=auction.injection,
        units=tuple(reach),
        curves=curves,
        low=low,
        high=high,
        slack=auction.grid.admittances.slack,
        unit_power=unit_power,
    )


def order_costs(model: ClearingModel, auction: Auction, orders: Complexes) -> Floats:
    """The bids' cost of each order in EUR/h, with the change in import at its price; NaN where it cannot be met."""
    costs = np.full(len(orders), np.nan)
    for k, order in enumerate(orders):
        clearing = clear(model, replace(auction, order=(order.real, order.imag)))
        if clearing.prices and auction.baseline:
            change_mw = order.real - auction.baseline.interface.real
            costs[k] = auction.cost @ clearing.accepted + auction.interface_price * change_mw
    return costs
