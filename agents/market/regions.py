"""The region that an auction's bids can reach, and what each point of it costs."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from agents.market.auction import NodalAuction, offered_range
from agents.market.clearing import NodalModel, clear
from network.arrays import Complexes, Floats
from network.capability import Capability
from network.regions.problem import RegionProblem


def problem_of(auction: NodalAuction, declared: Mapping[str, Capability]) -> RegionProblem:
    """Each unit may move as far as its bids add up to. Blocks count as divisible."""
    ranges = offered_range(auction.bids)
    curves = tuple(auction.capabilities.get(u) or Capability(declared[u].p_mw, declared[u].q_mvar) for u in ranges)
    low, high = (
        np.array([sign * ends[side] for ends in ranges.values()], dtype=complex) for side, sign in enumerate((-1, 1))
    )
    return RegionProblem(
        grid=auction.grid,
        injection=auction.injection,
        units=tuple(ranges),
        curves=curves,
        low=low,
        high=high,
        slack=auction.grid.admittances.slack,
        unit_power=auction.unit_power,
    )


def order_costs(model: NodalModel, auction: NodalAuction, orders: Complexes) -> Floats:
    """The bids' cost of each order in EUR/h, with the change in import at its price; NaN where it cannot be met."""
    costs = np.full(len(orders), np.nan)
    for k, order in enumerate(orders):
        clearing = clear(model, replace(auction, order=(order.real, order.imag)))
        if clearing.prices and auction.baseline:
            change_mw = order.real - auction.baseline.interface.real
            costs[k] = auction.cost @ clearing.accepted + auction.interface_price * change_mw
    return costs
