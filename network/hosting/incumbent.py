"""The best plan that a search for one goal has found, and its bound."""

import time
from collections.abc import Sequence

import numpy as np

from network.hosting.master import Master, Proposal
from network.hosting.problem import Goal, HostingPlan
from network.hosting.recourse import RecourseResult
from network.hosting.solution import Gaps, Watcher, energy_excess, gap_between
from network.hosting.subproblems import Subproblems


class Incumbent:
    """Every goal is a cost here: the mean energy, or minus the capacity."""

    def __init__(
        self, master: Master, subproblems: Subproblems, goal: Goal, gaps: Gaps, seconds: float, watch: Watcher
    ) -> None:
        self._master = master
        self._problem = master.problem
        self._subproblems = subproblems
        self._watch = watch
        self.goal = goal
        self.gaps = gaps
        self.deadline = time.monotonic() + seconds
        self.plan: HostingPlan | None = None
        self.cost = np.inf
        self.bound = -np.inf

    @property
    def gap(self) -> float:
        goal = self.goal
        return gap_between(goal.sign * self.cost, goal.sign * self.bound, goal, self._problem) if self.plan else np.inf

    @property
    def proven(self) -> bool:
        return self.gap <= self.gaps.of(self.goal)

    @property
    def out_of_time(self) -> bool:
        """The search goes on while it has no plan at all."""
        return self.plan is not None and not self.proven and time.monotonic() > self.deadline

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.monotonic() if self.plan else np.inf

    def raise_bound(self, bound: float) -> None:
        self.bound = max(self.bound, bound)
        sign = self.goal.sign
        self._watch(self.goal, sign * self.cost, sign * min(self.bound, self.cost))

    def close_to(self, relaxed: Proposal) -> float:
        """Half the gap as a cost, with what half the energy gap is worth where energy is limited."""
        own = self.gaps.of(self.goal) / self.goal.slack * abs(relaxed.bound)
        return (own + self.gaps.energy * relaxed.worth_of_limits) / 2

    def energy(self, outcomes: Sequence[RecourseResult]) -> float:
        return float(self._problem.probabilities @ np.array([outcome.energy_mw for outcome in outcomes]))

    def within_energy_limits(self, outcomes: Sequence[RecourseResult], share: float) -> bool:
        return self.goal.energy_limits_mw is None or energy_excess(self._problem, self.goal, outcomes) <= share

    def try_plan(
        self, plan: HostingPlan, proposal: Proposal | None, roughness: float = 1.0
    ) -> tuple[list[RecourseResult], int]:
        """Solve the subproblems, keep their cuts, and keep the plan if it is the best so far."""
        goal = self.goal
        outcomes = self._subproblems.solve(plan, self.goal.needs_energy, roughness)
        cuts = self._master.learn(outcomes, proposal.x if proposal else None)
        whole = np.abs(plan.taps - plan.taps.round()).max(initial=0.0) < 1e-7
        sized = goal.least_mw - goal.spare_mw - 1e-6 <= plan.capacity_mw
        if (
            whole
            and sized
            and all(o.feasible for o in outcomes)
            and self.within_energy_limits(outcomes, self.gaps.energy)
        ):
            cost = -plan.capacity_mw if goal.maximise_capacity else self.energy(outcomes)
            if cost < self.cost:
                self.plan = HostingPlan(plan.sizes_mw, plan.taps.round())
                self.cost = cost
                self.raise_bound(self.bound)
        return outcomes, cuts
