"""The multi-cut L-shaped method (section 5.3).

First the taps are free to be fractions, which yields most of the cuts and a bound from linear programmes alone. A few
guesses at whole taps near that optimum mostly come within the gap. If not, the master is solved by branch and bound,
and for each schedule that it proposes the sizes are solved to the end.
"""

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np
from scipy.ndimage import binary_dilation

from network.arrays import Floats
from network.hosting.first_stage import whole_tap_rows
from network.hosting.fractional import PRECISIONS, FractionalTaps
from network.hosting.incumbent import Incumbent
from network.hosting.linear import LinearGrid
from network.hosting.master import USUAL_MOVES, Master, MoveLimits, Proposal
from network.hosting.nearest import Prices, nearest_plan
from network.hosting.problem import Goal, HostingPlan, Problem
from network.hosting.recourse import FEASIBLE, NEARLY_FEASIBLE, RecourseResult
from network.hosting.solution import Gaps, Solution, Watcher
from network.hosting.subproblems import Subproblems

ROUNDING_SHARE = 0.3  # of the time is kept to make the taps whole; a schedule that is found is then sized to the end
LEEWAY = 0.8  # of the energy gap, by which a plan aims to pass its energy limits
QUICK_NODES = 30
MENDING = Prices(tap_step=0.02, size_percent=0.5)
ROUGHEST = 30.0
MOST_ROUNDS_WITHOUT_A_PLAN = 25
MOST_MENDS = 10
MENDED_AROUND = 2  # periods on each side of one that breaks a limit
SIZING_MOVES = MoveLimits(size=0.04)

# Without a time limit, a proof gets this much work, divided by the problem's states: its periods times its scenarios.
PROOF_ROUNDS = 3_000
PROOF_NODES = 150_000


class LShaped:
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
        self._fractional = FractionalTaps(self._master)

    def solve(self, goal: Goal, start: HostingPlan, seconds: float) -> Solution | None:
        best = Incumbent(self._master, self._subproblems, goal, self.gaps, seconds, self._watch)
        self._best = best
        self._rounding_seconds = ROUNDING_SHARE * seconds if np.isfinite(seconds) else 0.0
        self._master.aim(goal)
        best.try_plan(start, None)
        self._start_cost = best.cost
        if not self._problem.regulators:
            self._converge(start.taps, start, bounding=True)
        else:
            self._round_taps(self._fractional.expected_optimum(best, start))
        if best.plan is None:
            return None
        return Solution(best.plan, goal.sign * min(best.bound, best.cost), best.gap, best.out_of_time)

    def _round_taps(self, centre: HostingPlan) -> None:
        """Ever closer to the optimum with fractional taps, with a guess at whole ones each time; then a proof."""
        best = self._best
        for precision in PRECISIONS:
            if (near := self._fractional.near_optimum(best, centre, precision)) is None:
                return
            centre = near[0].plan
            if best.proven or best.out_of_time:
                break
            self._follow(self._guess(*near), *near)
            self._master.allow(0.0, 0.0)
            if best.proven:
                break
        if not best.proven and (relaxed := self._converge(None, centre, bounding=True)):
            self._search(*relaxed)
            if best.out_of_time and best.cost == self._start_cost:  # rounding with no regard for energy is quick
                self._size(self._nearest(relaxed[0].plan))

    def _guess(self, relaxed: Proposal, outcomes: list[RecourseResult]) -> Proposal | None:
        """Whole taps near the relaxed ones. It aims at half the spare capacity, for it will fall a little short."""
        best = self._best
        self._master.allow(LEEWAY * self.gaps.energy, best.goal.spare_mw / 2)
        return self._master.search(relaxed, best.close_to(relaxed), best.seconds_left, QUICK_NODES, near=outcomes)[0]

    def _follow(self, found: Proposal | None, relaxed: Proposal, outcomes: list[RecourseResult]) -> None:
        """Mend a schedule that promises to be better, and find its best sizes."""
        best = self._best
        if found and found.bound < best.cost:
            found = self._mended(found, relaxed, outcomes)
            best.try_plan(found.plan, found)
            if not best.proven:
                self._size(found.plan)

    def _mended(self, found: Proposal, relaxed: Proposal, outcomes: list[RecourseResult]) -> Proposal:
        """A schedule from too few cuts breaks a limit here and there. A new one would break others, so most of it stays."""
        self._master.allow(LEEWAY * self.gaps.energy, self._best.goal.spare_mw / 2)
        for _ in range(MOST_MENDS):
            checked = self._subproblems.solve(found.plan, with_energy=False)
            broken = np.any([outcome.violation > FEASIBLE for outcome in checked], axis=0)
            if not broken.any() or not self._master.learn(checked, found.x):
                break
            kept = np.where(binary_dilation(broken, iterations=MENDED_AROUND)[:, None], np.nan, found.plan.taps)
            close = self._best.close_to(relaxed) / 4
            mended = self._master.search(relaxed, close, np.inf, QUICK_NODES, near=outcomes, kept_taps=kept)[0]
            if mended is None:
                break
            same_taps = np.array_equal(mended.plan.taps, found.plan.taps)
            found = mended
            if same_taps:
                break
        return found

    def _search(self, relaxed: Proposal, outcomes: list[RecourseResult]) -> None:
        """Branch and bound for a proof. Where that finds a better plan, guesses near the relaxed one may too."""
        best = self._best
        gap = self.gaps.of(best.goal)
        close = best.close_to(relaxed)
        quick = best.plan is None or best.cost == self._start_cost
        fruitless = 0
        best.deadline = max(best.deadline, time.monotonic() + self._rounding_seconds)
        states = self._problem.periods * len(self._problem.draws)
        clocked = np.isfinite(best.deadline)
        nodes = None if clocked else max(PROOF_NODES // states, QUICK_NODES)
        rounds_left = np.inf if clocked else max(PROOF_ROUNDS // states, 2)
        while not best.proven and not best.out_of_time and fruitless < MOST_ROUNDS_WITHOUT_A_PLAN and rounds_left:
            before = best.cost
            bound = -np.inf
            if quick:
                found = self._guess(relaxed, outcomes)
            else:
                self._master.allow(0.0, 0.0)
                cutoff = best.cost - 0.95 * gap * abs(best.cost) if best.plan else np.inf
                most_nodes = nodes if best.plan else QUICK_NODES**2
                found, bound = self._master.search(relaxed, close, best.seconds_left, most_nodes, cutoff)
                best.raise_bound(bound)
            self._follow(found, relaxed, outcomes)
            if bound == np.inf or not (quick or found or clocked):  # the same search would find nothing again
                return
            fruitless += best.plan is None
            rounds_left -= best.plan is not None
            quick = best.cost < before - close / 2 or (quick and found is not None and best.plan is None)

    def _nearest(self, plan: HostingPlan) -> HostingPlan:
        mended = nearest_plan(self._problem, self._subproblems, self._tap_rows, plan, plan.capacity_mw, MENDING)
        return mended or replace(plan, taps=plan.taps.round())

    def _size(self, plan: HostingPlan) -> None:
        self._master.allow(LEEWAY * self.gaps.energy, self._best.goal.spare_mw)
        self._converge(plan.taps, plan, bounding=False)

    def _converge(
        self, taps: Floats | None, start: HostingPlan, bounding: bool
    ) -> tuple[Proposal, list[RecourseResult]] | None:
        """Cut until the master is right about its own optimum: with these taps, or with fractional ones."""
        best = self._best
        goal = best.goal
        gap = self.gaps.of(best.goal)
        centre = cast(HostingPlan | None, start)
        roughness = ROUGHEST if taps is None and goal.needs_energy else 1.0
        while proposal := self._master.relax(taps, centre, USUAL_MOVES if bounding else SIZING_MOVES):
            if not proposal.held_back and bounding:
                best.raise_bound(proposal.bound)
            elif not proposal.held_back and proposal.bound > best.cost - gap * abs(best.cost) / 10:
                return None
            if not bounding and self._cut_off(proposal):
                centre = proposal.plan
                continue
            rough = roughness > 1
            outcomes, cuts = best.try_plan(proposal.plan, proposal, roughness)
            # Far from the optimum, a cut need not know the losses exactly.
            error_mw = best.energy(outcomes) - self._master.energy_of(proposal) if goal.needs_energy and cuts else 0.0
            roughness = float(np.clip(error_mw / self._tolerance_mw / 5, 1.0, ROUGHEST))
            violation = max(outcome.violation.max() for outcome in outcomes)
            feasible = violation < NEARLY_FEASIBLE if taps is None else all(outcome.feasible for outcome in outcomes)
            if not goal.maximise_capacity:
                exact = best.energy(outcomes) - proposal.bound < 1.5 * goal.slack * self._tolerance_mw
            else:
                exact = best.within_energy_limits(outcomes, self.gaps.energy * (0.3 if taps is None else 1.0))
            settled = (not cuts and not rough) or (feasible and exact)
            if best.proven or (settled and not proposal.held_back):
                return proposal, outcomes
            has_enough = best.plan is not None if taps is None else best.cost < self._start_cost
            if has_enough and time.monotonic() > best.deadline + self._rounding_seconds * (-1 if taps is None else 2):
                if bounding and proposal.held_back and (free := self._master.relax(taps, None)):
                    best.raise_bound(free.bound)
                return proposal, outcomes
            centre = None if cuts and settled else proposal.plan
        return None

    def _cut_off(self, proposal: Proposal) -> bool:
        """Whether feasibility cuts rule it out. They take a tenth of the time that the energy does."""
        if not self._best.goal.needs_energy:
            return False
        outcomes = self._subproblems.solve(proposal.plan, with_energy=False)
        return not all(outcome.feasible for outcome in outcomes) and self._master.learn(outcomes, proposal.x) > 0
