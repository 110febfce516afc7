"""Tighten the linear model by its errors against the AC power flow, until pandapower confirms a plan."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from network.arrays import Floats
from network.hosting.front import Clock, Point, point_of
from network.hosting.linear import LinearGrid
from network.hosting.problem import Draw, Goal, Plan, Problem
from network.hosting.recourse import Subproblem
from network.hosting.replay import Replay, Replayer
from network.hosting.solution import Method
from network.hosting.subproblems import Subproblems

MOST_ROUNDS = 30
MOST_RESTARTS = 3
FREE_ROUNDS = 2
FRESH_ROUNDS = 4
NEAR = 2.0  # in severity: a limit that is farther than this in the AC power flow needs no margin yet
TRUSTED_ERROR = 4.0  # in severity, above the base case's own
NEARLY_ALL = 0.9995  # of a capacity: at the very edge, the solvers' tolerances decide what is feasible
BISECTED = 0.95
ENERGY_SLACK = 5.0
SAFETY = 0.01  # in severity, added in each round: the errors move a little with the plan
DIVERGENCE_MARGIN = 1.0  # on the lower voltage limits of a state that has no solution
KEPT_CAPACITY = 0.99  # a plan keeps its taps while that costs no more of its capacity


@dataclass(frozen=True)
class Confirmed:
    point: Point
    replay: Replay
    rounds: int


def errors_of(replay: Replay, grids: Sequence[LinearGrid], settings: Sequence[Floats]) -> Floats:
    """By how much the linear model flatters each limit; NaN in a state without a solution."""
    return replay.excess - [linear.excess(own) for linear, own in zip(grids, settings, strict=True)]


def first_margins(error: Floats, problem: Problem) -> Floats:
    """Losses lower all voltages together. To raise only the lower limits for that would close the band, so the upper
    ones are first moved by their own error."""
    limits = problem.grid.limits
    return np.clip(np.nan_to_num(error), -TRUSTED_ERROR, 0.0) * np.append(limits.is_voltage & (limits.sign > 0), False)


def raised_margins(known: Floats, error: Floats, excess: Floats, round_: int, problem: Problem) -> Floats:
    """For each limit that is near in the AC power flow, and whose margin does not cover its error."""
    short = (excess > -NEAR) & (error > known + SAFETY / 10)
    is_lower = np.append(problem.grid.limits.sign < 0, False)
    return np.where(short, error + SAFETY * round_, known + DIVERGENCE_MARGIN * is_lower * np.isnan(error))


class Confirmer:
    """Margins mostly grow. Plans must come by rising capacity, so that none bears a larger one's errors."""

    def __init__(
        self,
        problem: Problem,
        grids: Sequence[LinearGrid],
        method: Method,
        subproblems: Subproblems,
        replayer: Replayer,
        base: Point,
    ) -> None:
        self._problem, self._grids, self._method, self._subproblems, self._replayer = (
            problem,
            grids,
            method,
            subproblems,
            replayer,
        )
        self._margins: Floats | None = None
        self._trusted = TRUSTED_ERROR + np.nan_to_num(self._errors(base, self._replay(base))).max()

    def _replay(self, point: Point) -> Replay:
        """By pandapower, if our own solver finds it secure."""
        arguments = point.plan, self._grids, [outcome.settings for outcome in point.outcomes]
        replay = self._replayer.replay(*arguments, verdict=False)
        return self._replayer.replay(*arguments, verdict=True) if replay.secure.all() else replay

    def _errors(self, point: Point, replay: Replay) -> Floats:
        return errors_of(replay, self._grids, [outcome.settings for outcome in point.outcomes])

    def _tighten(self, error: Floats, excess: Floats, round_: int) -> None:
        if self._margins is None:
            self._margins = first_margins(error, self._problem)
            self._subproblems.restart(list(self._margins))
            self._method.restart(list(self._margins))
        self._margins = raised_margins(self._margins, error, excess, round_, self._problem)
        self._subproblems.tighten(list(self._margins))
        self._method.tighten(list(self._margins))

    def confirm(self, point: Point, replay: Replay, clock: Clock) -> Confirmed | None:
        """The plan with the most of this point's capacity that pandapower finds secure in every scenario."""
        wanted_mw, own_clock, tightenings = point.plan.capacity_mw, Clock(clock.share(), 4), 0
        # Near a voltage collapse the errors, as margins, would close the voltage band. There the capacity is bisected.
        best, too_much_mw, restarts = cast(Confirmed | None, None), np.inf, 0
        for rounds in range(MOST_ROUNDS + 1):
            if replay.secure.all():
                if best is None or point.plan.capacity_mw > best.point.plan.capacity_mw:
                    best = Confirmed(point, replay, rounds)
                if too_much_mw == np.inf or point.plan.capacity_mw < KEPT_CAPACITY * wanted_mw:
                    break
            elif np.where(replay.excess < -NEAR, 0.0, error := self._errors(point, replay)).max() <= self._trusted:
                self._tighten(error, replay.excess, tightenings := tightenings + 1)
            else:
                too_much_mw = wanted_mw = point.plan.capacity_mw
            if replay.secure.all() or wanted_mw == too_much_mw:
                enough_mw = best.point.plan.capacity_mw if best else 0.0
                if enough_mw > BISECTED * too_much_mw:
                    break
                wanted_mw = (enough_mw + too_much_mw) / 2
            if rounds == MOST_ROUNDS:
                break
            plan = self._resolve(point.plan, wanted_mw, own_clock, rounds)
            if plan is None and not replay.secure.all() and (restarts := restarts + 1) <= MOST_RESTARTS:
                self._margins = None  # those of other tap schedules have closed the band
                self._tighten(np.minimum(error, self._trusted), replay.excess, 1)
                plan = self._resolve(point.plan, wanted_mw, own_clock, 0)
            if plan is None:
                break
            replay = self._replay(point := point_of(self._problem, self._subproblems, plan))
        return best

    def _resolve(self, plan: Plan, wanted_mw: float, clock: Clock, rounds: int) -> Plan | None:
        goal = Goal(True, most_mw=wanted_mw)
        wide = self._method.solve(replace(goal, taps=plan.taps), plan, np.inf) if rounds else None
        taps = plan.taps if wide and wide.plan.capacity_mw >= KEPT_CAPACITY * min(plan.capacity_mw, wanted_mw) else None
        if taps is None:
            wide = self._method.solve(goal, wide.plan if wide else plan, clock.share() / 2)
        if wide is None:
            return None
        if rounds >= FREE_ROUNDS:  # taps chosen for energy hug the limits, and the next margin would break them again
            taps = wide.plan.taps
        capacity_mw = wide.plan.capacity_mw
        goal = Goal(False, capacity_mw * NEARLY_ALL, capacity_mw, taps=taps, slack=ENERGY_SLACK)
        return (self._method.solve(goal, wide.plan, clock.share() if taps is None else np.inf) or wide).plan


def replay_fresh(
    problem: Problem, replayer: Replayer, plan: Plan, draw: Draw, loss_tolerance_mw: float, heeding_ac: bool
) -> Replay:
    """A year that the plan has not seen. An operator `heeding_ac` tightens the recourse as the plan was tightened."""
    subproblem = Subproblem(linear := LinearGrid(problem, draw), loss_tolerance_mw)
    settings = [subproblem.solve(plan, with_energy=True).settings]
    for round_ in range(1, FRESH_ROUNDS + 1) if heeding_ac and (problem.reactive or problem.curtailment_share) else ():
        if (replay := replayer.replay(plan, [linear], settings, verdict=False)).secure.all():
            break
        error = np.minimum(errors_of(replay, [linear], settings)[0], TRUSTED_ERROR)
        if round_ == 1:
            subproblem.restart(first_margins(error, problem))
        subproblem.tighten(raised_margins(subproblem.margins, error, replay.excess[0], round_, problem))
        settings = [subproblem.solve(plan, with_energy=True).settings]
    return replayer.replay(plan, [linear], settings, verdict=True)
