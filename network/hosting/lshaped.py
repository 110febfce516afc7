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
from network.hosting.linear import LinearGrid
from network.hosting.master import USUAL_MOVES, Master, MoveLimits, Proposal
from network.hosting.nearest import Prices, nearest_plan
from network.hosting.problem import Goal, HostingPlan, Problem, blend
from network.hosting.recourse import FEASIBLE, NEARLY_FEASIBLE, RecourseResult
from network.hosting.solution import Gaps, Solution, Watcher, energy_excess, gap_between
from network.hosting.subproblems import Subproblems

ROUNDING_SHARE = 0.3  # of the time is kept to make the taps whole; a schedule that is found is then sized to the end
LEEWAY = 0.8  # of the energy gap, by which a plan aims to pass its energy limits
QUICK_NODES = 30
MENDING = Prices(tap_step=0.02, size_percent=0.5)
ROUGHEST = 30.0
MOST_ROUNDS_WITHOUT_A_PLAN = 25

# The first approach to the optimum with fractional taps
MOST_APPROACH_ROUNDS = 40
HALF_STEP_LIMITS = MoveLimits(size=0.25, tap=np.inf)
APPROACH_VIOLATION = 0.25  # scaled; rounding a tap moves a voltage by as much
PRECISIONS = (0.6, 0.3, 0.15)  # shares of the gaps
APPROACH_ROUGHNESS = 10.0
MOST_MENDS = 10
MENDED_AROUND = 2  # periods on each side of one that breaks a limit
SIZING_MOVES = MoveLimits(size=0.04)

# Without a time limit, a proof gets this much work, divided by the problem's states: its periods times its scenarios.
PROOF_ROUNDS = 3_000
PROOF_NODES = 150_000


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
        self._fractional_optima: dict[float, HostingPlan] = {}  # by their mean energy

    def solve(self, goal: Goal, start: HostingPlan, seconds: float) -> Solution | None:
        self._goal = goal
        self._deadline = time.monotonic() + seconds
        self._rounding_seconds = ROUNDING_SHARE * seconds if np.isfinite(seconds) else 0.0
        self._best: HostingPlan | None = None
        self._cost = np.inf
        self._bound = -np.inf
        self._master.aim(goal)
        self._try(start, None)
        self._start_cost = self._cost
        if not self._problem.regulators:
            self._converge(start.taps, start, bounding=True)
        else:
            self._round_taps(self._expected_optimum(start))
        if self._best is None:
            return None
        return Solution(self._best, goal.sign * min(self._bound, self._cost), self._gap, self._out_of_time)

    def _round_taps(self, centre: HostingPlan) -> None:
        """Ever closer to the optimum with fractional taps, with a guess at whole ones each time; then a proof."""
        for precision in PRECISIONS:
            if (near := self._approach(centre, precision)) is None:
                return
            centre = near[0].plan
            if self._proven or self._out_of_time:
                break
            self._follow(self._guess(*near), *near)
            self._master.allow(0.0, 0.0)
            if self._proven:
                break
        if not self._proven and (relaxed := self._converge(None, centre, bounding=True)):
            self._search(*relaxed)
            if self._out_of_time and self._cost == self._start_cost:  # rounding with no regard for energy is quick
                self._size(self._nearest(relaxed[0].plan))

    def _approach(self, centre: HostingPlan, precision: float) -> tuple[Proposal, list[RecourseResult]] | None:
        """A plan with fractional taps that is within this share of the gaps of their optimum, and a bound.

        Where energy counts, cuts are taken only half way to each proposal. Proposals leap from side to side of a
        smooth optimum, and cuts from between them raise the bound in half as many rounds.
        """
        goal = self._goal
        share = 0.5 if goal.needs_energy else 1.0
        limits = HALF_STEP_LIMITS if goal.needs_energy else MoveLimits()
        roughness = APPROACH_ROUGHNESS if goal.needs_energy and precision == PRECISIONS[0] else 1.0
        near = None
        for _ in range(MOST_APPROACH_ROUNDS):
            if (proposal := self._master.relax(None, centre, limits)) is None:
                return None
            if not proposal.held_back:
                self._raise_bound(proposal.bound)
            centre = blend([centre, proposal.plan], [1 - share, share])
            x = proposal.x if near is None else near.x + share * (proposal.x - near.x)
            near = replace(proposal, plan=centre, x=x)
            outcomes = self._try(centre, proposal, roughness)[0]
            error = self._error_in_gaps(near, outcomes)
            feasible = max(outcome.violation.max() for outcome in outcomes) < APPROACH_VIOLATION * precision
            settled = feasible and error < precision and roughness < 2
            if self._proven or self._out_of_time or (settled and self._bounds_closely(proposal)):
                break
            roughness = float(np.clip(error, 1.0, APPROACH_ROUGHNESS))
        assert near
        if goal.needs_energy:
            self._fractional_optima[self._energy(outcomes)] = centre
        return near, outcomes

    def _expected_optimum(self, start: HostingPlan) -> HostingPlan:
        """With fractional taps the problem is convex, so a blend of two optima is feasible, and near the one between."""
        if (limits := self._goal.energy_limits_mw) is None or len(self._fractional_optima) < 2:
            return start
        energies = sorted(self._fractional_optima)
        level = self._problem.probabilities @ np.broadcast_to(limits, len(self._problem.draws))
        shares = [float(np.interp(level, energies, own)) for own in np.eye(len(energies))]
        expected = blend([self._fractional_optima[energy] for energy in energies], shares)
        self._try(expected, None, APPROACH_ROUGHNESS)
        return expected

    def _error_in_gaps(self, near: Proposal, outcomes: Sequence[RecourseResult]) -> float:
        """How far the plan is from what the master promises."""
        if not self._goal.needs_energy:
            return 0.0
        scale = max(abs(near.bound), self._tolerance_mw)
        if not self._goal.maximise_capacity:
            return (self._energy(outcomes) - near.bound) / scale / self.gaps.energy
        lacking = (-near.bound - near.plan.capacity_mw) / scale
        return lacking / self.gaps.capacity + energy_excess(self._problem, self._goal, outcomes) / self.gaps.energy

    def _bounds_closely(self, proposal: Proposal) -> bool:
        """Whether the move limits hide no optimum that is notably better."""
        if proposal.held_back and (free := self._master.relax(None, None)):
            self._raise_bound(free.bound)
            return proposal.bound - free.bound <= self._close_to(proposal) / 2
        return True

    def _close_to(self, relaxed: Proposal) -> float:
        """Half the gap as a cost, with what half the energy gap is worth where energy is limited."""
        own = self.gaps.of(self._goal) / self._goal.slack * abs(relaxed.bound)
        return (own + self.gaps.energy * relaxed.worth_of_limits) / 2

    @property
    def _seconds_left(self) -> float:
        return self._deadline - time.monotonic() if self._best else np.inf

    def _guess(self, relaxed: Proposal, outcomes: list[RecourseResult]) -> Proposal | None:
        """Whole taps near the relaxed ones. It aims at half the spare capacity, for it will fall a little short."""
        self._master.allow(LEEWAY * self.gaps.energy, self._goal.spare_mw / 2)
        return self._master.search(relaxed, self._close_to(relaxed), self._seconds_left, QUICK_NODES, near=outcomes)[0]

    def _follow(self, found: Proposal | None, relaxed: Proposal, outcomes: list[RecourseResult]) -> None:
        """Mend a schedule that promises to be better, and find its best sizes."""
        if found and found.bound < self._cost:
            found = self._mended(found, relaxed, outcomes)
            self._try(found.plan, found)
            if not self._proven:
                self._size(found.plan)

    def _mended(self, found: Proposal, relaxed: Proposal, outcomes: list[RecourseResult]) -> Proposal:
        """A schedule from too few cuts breaks a limit here and there. A new one would break others, so most of it stays."""
        self._master.allow(LEEWAY * self.gaps.energy, self._goal.spare_mw / 2)
        for _ in range(MOST_MENDS):
            checked = self._subproblems.solve(found.plan, with_energy=False)
            broken = np.any([outcome.violation > FEASIBLE for outcome in checked], axis=0)
            if not broken.any() or not self._master.learn(checked, found.x):
                break
            kept = np.where(binary_dilation(broken, iterations=MENDED_AROUND)[:, None], np.nan, found.plan.taps)
            close = self._close_to(relaxed) / 4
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
        gap = self.gaps.of(self._goal)
        close = self._close_to(relaxed)
        quick = self._best is None or self._cost == self._start_cost
        fruitless = 0
        self._deadline = max(self._deadline, time.monotonic() + self._rounding_seconds)
        states = self._problem.periods * len(self._problem.draws)
        clocked = np.isfinite(self._deadline)
        nodes = None if clocked else max(PROOF_NODES // states, QUICK_NODES)
        rounds_left = np.inf if clocked else max(PROOF_ROUNDS // states, 2)
        while not self._proven and not self._out_of_time and fruitless < MOST_ROUNDS_WITHOUT_A_PLAN and rounds_left:
            before = self._cost
            bound = -np.inf
            if quick:
                found = self._guess(relaxed, outcomes)
            else:
                self._master.allow(0.0, 0.0)
                cutoff = self._cost - 0.95 * gap * abs(self._cost) if self._best else np.inf
                most_nodes = nodes if self._best else QUICK_NODES**2
                found, bound = self._master.search(relaxed, close, self._seconds_left, most_nodes, cutoff)
                self._raise_bound(bound)
            self._follow(found, relaxed, outcomes)
            if bound == np.inf or not (quick or found or clocked):  # the same search would find nothing again
                return
            fruitless += self._best is None
            rounds_left -= self._best is not None
            quick = self._cost < before - close / 2 or (quick and found is not None and self._best is None)

    def _nearest(self, plan: HostingPlan) -> HostingPlan:
        mended = nearest_plan(self._problem, self._subproblems, self._tap_rows, plan, plan.capacity_mw, MENDING)
        return mended or replace(plan, taps=plan.taps.round())

    def _size(self, plan: HostingPlan) -> None:
        self._master.allow(LEEWAY * self.gaps.energy, self._goal.spare_mw)
        self._converge(plan.taps, plan, bounding=False)

    @property
    def _gap(self) -> float:
        goal = self._goal
        return (
            gap_between(goal.sign * self._cost, goal.sign * self._bound, goal, self._problem) if self._best else np.inf
        )

    @property
    def _proven(self) -> bool:
        return self._gap <= self.gaps.of(self._goal)

    @property
    def _out_of_time(self) -> bool:
        """The search goes on while it has no plan at all."""
        return self._best is not None and not self._proven and time.monotonic() > self._deadline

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
        while proposal := self._master.relax(taps, centre, USUAL_MOVES if bounding else SIZING_MOVES):
            if not proposal.held_back and bounding:
                self._raise_bound(proposal.bound)
            elif not proposal.held_back and proposal.bound > self._cost - gap * abs(self._cost) / 10:
                return None
            if not bounding and self._cut_off(proposal):
                centre = proposal.plan
                continue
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
            if self._proven or (settled and not proposal.held_back):
                return proposal, outcomes
            has_enough = self._best is not None if taps is None else self._cost < self._start_cost
            if has_enough and time.monotonic() > self._deadline + self._rounding_seconds * (-1 if taps is None else 2):
                if bounding and proposal.held_back and (free := self._master.relax(taps, None)):
                    self._raise_bound(free.bound)
                return proposal, outcomes
            centre = None if cuts and settled else proposal.plan
        return None

    def _cut_off(self, proposal: Proposal) -> bool:
        """Whether feasibility cuts rule it out. They take a tenth of the time that the energy does."""
        if not self._goal.needs_energy:
            return False
        outcomes = self._subproblems.solve(proposal.plan, with_energy=False)
        return not all(outcome.feasible for outcome in outcomes) and self._master.learn(outcomes, proposal.x) > 0

    def _energy(self, outcomes: Sequence[RecourseResult]) -> float:
        return float(self._problem.probabilities @ np.array([outcome.energy_mw for outcome in outcomes]))

    def _within_energy_limits(self, outcomes: Sequence[RecourseResult], share: float) -> bool:
        return self._goal.energy_limits_mw is None or energy_excess(self._problem, self._goal, outcomes) <= share

    def _try(
        self, plan: HostingPlan, proposal: Proposal | None, roughness: float = 1.0
    ) -> tuple[list[RecourseResult], int]:
        """Solve the subproblems, keep their cuts, and keep the plan if it is the best so far."""
        goal = self._goal
        outcomes = self._subproblems.solve(plan, self._goal.needs_energy, roughness)
        cuts = self._master.learn(outcomes, proposal.x if proposal else None)
        whole = np.abs(plan.taps - plan.taps.round()).max(initial=0.0) < 1e-7
        sized = goal.least_mw - goal.spare_mw - 1e-6 <= plan.capacity_mw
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
