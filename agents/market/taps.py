"""Tap changers in a clearing: foreseeing their local control, or choosing their positions. Both serve any model."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from agents.market.auction import NodalAuction
from agents.market.curve_response import with_response
from agents.market.result import NodalClearing
from agents.market.trials import Clear, Found, Trial
from network.arrays import Floats
from network.inverter_curves import InverterCurves
from network.limits import SCALED_PER_PU, TOLERANCE
from network.schedule import GridVariants
from network.tap_control import Positions, TapChangers

MOST_FORESEEING_ROUNDS = 6
MOST_MOVING_AT_ONCE = 4  # with more changers, each tries its steps alone
INSIDE_BAND_PU = 1e-5
PAYBACK_HOURS = 1.0
WORTHWHILE_EUR = 1e-4


@dataclass(frozen=True, kw_only=True)
class TapRules:
    changers: TapChangers
    is_optimised: bool  # or else local control moves them
    cost_eur_per_move: float = 0.0
    moves_per_day: int | None = None  # of each changer
    days: Sequence[int] = (0,)  # by step


def _score(trial: Trial[Found]) -> tuple[float, float, int, float]:
    """Lower is better: limits passed by the AC power flow, a target missed, outages given up, and the cost in EUR."""
    excess = 0.0
    cost_eur = 0.0
    for auction, clearing in zip(trial.auctions, trial.clearings, strict=True):
        if (state := auction.state_with(clearing.accepted)) is None:
            return np.inf, np.inf, 0, np.inf
        excess += np.maximum(state.excess + auction.margin - TOLERANCE / 2, 0.0).sum()
        excess += TOLERANCE * bool(clearing.excess)  # its own limits may be tighter, as under a risk level
        cost_eur += auction.hours * (auction.cost @ clearing.accepted + auction.interface_price * state.interface.real)
    missed_mva = sum(clearing.interface_miss_mva for clearing in trial.clearings)
    return round(excess, 6), round(missed_mva, 6), sum(len(clearing.given_up) for clearing in trial.clearings), cost_eur


class TapPlanner:
    """It knows where the taps stand, and how often they have moved today."""

    def __init__(self, rules: TapRules, variants: GridVariants, curves: InverterCurves | None) -> None:
        self._curves = curves
        self._rules = rules
        self._changers = rules.changers
        self._variants = variants
        self.positions = rules.changers.stored
        self.moves_today = [0] * len(self.positions)

    def observe(self, step: int, positions: Positions) -> None:
        """After a step."""
        days = self._rules.days
        is_same_day = step + 1 < len(days) and days[step + 1] == days[step]
        moves = np.abs(np.subtract(positions, self.positions)) + self.moves_today
        self.moves_today = (moves * is_same_day).tolist()
        self.positions = positions

    def _under(self, auction: NodalAuction, positions: Positions) -> NodalAuction:
        return auction.under(self._changers.at(positions, auction.settings), self._variants)

    def before_awards(self, auction: NodalAuction) -> NodalAuction:
        """The step at hand, with its taps where they would be without a clearing."""
        if self._rules.is_optimised:
            return auction
        return self._under(auction, self._response([auction], [np.zeros(len(auction.bids))])[0])

    def clear(self, clear: Clear[Found], auctions: Sequence[NodalAuction]) -> Trial[Found]:
        return self._optimise(clear, *auctions) if self._rules.is_optimised else self._foresee(clear, auctions)

    def _response(self, auctions: Sequence[NodalAuction], awards: Sequence[Floats]) -> list[Positions]:
        """Where local control takes the taps, from one step to the next."""
        path = [self.positions]
        for auction, accepted in zip(auctions, awards, strict=True):

            def vm_pu(positions: Positions, auction: NodalAuction = auction, accepted: Floats = accepted) -> Floats:
                moved = self._under(auction, positions)
                moved = with_response(self._curves, moved, accepted) if self._curves else moved
                state = moved.state_with(accepted) if accepted.any() else moved.baseline
                return np.abs(state.voltage) if state else np.full(auction.grid.size, np.nan)

            path.append(self._changers.settle(path[-1], vm_pu)[0])
        return path[1:]

    def _foresee(self, clear: Clear[Found], auctions: Sequence[NodalAuction]) -> Trial[Found]:
        """Clear again until the awards leave the taps where the clearing had them.

        If awards move a tap, it may be cheaper to keep the tap still, by keeping its bus inside the band.
        """
        path = self._response(auctions, [np.zeros(len(auction.bids)) for auction in auctions])
        tried: list[list[Positions]] = []
        right = []
        while path not in tried and len(tried) < MOST_FORESEEING_ROUNDS:
            tried.append(path)
            moved = list(map(self._under, auctions, path))
            trial = clear(moved)
            response = self._response(auctions, [clearing.accepted for clearing in trial.clearings])
            if response == path:
                right.append(trial)
                break
            still = clear(list(map(self._inside_bands, moved, path)))
            if self._response(auctions, [clearing.accepted for clearing in still.clearings]) == path:
                right.append(still)
            path = response
        return min(right, key=_score) if len(right) > 1 else right[0] if right else trial

    def _inside_bands(self, auction: NodalAuction, positions: Positions) -> NodalAuction:
        limits = auction.grid.limits
        margin = np.zeros(len(limits))
        for changer, position in zip(self._changers.changers, positions, strict=True):
            if held := changer.held:
                for row in np.flatnonzero(np.isin(limits.voltage_node, held.nodes)):
                    side = int(limits.sign[row])
                    if changer.lowest <= position - side * held.raising <= changer.highest:
                        edge_pu = (held.max_vm_pu if side > 0 else held.min_vm_pu) - side * INSIDE_BAND_PU
                        margin[row] = max(side * (limits.bound[row] - SCALED_PER_PU * edge_pu), 0.0)
        return replace(auction, margin=margin)

    def _optimise(self, clear: Clear[Found], auction: NodalAuction) -> Trial[Found]:
        """Step to neighbouring positions for as long as one is better. Without a gain, no tap moves."""
        at = self.positions
        best = clear([auction])
        best_score = _score(best)
        tried = {at}
        while True:
            for positions in self._promising(best, best_score[:3] != (0, 0, 0), at):
                if positions not in tried:
                    tried.add(positions)
                    trial = clear([self._under(auction, positions)])
                    *shortfalls, cost_eur = _score(trial)
                    score = (*shortfalls, cost_eur + self._cost_eur(positions, auction))
                    if score < (*best_score[:3], best_score[3] - WORTHWHILE_EUR):
                        break
            else:
                return best
            at = positions
            best = trial
            best_score = score  # type: ignore[assignment]

    def _cost_eur(self, positions: Positions, auction: NodalAuction) -> float:
        """This step's share. A move's gain outlasts a short step, so it has until `PAYBACK_HOURS` or the run's end."""
        steps = max(min(PAYBACK_HOURS / auction.hours, len(self._rules.days) - auction.step), 1)
        return self._rules.cost_eur_per_move * float(np.abs(np.subtract(positions, self.positions)).sum()) / steps

    def _is_allowed(self, k: int, position: int) -> bool:
        changer = self._changers.changers[k]
        most = self._rules.moves_per_day
        has_moves = most is None or self.moves_today[k] + abs(position - self.positions[k]) <= most
        return changer.lowest <= position <= changer.highest and has_moves

    def _promising(self, trial: Trial[Found], is_short: bool, at: Positions) -> Iterator[Positions]:
        """The neighbours, best first, but for those that the multipliers of the limits show to gain nothing."""
        [auction] = trial.auctions
        [clearing] = trial.clearings
        count = len(at)
        has_multipliers = bool(clearing.prices) and not is_short and not any(clearing.screened.values())
        has_multipliers &= auction.order == (None, None) and not auction.fixed_interface
        here = self._lagrangian_eur(auction, clearing, has_multipliers)
        change_eur = {(k, 0): 0.0 for k in range(count)}
        for k, step in product(range(count), (-1, 1)):
            if self._is_allowed(k, at[k] + step):
                moved = self._under(auction, (*at[:k], at[k] + step, *at[k + 1 :]))
                if self._curves and has_multipliers:  # what the inverters then absorb and give up is part of the gain
                    moved = with_response(self._curves, moved, clearing.accepted)
                change_eur[k, step] = self._lagrangian_eur(moved, clearing, has_multipliers) - here
        singles = [tuple(step * (k == own) for k in range(count)) for own, step in product(range(count), (-1, 1))]
        ranked = []
        for steps in product((-1, 0, 1), repeat=count) if count <= MOST_MOVING_AT_ONCE else singles:
            if any(steps) and all(move in change_eur for move in enumerate(steps)):
                positions = tuple(np.add(at, steps).tolist())
                promised = sum(change_eur[move] for move in enumerate(steps))
                promised += self._cost_eur(positions, auction) - self._cost_eur(at, auction)
                if promised < -WORTHWHILE_EUR or not has_multipliers:
                    ranked.append((np.nan_to_num(promised), np.count_nonzero(steps), positions))
        return (positions for *_, positions in sorted(ranked))

    @staticmethod
    def _lagrangian_eur(auction: NodalAuction, clearing: NodalClearing, has_multipliers: bool) -> float:
        """At these awards. Without multipliers, the limits that are passed only put the neighbours in order."""
        if (state := auction.state_with(clearing.accepted)) is None:
            return np.inf
        if not (has_multipliers and clearing.prices):
            return float(np.maximum(state.excess, 0.0).sum())
        limits = sum(multiplier * state.excess[int(row)] for row, multiplier in clearing.prices.binding.items())
        return auction.hours * (limits + auction.interface_price * state.interface.real)
