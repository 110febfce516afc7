"""Rules that cut units when a limit is broken.

To curtail is to move a unit's active power towards zero. A rule never starts a generator, charges a battery, or uses
reactive power. It takes the worst limit, cuts the units that relieve it, and goes on to the next.
"""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from agents.market.plugin_model import Clearing, ClearingModel
from agents.market.public_auction import Auction
from agents.rules.parameters import names, number_between, one_of
from agents.rules.search import last_kept, strain
from agents.user_code import InvalidAnswer
from network.arrays import Bools, Floats
from network.errors import suggest

MOST_LIMITS = 40  # that one step relieves in turn
BROKEN = 0.5  # of the verdict's tolerance
NO_EFFECT = 1e-9


def curtailable_mw(auction: Auction, floor_mw: float = 0.0) -> Floats:
    """By bid, what takes its unit no further than `floor_mw` from zero. A bid that names no unit counts whole."""
    left_mw = auction.units.p_mw.to_dict()
    quantities = np.zeros(len(auction.bids))
    for k, bid in sorted(enumerate(auction.bids), key=lambda each: each[1].sign * each[1].price):
        if not bid.reactive and bid.unit:
            quantities[k] = min(max(-bid.sign * left_mw[bid.unit] - floor_mw, 0.0), bid.quantity)
            left_mw[bid.unit] += bid.sign * quantities[k]
        elif not bid.reactive:
            quantities[k] = bid.quantity
    return quantities


class Curtailment(ClearingModel):
    """Taken by their effect on a limit, some units are enough to mend it. Each other takes part too if its MW has
    `min_effect_percent` of the effect of the last of those.
    """

    compulsory = True

    def __init__(self, min_effect_percent: float = 10.0, compensated: bool = True) -> None:
        self.min_effect = number_between("min_effect_percent", min_effect_percent, 0, 100) / 100
        self.compensated = one_of("compensated", compensated, (True, False))

    def most_mw(self, auction: Auction) -> Floats:
        return curtailable_mw(auction)

    @abstractmethod
    def cuts(self, auction: Auction, most_mw: Floats, depth: float) -> Floats:
        """By bid. They grow from nothing at the depth 0 to `most_mw` at 1."""

    def solve(self, auction: Auction) -> Clearing:
        most_mw = self.most_mw(auction)
        accepted = np.zeros(len(most_mw))
        spent = set[int]()  # the limits for which nothing is left to cut
        for _ in range(MOST_LIMITS if most_mw.any() else 0):
            flow = auction.power_flow(accepted)
            strains = strain(flow)
            strains[list(spent)] = 0.0
            if strains.max() <= BROKEN:
                break
            limit = int(strains.argmax()) if flow.converged else None
            helps = self._helping(auction, accepted, most_mw, limit, flow.excess.to_numpy())
            deeper = self._relieved(auction, accepted, most_mw * helps, limit)
            if np.array_equal(deeper, accepted):
                if limit is None:
                    break
                spent.add(limit)
            accepted = deeper
        return Clearing.from_awards(accepted)

    def _helping(self, auction: Auction, accepted: Floats, most_mw: Floats, limit: int | None, excess: Floats) -> Bools:
        """Without a power flow to ask, those that lessen the exchange."""
        if limit is None:
            return np.array([bid.sign for bid in auction.bids]) * auction.units.p_mw.sum() < 0
        relief = -auction.sensitivities(accepted).excess.iloc[limit].to_numpy()
        helps = (most_mw > 0) & (relief > NO_EFFECT)
        best_first = [k for k in np.argsort(-relief) if helps[k] and most_mw[k] > accepted[k]]
        if not best_first:
            return helps
        last = np.searchsorted(np.cumsum((relief * (most_mw - accepted))[best_first]), excess[limit])
        return helps & (relief >= self.min_effect * relief[best_first[min(last, len(best_first) - 1)]])

    def _relieved(self, auction: Auction, accepted: Floats, most_mw: Floats, limit: int | None) -> Floats:
        def awards(depth: float) -> Floats:
            return _in_whole_blocks(auction, np.maximum(accepted, self.cuts(auction, most_mw, depth)))

        def strain_at(depth: float) -> float:
            strains = strain(auction.power_flow(awards(depth)))
            if limit is None:
                return -1.0 if np.isfinite(strains).all() else np.inf
            return float(strains[limit])

        return awards(last_kept(strain_at, 1.0, 0.0)) if most_mw.any() else accepted


def _in_whole_blocks(auction: Auction, accepted: Floats) -> Floats:
    least_mw = np.array([bid.quantity * bid.min_acceptance_ratio for bid in auction.bids])
    return np.where(accepted > 0, np.maximum(accepted, least_mw), 0.0)


class ProRata(Curtailment):
    """All lose the same share of what they could lose."""

    def cuts(self, auction: Auction, most_mw: Floats, depth: float) -> Floats:
        return depth * most_mw


class LastInFirstOut(Curtailment):
    """The unit that was connected last is cut first, and wholly before the next.

    `connected` names units from the oldest to the newest. Those that it leaves out are older, in the order of the net.
    """

    def __init__(
        self, connected: Sequence[str] = (), min_effect_percent: float = 10.0, compensated: bool = True
    ) -> None:
        super().__init__(min_effect_percent, compensated)
        self.connected = names("connected", connected)

    def solve(self, auction: Auction) -> Clearing:
        by_name = auction.units.name.drop_duplicates(keep=False)
        units = {name: unit for unit, name in by_name.items() if name} | {unit: unit for unit in auction.units.index}
        for name in set(self.connected).difference(units):
            raise InvalidAnswer(f"connected names '{name}', which is no unit. {suggest(name, units).rstrip('.')}")
        self.connected = [units[name] for name in self.connected]
        return super().solve(auction)

    def cuts(self, auction: Auction, most_mw: Floats, depth: float) -> Floats:
        age = {unit: k for k, unit in enumerate([*auction.units.index, *self.connected])}
        newest_first = np.argsort([age.get(bid.unit, len(age)) for bid in auction.bids], kind="stable")[::-1]
        before_mw = np.zeros(len(most_mw))
        before_mw[newest_first] = np.cumsum(most_mw[newest_first]) - most_mw[newest_first]
        return most_mw if depth == 1 else np.clip(depth * most_mw.sum() - before_mw, 0.0, most_mw)


class Dimming(Curtailment):
    """While they strain a limit, heat pumps and chargers get `dimmed_kw` each, as under section 14a of Germany's EnWG."""

    KINDS = ("heat_pump", "ev")

    def __init__(self, dimmed_kw: float = 4.2, min_effect_percent: float = 10.0, compensated: bool = False) -> None:
        super().__init__(min_effect_percent, compensated)
        self.floor_mw = number_between("dimmed_kw", dimmed_kw, 0, 1e6) / 1000

    def most_mw(self, auction: Auction) -> Floats:
        dimmable = set(auction.units.index[auction.units.kind.isin(self.KINDS)])
        return curtailable_mw(auction, self.floor_mw) * [bid.unit in dimmable for bid in auction.bids]

    def cuts(self, auction: Auction, most_mw: Floats, depth: float) -> Floats:
        return most_mw * (depth > 0)

    def _relieved(self, auction: Auction, accepted: Floats, most_mw: Floats, limit: int | None) -> Floats:
        return _in_whole_blocks(auction, np.maximum(accepted, most_mw))
