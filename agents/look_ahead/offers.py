"""What one period of an auction can take of the bids, once the periods before it are settled. Regions are made of it."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from agents.market.bids import Bid
from agents.market.horizon.couplings import OF_A_UNIT, AnyCoupling, UnitCoupling
from agents.market.horizon.unit_couplings import Rebound
from network.arrays import Floats
from network.capability import Capability

OfferedPower = Mapping[str, Floats]  # by unit: up and down in MW, as two rows by period


def offered_power(bids: Sequence[Sequence[Bid]], couplings: Sequence[AnyCoupling]) -> dict[str, Floats]:
    """For each unit that has a coupling of its own. `bids` is by period."""
    offered = {one.unit: np.zeros((2, len(bids))) for one in couplings if isinstance(one, OF_A_UNIT)}
    legs = _leg_ids(couplings)
    for period, own in enumerate(bids):
        for bid in own:
            if bid.unit in offered and not bid.reactive and bid.bid not in legs:
                offered[bid.unit][int(bid.direction == "down"), period] += bid.quantity
    return offered


def _leg_ids(couplings: Sequence[AnyCoupling]) -> set[str]:
    return {name for one in couplings if isinstance(one, Rebound) for name in one.leg_ids}


def single_step_offer(
    bids: Sequence[Bid],
    declared: Mapping[str, Capability],
    couplings: Sequence[AnyCoupling],
    offered: OfferedPower,
    earlier: Sequence[tuple[Sequence[Bid], Floats]],
) -> tuple[list[Bid], dict[str, Capability]]:
    """The period's bids, cut to what the couplings leave; and the baselines, with what they force.

    `earlier` holds the bids and awards of the periods before. Blocks count as divisible, as in any region.
    """
    legs = _leg_ids(couplings)
    moves_mw = defaultdict[str, Floats](lambda: np.zeros(len(earlier) + 1))
    for period, (own, accepted) in enumerate(earlier):
        for k in np.flatnonzero(accepted).tolist():
            if not own[k].reactive and own[k].bid not in legs:
                moves_mw[own[k].unit][period] += own[k].sign * accepted[k]
    units = dict(declared)
    left_mw = {}
    for coupling in couplings:
        if isinstance(coupling, OF_A_UNIT):
            unit = coupling.unit
            forced_mw, left_mw[unit, "up"], left_mw[unit, "down"] = _range(coupling, offered[unit], moves_mw[unit])
            units[unit] = replace(units[unit], p_mw=units[unit].p_mw + forced_mw)
    cut = []
    for bid in sorted(bids, key=lambda bid: bid.sign * bid.price):
        if not bid.reactive and (side := (bid.unit, bid.direction)) in left_mw:
            bid = replace(bid, quantity=0.0 if bid.bid in legs else min(bid.quantity, left_mw[side]))
            left_mw[side] -= bid.quantity
        if bid.quantity > 0:
            cut.append(bid)
    return cut, units


def _range(coupling: UnitCoupling, offered: Floats, moves_mw: Floats) -> tuple[float, float, float]:
    """In the last period of `moves_mw`: the move that is forced, and the room above and below it."""
    period = len(moves_mw) - 1
    up_mw, down_mw = offered[:, period].tolist()
    if isinstance(coupling, Rebound):
        shifts_mw = np.append(moves_mw, np.zeros(len(coupling.due_mw) - len(moves_mw)))
        return -float(coupling.drawn_mw(shifts_mw)[period]), up_mw, down_mw
    state = coupling.first
    for before in range(period):
        state = coupling.after(before, state, moves_mw.item(before))
    low, high = np.clip(coupling.allowed_mw(period, state, coupling.viable(*offered)), -down_mw, up_mw).tolist()
    forced_mw = min(max(0.0, low), high)
    return forced_mw, max(high - forced_mw, 0.0), max(forced_mw - low, 0.0)
