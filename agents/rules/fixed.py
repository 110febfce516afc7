"""Rules that do not look at the grid."""

from collections.abc import Sequence
from math import inf

import numpy as np

from agents.market.plugin_model import Clearing, ClearingModel
from agents.market.public_auction import Auction
from agents.rules.parameters import names, number_between, one_of


class DoNothing(ClearingModel):
    compulsory = True

    def solve(self, auction: Auction) -> Clearing:
        return Clearing.from_awards(np.zeros(len(auction.bids)))


class FeedInCap(ClearingModel):
    """No PV or wind unit gives more than a share of its rating, whether the grid needs that or not."""

    compulsory = True

    def __init__(self, cap_percent: float = 60.0, kinds: Sequence[str] = ("pv", "wind"), compensated: bool = False):
        self.share = number_between("cap_percent", cap_percent, 0, 100) / 100
        self.kinds = [one_of("a kind", kind, ("pv", "wind", "generator")) for kind in names("kinds", kinds)]
        self.compensated = one_of("compensated", compensated, (True, False))

    def solve(self, auction: Auction) -> Clearing:
        units = auction.units
        caps_mw = self.share * units.rated_mw[units.kind.isin(self.kinds)].dropna()
        return Clearing.from_envelopes({unit: (-inf, cap_mw) for unit, cap_mw in caps_mw.items()})
