"""The Pareto front of capacity against energy, by the epsilon-constraint method (section 5.2)."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from network.arrays import Floats
from network.errors import InputError
from network.hosting.problem import Goal, HostingPlan, Problem
from network.hosting.recourse import RecourseResult
from network.hosting.solution import Gaps, Method, Solution, energy_excess, gap_between
from network.hosting.subproblems import Subproblems
from network.solvers.direct import SolverError

FAIR_SHARES = 1.2  # one search may take this many times its share of the time that is left
# The weights of the searches for capacity and for energy. Where an energy limit binds, little is left to minimise.
AT_THE_ENDS = (1.0, 1.0)
BETWEEN = (2.0, 0.4)
PROBE = 1.02  # how far a plan is scaled up to see what stops it
NOTABLE = 0.3  # a second limit is named if it is pressed this share of the first one's periods
# Shares of the capacity's gap that are given up to save energy, since at the very edge hardly another schedule fits.
LEAST_GIVEN_UP = 0.3
MOST_GIVEN_UP = 0.5
INSIDE_THE_EDGE = 1e-4  # of a capacity, whose plan may pass a limit by a tolerance that the master does not allow
WIDE_OPEN = 0.25  # a capacity gap at which the energy limit cannot be said to have stopped a plan
ENERGY_USE = "energy use"
SITE_LIMITS = "sites' max_mw"
GAP = "end of the search"


@dataclass(frozen=True)
class ParetoPoint:
    plan: HostingPlan
    outcomes: Sequence[RecourseResult]  # by scenario, with the least energy
    stopped_by: str
    capacity_gap: float | None = None  # None where capacity was not sought, or nothing was proven
    energy_gap: float | None = None
    timed_out: bool = False

    @property
    def energies_mw(self) -> Floats:
        return np.array([outcome.energy_mw for outcome in self.outcomes])

    @property
    def exact_energies_mw(self) -> Floats:
        return np.array([outcome.exact_energy_mw for outcome in self.outcomes])


class TimeBudget:
    """Shares a time limit among searches whose weights add up to a known total."""

    def __init__(self, seconds: float, total: float) -> None:
        self._deadline = time.monotonic() + seconds
        self._left = total

    def share(self, weight: float) -> float:
        part = min(FAIR_SHARES * weight / max(self._left, weight), 1.0)
        self._left = self._left - weight
        return max(self._deadline - time.monotonic(), 0.0) * part


def point_of(problem: Problem, subproblems: Subproblems, plan: HostingPlan) -> ParetoPoint:
    return ParetoPoint(plan, subproblems.solve(plan, with_energy=True), stopping_limits(problem, subproblems, plan))


def stopping_limits(problem: Problem, subproblems: Subproblems, plan: HostingPlan) -> str:
    """What breaks most often when the plan grows a little with its taps as they are: one limit of each kind."""
    if (plan.sizes_mw * PROBE >= problem.largest_mw).all():
        return SITE_LIMITS
    grown = np.minimum(plan.sizes_mw * PROBE + 1e-4 * problem.reach_mw, problem.largest_mw)
    broken = [o for o in subproblems.solve(replace(plan, sizes_mw=grown), with_energy=False) if not o.feasible]
    if not broken:
        return ENERGY_USE
    pressed = np.sum([outcome.pressed for outcome in broken], axis=0)
    limits = problem.grid.limits
    kind = np.append(limits.is_voltage * limits.sign, 0)
    chief = sorted(
        (int(np.argmax(pressed * (kind == one))) for one in np.unique(kind[pressed > 0])), key=lambda k: -pressed[k]
    )
    return ", ".join(problem.limit_names[k] for k in chief if pressed[k] >= NOTABLE * pressed.max())


def _refuse_unlimited(problem: Problem, plan: HostingPlan) -> None:
    for k, site in enumerate(problem.sites):
        if site.max_mw == np.inf and plan.sizes_mw[k] > 0.99 * problem.largest_mw[k]:
            raise InputError(
                f"hosting.sites.{k}: nothing limits the {site.kind} at bus {site.bus}. It may stand at the external grid, or "
                "never produce. Give it a max_mw, or set hosting.substation_mva."
            )


def greatest_alone(
    problem: Problem, method: Method, subproblems: Subproblems, base: HostingPlan, seconds: float
) -> ParetoPoint:
    """At any energy, which spares the search that takes most of a front's time."""
    found = _solved(method.solve(Goal(True), base, seconds))
    _refuse_unlimited(problem, found.plan)
    point = point_of(problem, subproblems, found.plan)
    stopped_by = GAP if point.stopped_by == ENERGY_USE else point.stopped_by
    return replace(point, stopped_by=stopped_by, capacity_gap=found.gap, timed_out=found.timed_out)


def _solved(solution: Solution | None) -> Solution:
    if solution is None:
        raise SolverError("HiGHS found no plan, though it was given one")
    return solution


def _leaner(wide: Solution, gaps: Gaps) -> Goal:
    """The least energy at this capacity. A plan may give some up, but stays within the gap of the bound if it was."""
    capacity_mw = wide.plan.capacity_mw
    spare_mw = MOST_GIVEN_UP * gaps.capacity * capacity_mw
    if wide.gap <= gaps.capacity:
        spare_mw = max(min(spare_mw, capacity_mw - wide.bound / (1 + 0.99 * gaps.capacity)), 0.0)
    inside_mw = min(INSIDE_THE_EDGE * capacity_mw, spare_mw)
    return Goal(False, least_mw=capacity_mw - inside_mw, spare_mw=spare_mw - inside_mw)


def trace_front(
    problem: Problem,
    method: Method,
    subproblems: Subproblems,
    base: HostingPlan,
    count: int,
    seconds: float,
    announce: Callable[[str], None],
) -> list[ParetoPoint]:
    """From the least energy to the greatest capacity. Where no limit on energy binds, it is minimised again."""
    if count == 1:
        announce("The greatest capacity")
        return [greatest_alone(problem, method, subproblems, base, seconds)]
    clock = TimeBudget(seconds, AT_THE_ENDS[1] + sum(AT_THE_ENDS) + (count - 2) * sum(BETWEEN))

    def solve(number: int, goal: Goal, start: HostingPlan) -> Solution:
        announce(f"Point {number} of {count}")
        weight = (BETWEEN if 1 < number < count else AT_THE_ENDS)[not goal.maximise_capacity]
        return _solved(method.solve(goal, start, clock.share(weight)))

    def widest(number: int, limits_mw: Floats | None, start: HostingPlan) -> ParetoPoint:
        goal = Goal(True, energy_limits_mw=limits_mw, slack=1 - LEAST_GIVEN_UP if limits_mw is None else 1.0)
        wide = solve(number, goal, start)
        _refuse_unlimited(problem, wide.plan)
        # A plan with more capacity than the bound passes the limit. If each scenario has one, it may pass only one.
        is_bounded = limits_mw is not None and not problem.energy_by_scenario
        excess = energy_excess(problem, goal, subproblems.solve(wide.plan, True)) if is_bounded else -np.inf
        if excess > -method.gaps.energy:
            lean = replace(wide, gap=max(excess, 0.0))
        else:
            lean = solve(number, _leaner(wide, method.gaps), wide.plan)
        point = point_of(problem, subproblems, lean.plan)
        gap = gap_between(lean.plan.capacity_mw, wide.bound, Goal(True), problem)
        if point.stopped_by == ENERGY_USE and (limits_mw is None or gap > WIDE_OPEN):
            point = replace(point, stopped_by=GAP)
        energy_gap = lean.gap if np.isfinite(lean.gap) else None
        return replace(point, capacity_gap=gap, energy_gap=energy_gap, timed_out=wide.timed_out or lean.timed_out)

    leanest = solve(1, Goal(False), base)
    points = [
        replace(point_of(problem, subproblems, leanest.plan), energy_gap=leanest.gap, timed_out=leanest.timed_out)
    ]
    last = widest(count, None, leanest.plan)
    least, most = (problem.limited_energies(point.energies_mw) for point in (points[0], last))
    spacing = np.maximum(most - least, 0.0) / (count - 1)
    # A plan with whole taps passes its limit by about the gap, so the limits lie lower by that.
    lowered = np.minimum(method.gaps.energy * np.abs(least), spacing / 2)
    for number in range(2, count):
        limits_mw = least + (number - 1) * spacing - lowered  # (42)
        kept = [point for point in points if (problem.limited_energies(point.energies_mw) <= limits_mw).all()]
        points.append(widest(number, limits_mw, kept[-1].plan))
    points.append(last)
    better = (points[k] for k in undominated(points, problem))
    points = [
        replace(own, plan=one.plan, outcomes=one.outcomes, stopped_by=one.stopped_by)
        for own, one in zip(points, better, strict=True)
    ]
    points.sort(key=lambda point: point.plan.capacity_mw)
    # An inner point may have come last. Its own gap holds only under its limit on energy.
    bound_mw = last.plan.capacity_mw * (1 + (last.capacity_gap or 0.0))
    if points[-1].plan.capacity_mw > last.plan.capacity_mw:
        points[-1] = replace(
            points[-1], capacity_gap=gap_between(points[-1].plan.capacity_mw, bound_mw, Goal(True), problem)
        )
    return points


def undominated(points: Sequence[ParetoPoint], problem: Problem) -> list[int]:
    """Within the gaps one search can beat another at its own goal. For each point, the one whose plan it should take."""
    scores = np.array([(point.plan.capacity_mw, -problem.probabilities @ point.exact_energies_mw) for point in points])
    beating = [np.flatnonzero((scores >= own - 1e-6).all(axis=1)).tolist() for own in scores]
    return [max(others, key=lambda k: (scores[k, 0].round(5), scores[k, 1])) for others in beating]
