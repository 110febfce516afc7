"""Dynamic operating envelopes: limits on each connection's import and export, renewed in every step.

A connection is a bus with a unit that can be moved. The export limits are such that the AC power flow holds with every
connection at its own, and likewise the import limits. No limit asks a connection to export, or to import.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import linprog

from agents.market.bids import Bid, Direction
from agents.market.plugin_model import Clearing, ClearingModel
from agents.market.public_auction import Auction
from agents.rules.parameters import one_of
from agents.rules.search import last_kept, strain, tolerances
from network.arrays import Floats

LINEARISATIONS = 4


@dataclass(frozen=True)
class _Side:
    """Export or import. The arrays are by connection, in MW that are positive in that direction."""

    auction: Auction  # with one bid in that direction for each connection
    baseline: Floats
    least: Floats  # that it can be held to
    wanted: Floats  # the most that its devices can do in this step
    rated: Floats  # and at their ratings

    def strain_at(self, limits: Floats) -> Floats:
        return strain(self.auction.power_flow(limits - self.baseline))

    def furthest(self, kept: Floats, aim: Floats, allowed: Floats) -> Floats:
        share = last_kept(lambda share: (self.strain_at(kept + share * (aim - kept)) - allowed).max(), 0.0, 1.0)
        return kept + share * (aim - kept)


class EqualEnvelopes(ClearingModel):
    """All get the same limit, or as much of it as they can use.

    Room that is then left goes towards the ratings, for the forecasts may be wrong.
    """

    compulsory = True

    def __init__(self, compensated: bool = False) -> None:
        self.compensated = one_of("compensated", compensated, (True, False))

    def solve(self, auction: Auction) -> Clearing:
        bids = [bid for bid in auction.bids if not bid.reactive]
        if not (buses := sorted({bid.bus for bid in bids}.intersection(auction.units.bus))):
            return Clearing.from_envelopes({})
        exports = self._limits(_side(auction, bids, buses, "up"))
        imports = self._limits(_side(auction, bids, buses, "down"))
        limits_mw = np.column_stack([-np.maximum(imports, 0.0), np.maximum(exports, 0.0)]) + 0.0
        return Clearing.from_envelopes(dict(zip(buses, map(tuple, limits_mw), strict=True)))

    def _limits(self, side: _Side) -> Floats:
        # A limit that is broken with every connection held back is not this side's to mend, and may only get no worse.
        at_least = side.strain_at(side.least)
        if not np.isfinite(at_least).all():
            return side.least
        allowed = np.where(at_least > 0, at_least + 0.5, 0.0)
        limits = self._shared(side, allowed)
        return side.furthest(limits, side.rated, allowed) if np.array_equal(limits, side.wanted) else limits

    def _shared(self, side: _Side, allowed: Floats) -> Floats:
        return _equal(side, allowed)


class GreatestSumEnvelopes(EqualEnvelopes):
    """The limits have the greatest sum, which favours the connections that strain the grid least."""

    def _shared(self, side: _Side, allowed: Floats) -> Floats:
        limits = _equal(side, allowed)
        return _greatest_sum(side, limits, allowed) if (limits < side.wanted).any() else limits


def _side(auction: Auction, bids: list[Bid], buses: list[int], direction: Direction) -> _Side:
    sign = 1.0 if direction == "up" else -1.0
    units = auction.units
    own_mw = sign * units.p_mw

    def by_bus(by_unit: pd.Series) -> Floats:
        return by_unit.groupby(units.bus).sum()[buses].to_numpy()

    def offered_mw(is_forward: bool) -> Floats:
        offered = dict.fromkeys(buses, 0.0)
        for bid in bids:
            if (bid.direction == direction) == is_forward and bid.bus in offered:
                offered[bid.bus] += bid.quantity
        return np.array(list(offered.values()))

    baseline = by_bus(own_mw)
    wanted = baseline + offered_mw(True)
    may_give_more = units.kind.isin(["pv", "wind"]) & units.index.isin([bid.unit for bid in bids]) & (direction == "up")
    carriers = units.index.to_series().groupby(units.bus).first()
    stand_ins = [Bid(f"{k:09d}", "", bus, direction, np.inf, 0.0, unit=carriers[bus]) for k, bus in enumerate(buses)]
    return _Side(
        auction=auction.with_bids(stand_ins),
        baseline=baseline,
        least=np.minimum(np.maximum(baseline - offered_mw(False), 0.0), wanted),
        wanted=wanted,
        rated=wanted + by_bus((units.rated_mw - own_mw).clip(lower=0.0).where(may_give_more, 0.0)),
    )


def _equal(side: _Side, allowed: Floats) -> Floats:
    def limits(share: float) -> Floats:
        return np.clip(share * max(side.wanted.max(), 0.0), side.least, side.wanted)

    return limits(last_kept(lambda share: (side.strain_at(limits(share)) - allowed).max(), 0.0, 1.0))


def _greatest_sum(side: _Side, start: Floats, allowed: Floats) -> Floats:
    """Linear programmes on the AC sensitivities. Each answer is scaled back until the power flow confirms it."""
    best = start
    point = start
    for _ in range(LINEARISATIONS):
        slopes = side.auction.sensitivities(point - side.baseline).excess
        matrix = slopes.to_numpy() / tolerances(slopes.index)[:, None]
        room = allowed - side.strain_at(point) + matrix @ point
        may_bind = np.maximum(matrix * side.least, matrix * side.wanted).sum(axis=1) > room
        bounds = np.column_stack([side.least, side.wanted])
        answer = linprog(-np.ones(len(start)), matrix[may_bind], room[may_bind], bounds=bounds)
        if not answer.success:
            break
        point = side.furthest(side.least, np.clip(answer.x, side.least, side.wanted), allowed)
        best = max(best, point, key=np.sum)
    return best
