"""The plan that keeps tightened limits with the least change, found by the L-shaped method's feasibility cuts.

The linear model's errors hold only near the plan at which they were measured. Very many schedules reach the same
capacity, so a search for capacity alone would leap to one with new errors, and tightening would never end.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from network.arrays import Floats, Ints
from network.hosting.first_stage import add_settings, add_taps, tap_rows_on
from network.hosting.linear import Layout
from network.hosting.problem import HostingPlan, Problem
from network.hosting.recourse import FEASIBLE, NEARLY_FEASIBLE
from network.hosting.subproblems import Subproblems
from network.solvers.incremental import CONSTANT, IncrementalLP

MOST_SCHEDULES = 15
MOST_SOLVES = 100
SEARCHES = ((2.0, 50), (np.inf, 1000))  # steps from the fractional taps, and nodes; the second if the first finds none
GAP = 1.0  # in percent of capacity, like every cost here


@dataclass(frozen=True)
class Prices:
    """What a change costs, in percent of capacity."""

    tap_step: float
    size_percent: float  # from 1 on, no site grows for the sake of capacity
    # By period and regulator, the MW of capacity that the energy of a step up is worth. A saving earns nothing.
    tap_energy_mw: Floats | float = 0.0


@dataclass(frozen=True)
class _Found:
    plan: HostingPlan
    cost: float


def nearest_plan(
    problem: Problem,
    subproblems: Subproblems,
    tap_rows: Iterable[tuple[int, Floats]],
    start: HostingPlan,
    most_mw: float,
    prices: Prices,
) -> HostingPlan | None:
    """As much of `most_mw` as is worth the changes. `subproblems` hold the margins, and `tap_rows` are theirs."""
    return _Search(problem, subproblems, tap_rows).find(start, most_mw, prices)


class _Search:
    def __init__(self, problem: Problem, subproblems: Subproblems, tap_rows: Iterable[tuple[int, Floats]]) -> None:
        self._problem = problem
        self._subproblems = subproblems
        self._programme = programme = IncrementalLP()
        self._sizes = programme.add_columns(len(problem.sites), upper=problem.largest_mw)
        self._taps = add_taps(programme, problem)
        self._settings = add_settings(programme, problem, self._sizes, self._taps)
        for rows in tap_rows_on(self._taps, tap_rows):
            programme.add_rows(*rows)

    def find(self, start: HostingPlan, most_mw: float, prices: Prices) -> HostingPlan | None:
        programme = self._programme
        percent_per_mw = 100 / max(most_mw, 1e-4)
        programme.set_row_bounds(
            programme.add_rows(self._sizes[None], np.ones((1, self._sizes.size))), np.array([most_mw])
        )
        programme.set_cost(self._sizes, -percent_per_mw)
        lost_mw_price = percent_per_mw * (1 + prices.size_percent)  # a loss of capacity is a change of size too
        energy = np.broadcast_to(lost_mw_price * prices.tap_energy_mw, self._taps.shape).ravel()
        for sign in (1.0, -1.0):
            self._charge(self._sizes, start.sizes_mw, sign, prices.size_percent * percent_per_mw)
            self._charge(self._taps.ravel(), start.taps.ravel(), sign, prices.tap_step + np.maximum(sign * energy, 0.0))
        best = self._converge(*self._problem.tap_bounds, NEARLY_FEASIBLE if self._taps.size else FEASIBLE)
        if best and self._taps.size:
            best = self._with_whole_taps(best.plan.taps)
        return best.plan if best else None

    def _charge(self, columns: Ints, centre: Floats, sign: float, price: Floats | float) -> None:
        """For a move from `centre` in the direction of `sign`."""
        moved = self._programme.add_columns(len(columns))
        ones = np.ones(len(columns))
        self._programme.set_cost(moved, price)
        places = np.column_stack([np.full(len(columns), CONSTANT), columns, moved])
        self._programme.add_rows(places, np.column_stack([-sign * centre, sign * ones, -ones]))

    def _converge(self, low: Floats, high: Floats, allowed: float) -> _Found | None:
        """Cut until the optimum with taps in this range passes no limit by more than is `allowed`."""
        programme = self._programme
        layout = Layout.of(self._problem)
        programme.set_bounds(self._taps, low, high)
        for _ in range(MOST_SOLVES):
            if (x := programme.solve()) is None:
                break
            found = _Found(
                HostingPlan(np.maximum(x[self._sizes], 0.0), x[self._taps]), programme.highs.getObjectiveValue()
            )
            outcomes = self._subproblems.solve(found.plan, with_energy=False)
            for columns, outcome in zip(self._settings, outcomes, strict=True):
                speaks = outcome.speaking_periods(layout)
                programme.add_rows(columns[speaks], outcome.feasibility_cuts[speaks])
            if max(outcome.violation.max() for outcome in outcomes) <= allowed:
                return found
        return None

    def _with_whole_taps(self, fractional: Floats) -> _Found | None:
        best: _Found | None = None
        for _ in range(MOST_SCHEDULES):
            if (schedule := self._schedule(fractional)) is None:
                break
            found = self._converge(schedule.plan.taps, schedule.plan.taps, FEASIBLE)
            if found and (best is None or found.cost < best.cost):
                best = _Found(HostingPlan(found.plan.sizes_mw, schedule.plan.taps), found.cost)
            if best and best.cost < schedule.cost + GAP:
                break
        return best

    def _schedule(self, fractional: Floats) -> _Found | None:
        low, high = self._problem.tap_bounds
        for steps, nodes in SEARCHES:
            whole = self._programme.copy(self._programme.highs.getNumRow())
            box = np.maximum(low, np.ceil(fractional - steps)), np.minimum(high, np.floor(fractional + steps))
            whole.set_bounds(self._taps, *box)
            if (found := whole.search(self._taps, GAP, nodes)).x is not None:
                return _Found(HostingPlan(found.x[self._sizes], found.x[self._taps].round()), found.cost)
        return None
