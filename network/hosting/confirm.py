"""Tighten the linear model by its errors against the AC power flow, until pandapower confirms a plan."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from network.arrays import Floats
from network.hosting.front import Clock, Point, point_of
from network.hosting.linear import LinearGrid
from network.hosting.problem import Draw, Goal, Plan, Problem
from network.hosting.recourse import Subproblem
from network.hosting.replay import Replay, Replayer
from network.hosting.solution import Method
from network.hosting.subproblems import Subproblems

MOST_ROUNDS = 12
FRESH_ROUNDS = 4
SAFETY = 0.01  # in severity, added in each round: the errors move a little with the plan
DIVERGENCE_MARGIN = 1.0  # on the lower voltage limits of a state that has no solution
KEPT_CAPACITY = 0.99  # a plan keeps its taps while that costs no more of its capacity


@dataclass(frozen=True)
class Confirmed:
    point: Point
    replay: Replay
    rounds: int


def margins_from(
    replay: Replay, grids: Sequence[LinearGrid], settings: Sequence[Floats], known: Floats, round_: int
) -> Floats:
    """By how much the linear model flatters each limit. Where it errs on the safe side, it is left alone."""
    error = replay.excess - [linear.excess(own) for linear, own in zip(grids, settings, strict=True)]
    is_lower = np.append(grids[0].problem.grid.limits.sign < 0, False)
    safety = SAFETY * round_ * (error > SAFETY / 10)
    return np.maximum(known, np.where(np.isnan(error), known + DIVERGENCE_MARGIN * is_lower, error + safety))


class Confirmer:
    """Margins only grow. Plans must come by rising capacity, so that none bears the errors of a larger one."""

    def __init__(
        self,
        problem: Problem,
        grids: Sequence[LinearGrid],
        method: Method,
        subproblems: Subproblems,
        replayer: Replayer,
    ) -> None:
        self._problem, self._grids, self._method, self._subproblems, self._replayer = (
            problem,
            grids,
            method,
            subproblems,
            replayer,
        )
        self._margins = np.zeros((len(grids), problem.periods, len(problem.limit_names)))

    def confirm(self, point: Point, replay: Replay, clock: Clock) -> Confirmed | None:
        """The plan with the most of this point's capacity that pandapower finds secure in every scenario."""
        wanted_mw, own_clock = point.plan.capacity_mw, Clock(clock.share(), 4)
        for round_ in range(MOST_ROUNDS + 1):
            if replay.secure.all():
                return Confirmed(point, replay, round_)
            settings = [outcome.settings for outcome in point.outcomes]
            self._margins = margins_from(replay, self._grids, settings, self._margins, round_ + 1)
            self._subproblems.tighten(list(self._margins))
            self._method.tighten(list(self._margins))
            plan = self._resolve(point.plan, wanted_mw, own_clock, may_keep_taps=round_ > 0)
            if plan is None:
                return None
            point = point_of(self._problem, self._subproblems, plan)
            settings = [outcome.settings for outcome in point.outcomes]
            replay = self._replayer.replay(plan, self._grids, settings, verdict=False)
            if replay.secure.all():
                replay = self._replayer.replay(plan, self._grids, settings, verdict=True)
        return None

    def _resolve(self, plan: Plan, wanted_mw: float, clock: Clock, may_keep_taps: bool) -> Plan | None:
        goal = Goal(True, most_mw=wanted_mw, prove=False)
        wide = self._method.solve(replace(goal, taps=plan.taps), plan, np.inf) if may_keep_taps else None
        taps = plan.taps if wide and wide.plan.capacity_mw >= KEPT_CAPACITY * plan.capacity_mw else None
        if taps is None:
            wide = self._method.solve(goal, wide.plan if wide else plan, np.inf)
        if wide is None:
            return None
        capacity_mw = wide.plan.capacity_mw
        lean = self._method.solve(
            Goal(False, capacity_mw, capacity_mw, taps=taps, prove=False), wide.plan, clock.share()
        )
        return (lean or wide).plan


def replay_fresh(
    problem: Problem, replayer: Replayer, plan: Plan, draw: Draw, loss_tolerance_mw: float, heeding_ac: bool
) -> Replay:
    """A year that the plan has not seen. An operator `heeding_ac` tightens the recourse as the plan was tightened."""
    subproblem = Subproblem(linear := LinearGrid(problem, draw), loss_tolerance_mw)
    settings = [subproblem.solve(plan, with_energy=True).settings]
    for round_ in range(1, FRESH_ROUNDS + 1) if heeding_ac and (problem.reactive or problem.curtailment_share) else ():
        if (replay := replayer.replay(plan, [linear], settings, verdict=False)).secure.all():
            break
        subproblem.tighten(margins_from(replay, [linear], settings, subproblem.margins[None], round_)[0])
        settings = [subproblem.solve(plan, with_energy=True).settings]
    return replayer.replay(plan, [linear], settings, verdict=True)
