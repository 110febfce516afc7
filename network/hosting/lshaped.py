"""The multi-cut L-shaped method (section 5.3).

First the taps are free to be fractions, which yields most of the cuts and a bound from linear programmes alone. Then
the master is solved with whole taps, and for each schedule that it proposes the sizes are solved to the end.
"""

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from network.arrays import Floats
from network.hosting.first_stage import whole_tap_rows
from network.hosting.linear import LinearGrid
from network.hosting.master import Master, Proposal
from network.hosting.nearest import Prices, nearest_plan
from network.hosting.problem import Goal, HostingPlan, Problem
from network.hosting.recourse import NEARLY_FEASIBLE, RecourseResult
from network.hosting.solution import Gaps, Solution, Watcher, gap_between
from network.hosting.subproblems import Subproblems

ROUNDING_SHARE = 0.3  # of the time is kept to make the taps whole; a schedule that is found is then sized to the end
LEEWAY = 0.7  # of the energy gap, by which a plan aims to pass its energy limits
QUICK_NODES = 30
MENDING = Prices(tap_step=0.02, size_percent=0.5)
ROUGHEST = 30.0
MOST_ROUNDS_WITHOUT_A_PLAN = 25


class LShaped:
    """Inside, every goal is a cost: the mean energy, or minus the capacity."""

    def __init__(
        self,
        problem: Problem,
        grids: Sequence[LinearGrid],
        subproblems: Subproblems,
        retained: int,
        gaps: Gaps,
        watch: Watcher,
    ) -> None:
        self._problem = problem
        self._subproblems = subproblems
        self.gaps = gaps
        self._watch = watch
        self._tolerance_mw = gaps.loss_tolerance_mw(problem)
        self._master = Master(problem, grids[:retained], self._tolerance_mw)
        self._tap_rows = list(whole_tap_rows(problem, grids, problem.no_margins))
        self._master.add_tap_rows(self._tap_rows)

    def solve(self, goal: Goal, start: HostingPlan, seconds: float) -> Solution | None:
        self._goal = goal
        self._deadline = time.monotonic() + seconds
        self._rounding_seconds = min(ROUNDING_SHARE * seconds, 1e9)
        self._best: HostingPlan | None = None
        self._cost = np.inf
        self._bound = -np.inf
        self._master.aim(goal)
        self._try(start, None)
        self._start_cost = self._cost
        whole = None if self._problem.regulators else start.taps
        if (relaxed := self._converge(whole, start, bounding=True)) and whole is None:
            self._search(*relaxed)
            if self._out_of_time and self._cost == self._start_cost:  # rounding with no regard for energy is quick
                self._size(self._nearest(relaxed[0].plan))
        if self._best is None:
            return None
        return Solution(self._best, goal.sign * min(self._bound, self._cost), self._gap, self._out_of_time)

    def _search(self, relaxed: Proposal, outcomes: list[RecourseResult]) -> None:
        """Guess schedules near the relaxed one for as long as that helps, then branch and bound for a proof."""
        goal = self._goal
        master = self._master
        gap = self.gaps.of(self._goal)
        quick = True
        fruitless = 0
        self._deadline = max(self._deadline, time.monotonic() + self._rounding_seconds)
        while self._gap > gap and not self._out_of_time and fruitless < MOST_ROUNDS_WITHOUT_A_PLAN:
            before = self._cost
            close = gap / goal.slack * abs(relaxed.bound) / 2
            seconds = self._deadline - time.monotonic() if self._best else np.inf
            if quick:
                master.limit_energy(LEEWAY * self.gaps.energy)
                # A plan of the sought capacity is worth starting from: other schedules may not fit at all.
                best = self._best if goal.least_mw else None
                found = master.search(relaxed, close, seconds, QUICK_NODES, near=outcomes, best=best)[0]
                bound = -np.inf
            else:
                master.limit_energy(0.0)
                cutoff = self._cost - 0.95 * gap * abs(self._cost) if self._best else np.inf
                found, bound = master.search(relaxed, close, seconds, None if self._best else QUICK_NODES**2, cutoff)
                self._raise_bound(bound)
            if found and found.bound < self._cost:
                feasible = all(outcome.feasible for outcome in self._try(found.plan, found)[0])
                self._size(found.plan if feasible else self._nearest(found.plan))
            if bound == np.inf:
                return
            fruitless += self._best is None
            quick = self._cost < before - close / 2 or (quick and found is not None and self._best is None)

    def _nearest(self, plan: HostingPlan) -> HostingPlan:
        """A schedule from too few cuts breaks a limit here and there. A few tap steps mend that for less than sizes do."""
        mended = nearest_plan(self._problem, self._subproblems, self._tap_rows, plan, plan.capacity_mw, MENDING)
        return mended or replace(plan, taps=plan.taps.round())

    def _size(self, plan: HostingPlan) -> None:
        self._master.limit_energy(LEEWAY * self.gaps.energy)
        self._converge(plan.taps, plan, bounding=False)

    @property
    def _gap(self) -> float:
        goal = self._goal
        return (
            gap_between(goal.sign * self._cost, goal.sign * self._bound, goal, self._problem) if self._best else np.inf
        )

    @property
    def _out_of_time(self) -> bool:
        """The search goes on while it has no plan at all."""
        return self._best is not None and self._gap > self.gaps.of(self._goal) and time.monotonic() > self._deadline

    def _raise_bound(self, bound: float) -> None:
        self._bound = max(self._bound, bound)
        sign = self._goal.sign
        self._watch(self._goal, sign * self._cost, sign * min(self._bound, self._cost))

    def _converge(
        self, taps: Floats | None, start: HostingPlan, bounding: bool
    ) -> tuple[Proposal, list[RecourseResult]] | None:
        """Cut until the master is right about its own optimum: with these taps, or with fractional ones."""
        goal = self._goal
        gap = self.gaps.of(self._goal)
        centre = cast(HostingPlan | None, start)
        roughness = ROUGHEST if taps is None and goal.needs_energy else 1.0
        while proposal := self._master.relax(taps, centre):
            if not proposal.held_back and bounding:
                self._raise_bound(proposal.bound)
            elif not proposal.held_back and proposal.bound > self._cost - gap * abs(self._cost) / 10:
                return None
            rough = roughness > 1
            outcomes, cuts = self._try(proposal.plan, proposal, roughness)
            # Far from the optimum, a cut need not know the losses exactly.
            error_mw = self._energy(outcomes) - self._master.energy_of(proposal) if goal.needs_energy and cuts else 0.0
            roughness = float(np.clip(error_mw / self._tolerance_mw / 5, 1.0, ROUGHEST))
            violation = max(outcome.violation.max() for outcome in outcomes)
            feasible = violation < NEARLY_FEASIBLE if taps is None else all(outcome.feasible for outcome in outcomes)
            if not goal.maximise_capacity:
                exact = self._energy(outcomes) - proposal.bound < 1.5 * goal.slack * self._tolerance_mw
            else:
                exact = self._within_energy_limits(outcomes, self.gaps.energy * (0.3 if taps is None else 1.0))
            settled = (not cuts and not rough) or (feasible and exact)
            if self._gap <= gap or (settled and not proposal.held_back):
                return proposal, outcomes
            has_enough = self._best is not None if taps is None else self._cost < self._start_cost
            if has_enough and time.monotonic() > self._deadline + self._rounding_seconds * (-1 if taps is None else 2):
                if bounding and proposal.held_back and (free := self._master.relax(taps, None)):
                    self._raise_bound(free.bound)
                return proposal, outcomes
            centre = None if cuts and settled else proposal.plan
        return None

    def _energy(self, outcomes: Sequence[RecourseResult]) -> float:
        return float(self._problem.probabilities @ np.array([outcome.energy_mw for outcome in outcomes]))

    def _within_energy_limits(self, outcomes: Sequence[RecourseResult], share: float) -> bool:
        if (limits := self._goal.energy_limits_mw) is None:
            return True
        energies = self._problem.limited_energies(np.array([outcome.energy_mw for outcome in outcomes]))
        return bool((energies <= limits + share * np.abs(limits)).all())

    def _try(
        self, plan: HostingPlan, proposal: Proposal | None, roughness: float = 1.0
    ) -> tuple[list[RecourseResult], int]:
        """Solve the subproblems, keep their cuts, and keep the plan if it is the best so far."""
        goal = self._goal
        outcomes = self._subproblems.solve(plan, self._goal.needs_energy, roughness)
        cuts = self._master.learn(outcomes, proposal.x if proposal else None)
        whole = np.abs(plan.taps - plan.taps.round()).max(initial=0.0) < 1e-7
        sized = goal.least_mw - 1e-6 <= plan.capacity_mw
        if (
            whole
            and sized
            and all(o.feasible for o in outcomes)
            and self._within_energy_limits(outcomes, self.gaps.energy)
        ):
            cost = -plan.capacity_mw if goal.maximise_capacity else self._energy(outcomes)
            if cost < self._cost:
                self._best = HostingPlan(plan.sizes_mw, plan.taps.round())
                self._cost = cost
                self._raise_bound(self._bound)
        return outcomes, cuts
