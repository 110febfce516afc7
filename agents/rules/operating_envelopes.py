"""Dynamic operating envelopes: limits on each connection's import and export, renewed in every step.

A connection is a bus, and a phase, with a unit that can be moved. The export limits are such that the AC power flow
holds with every connection at its own, and likewise the import limits. No limit asks a connection to export, or to
import. Export on one phase lowers the voltage of the others, so the limits also hold with any phases exporting and the
others importing.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.optimize import linprog

from agents.market.bids import Bid, Direction
from agents.market.plugin_model import Clearing, ClearingModel
from agents.market.public_auction import Auction
from agents.rules.parameters import one_of
from agents.rules.search import last_kept, strain, tolerances
from network.arrays import Bools, Floats
from network.phases import ALL_PHASES

LINEARISATIONS = 4
Connection = tuple[int, str]


@dataclass(frozen=True, kw_only=True)
class _Side:
    """Export or import. The arrays are by connection, in MW that are positive in that direction."""

    auction: Auction  # with one bid in that direction for each connection
    baseline: Floats
    least: Floats  # that it can be held to
    wanted: Floats  # the most that its devices can do in this step
    rated: Floats  # and at their ratings
    corners: Bools  # by extreme that is checked: the connections that are at their limits
    otherwise: Floats  # where the others then are

    def moves(self, limits: Floats) -> Floats:
        """By corner."""
        return np.where(self.corners, limits, self.otherwise) - self.baseline

    def strain_at(self, limits: Floats) -> Floats:
        return np.concatenate([strain(self.auction.power_flow(move)) for move in self.moves(limits)])

    def slopes_at(self, limits: Floats) -> Floats:
        found = [self.auction.sensitivities(move).excess for move in self.moves(limits)]
        per_tolerance = 1 / tolerances(found[0].index)[:, None]
        return np.vstack([per_tolerance * one.to_numpy() * own for one, own in zip(found, self.corners, strict=True)])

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
        places = zip(auction.bids, auction.phases, strict=True)
        bids = [(bid, (bid.bus, phase)) for bid, phase in places if not bid.reactive]
        if not (connections := sorted({connection for _, connection in bids})):
            return Clearing.from_envelopes({})
        exports = self._limits(_side(auction, bids, connections, "up", None))
        imports = self._limits(_side(auction, bids, connections, "down", -exports))
        limits_mw = np.column_stack([-np.maximum(imports, 0.0), np.maximum(exports, 0.0)]) + 0.0
        has_phases = (auction.units.phase != ALL_PHASES).any()
        keys = connections if has_phases else [bus for bus, _ in connections]
        return Clearing.from_envelopes(dict(zip(keys, map(tuple, limits_mw), strict=True)))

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


def _side(
    auction: Auction,
    bids: list[tuple[Bid, Connection]],
    connections: list[Connection],
    direction: Direction,
    opposite: Floats | None,
) -> _Side:
    """`opposite` holds the limits of the other side, once they are known."""
    sign = 1.0 if direction == "up" else -1.0
    units = auction.units
    own_mw = sign * units.p_mw

    def summed(by_unit: pd.Series) -> Floats:
        return by_unit.groupby([units.bus, units.phase]).sum()[connections].to_numpy()

    def offered_mw(is_forward: bool) -> Floats:
        offered = dict.fromkeys(connections, 0.0)
        for bid, connection in bids:
            offered[connection] += bid.quantity * ((bid.direction == direction) == is_forward)
        return np.array(list(offered.values()))

    baseline = summed(own_mw)
    wanted = baseline + offered_mw(True)
    least = np.minimum(np.maximum(baseline - offered_mw(False), 0.0), wanted)
    is_bidding = units.index.isin([bid.unit for bid, _ in bids])
    may_give_more = units.kind.isin(["pv", "wind"]) & is_bidding & (direction == "up")
    carriers = units.index.to_series().groupby([units.bus, units.phase]).first()
    stand_ins = [
        Bid(f"{k:09d}", "", bus, direction, np.inf, 0.0, unit=carriers[bus, phase])
        for k, (bus, phase) in enumerate(connections)
    ]
    return _Side(
        auction=auction.with_bids(stand_ins),
        baseline=baseline,
        least=least,
        wanted=wanted,
        rated=wanted + summed((units.rated_mw - own_mw).clip(lower=0.0).where(may_give_more, 0.0)),
        corners=_corners([phase for _, phase in connections]),
        otherwise=least if opposite is None else opposite,
    )


def _corners(phases: list[str]) -> Bools:
    """The connections on one phase go together, and so do those on all three."""
    kinds = sorted(set(phases))
    return np.array([np.isin(phases, chosen) for size in range(len(kinds)) for chosen in combinations(kinds, size + 1)])


def _equal(side: _Side, allowed: Floats) -> Floats:
    def limits(share: float) -> Floats:
        return np.clip(share * max(side.wanted.max(), 0.0), side.least, side.wanted)

    return limits(last_kept(lambda share: (side.strain_at(limits(share)) - allowed).max(), 0.0, 1.0))


def _greatest_sum(side: _Side, start: Floats, allowed: Floats) -> Floats:
    """Linear programmes on the AC sensitivities. Each answer is scaled back until the power flow confirms it."""
    best = start
    point = start
    for _ in range(LINEARISATIONS):
        matrix = side.slopes_at(point)
        room = allowed - side.strain_at(point) + matrix @ point
        may_bind = np.maximum(matrix * side.least, matrix * side.wanted).sum(axis=1) > room
        bounds = np.column_stack([side.least, side.wanted])
        answer = linprog(-np.ones(len(start)), matrix[may_bind], room[may_bind], bounds=bounds)
        if not answer.success:
            break
        point = side.furthest(side.least, np.clip(answer.x, side.least, side.wanted), allowed)
        best = max(best, point, key=np.sum)
    return best
