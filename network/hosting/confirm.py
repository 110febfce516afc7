"""The plan that pandapower confirms for each point of the front."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from network.hosting.front import ENERGY_USE, GAP, ParetoPoint
from network.hosting.linear import LinearGrid
from network.hosting.problem import HostingPlan, Problem
from network.hosting.replay import Replay, Replayer
from network.hosting.subproblems import Subproblems
from network.hosting.tightening import NEARLY_ALL, Confirmed, Tightener, greater

MOST_TRIALS = 20
STEP_GROWTH = 1.4
SMALLEST_STEP = 0.01  # of the confirmed capacity
ALL = 0.999  # of a capacity


def energy_worths(points: Sequence[ParetoPoint], problem: Problem, energy_gap: float) -> list[float]:
    """The slope of the front from end to end; but 0 for the greatest capacity, which is sought at any energy."""
    capacities = [point.plan.capacity_mw for point in points]
    energies = [problem.probabilities @ point.exact_energies_mw for point in points]
    slope = float(np.ptp(capacities) / max(np.ptp(energies), energy_gap * np.abs(energies).max(), 1e-9))
    return [slope * (capacity < ALL * max(capacities)) for capacity in capacities]


class Confirmer:
    """Plans should come by rising capacity, for a larger one can start from a smaller."""

    def __init__(
        self, problem: Problem, grids: Sequence[LinearGrid], subproblems: Subproblems, replayer: Replayer
    ) -> None:
        self._problem = problem
        self._tools = (grids, subproblems, replayer)
        self._earlier: Confirmed | None = None

    def confirm(self, point: ParetoPoint, replay: Replay, energy_worth: float = 0.0) -> Confirmed | None:
        """A plan near this one, with as much of its capacity as pandapower finds secure in every scenario.

        It gives up `energy_worth` MW of capacity sooner than move taps so that the mean energy rises by one MW.
        """
        plan = point.plan
        no_margins = self._problem.no_margins
        if replay.secure.all():
            self._earlier = Confirmed(ParetoPoint(plan, point.outcomes, point.stopped_by), replay, no_margins)
            return self._earlier
        # pandapower's verdict takes longer than a round, so it is asked in every round only if it refuses the result.
        for verdicts in (False, True):
            tightener = Tightener(self._problem, *self._tools, energy_worth, verdicts)
            found = tightener.settle(plan, plan.capacity_mw, no_margins, point.outcomes, replay)
            if self._earlier and self._earlier.capacity_mw <= plan.capacity_mw:
                found = greater(found, self._earlier)
            if (found := self._approach(tightener, plan, found)) is None:
                return None
            if verdicts or (found := self._judged(found)).replay.secure.all():
                break
        assert found
        self._earlier = found
        stopped_by = found.point.stopped_by
        if found.capacity_mw >= ALL * plan.capacity_mw:
            stopped_by = point.stopped_by
        elif stopped_by in (ENERGY_USE, GAP):  # the tightened linear model sees no limit near
            stopped_by = tightener.obstacle
        return replace(found, point=replace(found.point, stopped_by=stopped_by), rounds=tightener.rounds)

    def _judged(self, found: Confirmed) -> Confirmed:
        if found is self._earlier:
            return found
        grids, _, replayer = self._tools
        settings = [outcome.settings for outcome in found.point.outcomes]
        return replace(found, replay=replayer.replay(found.point.plan, grids, settings, verdict=True))

    def _approach(self, tightener: Tightener, plan: HostingPlan, best: Confirmed | None) -> Confirmed | None:
        """Step from the best secure plan towards `plan`, with its taps and margins. A trial that fails halves the step."""
        reached = best.point.plan if best else replace(plan, sizes_mw=0 * plan.sizes_mw)
        step_mw = (plan.capacity_mw - reached.capacity_mw) / 2
        for _ in range(MOST_TRIALS):
            if reached.capacity_mw >= NEARLY_ALL * plan.capacity_mw or step_mw < SMALLEST_STEP * reached.capacity_mw:
                break
            step_mw = min(step_mw, left_mw := plan.capacity_mw - reached.capacity_mw)
            trial = HostingPlan(reached.sizes_mw + step_mw / left_mw * (plan.sizes_mw - reached.sizes_mw), reached.taps)
            found = tightener.settle_from(trial, best.margins if best else self._problem.no_margins)
            gain_mw = found.capacity_mw - reached.capacity_mw if found else 0.0
            if best := greater(best, found):
                reached = best.point.plan
            if found and gain_mw < SMALLEST_STEP * reached.capacity_mw:  # a limit has stopped it
                break
            step_mw *= STEP_GROWTH if gain_mw > step_mw / 2 else 0.5
        return best
