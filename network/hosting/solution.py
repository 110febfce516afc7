"""What a method returns, and what it must offer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from network.hosting.problem import Goal, HostingPlan, Problem
from network.hosting.recourse import RecourseResult

Watcher = Callable[[Goal, float, float], None]  # hears the best plan's value and the bound, in MW


@dataclass(frozen=True)
class Gaps:
    """Relative. A search ends when its best plan is proven to be this close to the optimum."""

    capacity: float
    energy: float

    def of(self, goal: Goal) -> float:
        return goal.slack * (self.capacity if goal.maximise_capacity else self.energy)

    def loss_tolerance_mw(self, problem: Problem) -> float:
        loads = problem.draws[0].unit_power.real[:, problem.grid.units.element == "load"]
        return max(self.energy / 5 * float(np.abs(loads.sum(axis=1)).mean()), 1e-6)


@dataclass(frozen=True)
class Solution:
    plan: HostingPlan
    bound: float  # no plan has a greater capacity, or a lower mean energy
    gap: float
    timed_out: bool


def gap_between(value: float, bound: float, goal: Goal, problem: Problem) -> float:
    """Relative to the best plan's value. A capacity below a thousandth of the peak flow counts as that."""
    lead = bound - value if goal.maximise_capacity else value - bound
    return max(lead, 0.0) / max(abs(value), 1e-3 * float(problem.peak_flow_mva.max()))


def energy_excess(problem: Problem, goal: Goal, outcomes: Sequence[RecourseResult]) -> float:
    """The share by which a plan passes the goal's energy limits, or keeps them if it is negative."""
    assert goal.energy_limits_mw is not None
    energies = problem.limited_energies(np.array([outcome.energy_mw for outcome in outcomes]))
    return float(((energies - goal.energy_limits_mw) / np.maximum(np.abs(goal.energy_limits_mw), 1e-12)).max())


class Method(Protocol):
    gaps: Gaps

    def solve(self, goal: Goal, start: HostingPlan, seconds: float) -> Solution | None:
        """The best plan, or None if there is none. If `start` meets the goal's limits, the plan is no worse.

        With infinite `seconds`, the result depends on no clock.
        """
