"""Limits on the injection of units and connections: the awards that keep them, and each unit's own share in them."""

from collections import defaultdict
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from agents.market.public_auction import Auction
from agents.user_code import LARGEST, InvalidAnswer
from network.arrays import Floats

Envelopes = Mapping[Any, tuple[float, float]]
Checked = dict[str, tuple[float, float]]  # by "sgen:3", "bus:7" or, for the units on one phase, "bus:7:a"
UNLIMITED_MW = LARGEST  # messages pass as JSON, which has no infinity


def checked_envelopes(envelopes: Any, auction: Auction) -> Checked:
    if not isinstance(envelopes, Mapping):
        raise InvalidAnswer(f"the envelopes are {envelopes!r:.60}, but must be a dict by unit or by bus")
    units = auction.units
    names: dict[Any, str] = {unit: unit for unit in units.index} | {bus: f"bus:{bus}" for bus in units.bus}
    names |= {(bus, phase): f"bus:{bus}:{phase}" for bus, phase in zip(units.bus, units.phase, strict=True)}
    checked = {}
    for key, limits in envelopes.items():
        if key not in names:
            raise InvalidAnswer(f"it gave an envelope for {key!r}, which is neither a unit nor a place that has one")
        is_pair = hasattr(limits, "__len__") and len(limits) == 2 and all(isinstance(mw, Real) for mw in limits)
        if not (is_pair and limits[0] <= limits[1]):
            raise InvalidAnswer(f"the envelope of {key} is {limits!r:.60}, but must be the least MW and then the most")
        least_mw, most_mw = np.clip(limits, -UNLIMITED_MW, UNLIMITED_MW).tolist()
        checked[names[key]] = least_mw, most_mw
    return checked


def keep_envelopes(envelopes: Checked, auction: Auction) -> tuple[Floats, Checked]:
    """The awards, and the envelopes by unit. The room that a bus has left is shared equally among its units that bid."""
    bids = auction.bids
    accepted = np.zeros(len(bids))
    if not envelopes:
        return accepted, {}
    planned_mw = auction.units.p_mw.to_dict()
    members = defaultdict[str, list[str]](list)
    for unit, bus, phase in auction.units[["bus", "phase"]].itertuples():
        for key in (unit, f"bus:{bus}", f"bus:{bus}:{phase}"):
            members[key].append(unit)
    phases = auction.phases.tolist()
    offers = defaultdict[str, list[int]](list)
    for k in sorted(range(len(bids)), key=lambda k: bids[k].sign * bids[k].price):
        if not bids[k].reactive:
            for key in (bids[k].unit, f"bus:{bids[k].bus}", f"bus:{bids[k].bus}:{phases[k]}"):
                offers[key].append(k)

    by_unit: Checked = {}
    for key in sorted(envelopes, key=lambda key: (key.startswith("bus:"), -key.count(":"))):  # the narrowest first
        least_mw, most_mw = envelopes[key]
        total_mw = sum(planned_mw[unit] for unit in members[key])
        for k in offers[key]:
            bid = bids[k]
            lack_mw = least_mw - total_mw if bid.direction == "up" else total_mw - most_mw
            if lack_mw > 0:
                taken_mw = min(max(lack_mw, bid.min_acceptance_ratio * bid.quantity), bid.quantity - accepted[k])
                accepted[k] += taken_mw
                total_mw += bid.sign * taken_mw
                planned_mw[bid.unit] = planned_mw.get(bid.unit, 0.0) + bid.sign * taken_mw
        movable = {bids[k].unit for k in offers[key]} - {""}
        for unit in movable:
            low_mw = planned_mw[unit] - max(total_mw - least_mw, 0.0) / len(movable)
            high_mw = planned_mw[unit] + max(most_mw - total_mw, 0.0) / len(movable)
            own_low_mw, own_high_mw = by_unit.get(unit, (low_mw, high_mw))
            by_unit[unit] = min(max(low_mw, own_low_mw), high_mw), max(min(high_mw, own_high_mw), low_mw)
    return accepted, by_unit


def as_orders(auction: Auction, accepted: Floats) -> Checked:
    """Each unit's active awards, as the order not to go back past the power that they leave."""
    changes_mw = defaultdict[str, float](float)
    for k in np.flatnonzero(accepted):
        if (bid := auction.bids[k]).unit and not bid.reactive:
            changes_mw[bid.unit] += bid.sign * accepted[k]
    orders = {}
    for unit, change_mw in changes_mw.items():
        planned_mw = float(auction.units.p_mw[unit] + change_mw)
        orders[unit] = (planned_mw, UNLIMITED_MW) if change_mw > 0 else (-UNLIMITED_MW, planned_mw)
    return orders
