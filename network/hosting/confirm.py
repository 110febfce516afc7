"""Tighten the linear model by its errors against the AC power flow, until pandapower confirms a plan."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from network.arrays import Floats
from network.hosting.first_stage import whole_tap_rows
from network.hosting.front import ENERGY_USE, GAP, Point, stopping_limits
from network.hosting.linear import LinearGrid
from network.hosting.margins import errors_of, fresh_margins, raised_margins, worst_error
from network.hosting.nearest import NearestPlan, Prices
from network.hosting.problem import Draw, Plan, Problem
from network.hosting.recourse import Outcome, Subproblem
from network.hosting.replay import Replay, Replayer
from network.hosting.subproblems import Subproblems

MOST_ROUNDS = 30
OPEN_ROUNDS = 3  # in which margins are set afresh, and may fall. After them they only grow, so that the rounds end
FRESH_DRAW_ROUNDS = 6
TRUSTED_ERROR = 4.0  # in severity, above the base case's own
MOST_BISECTIONS = 8
BISECTED = 0.95
NEARLY_ALL = 0.99  # of a capacity
PRICES_PER_ROUND = Prices(tap_step=0.02, size_percent=0.15)


@dataclass(frozen=True)
class Confirmed:
    point: Point
    replay: Replay
    rounds: int

    @property
    def capacity_mw(self) -> float:
        return self.point.plan.capacity_mw


def _settings(outcomes: Sequence[Outcome]) -> list[Floats]:
    return [outcome.settings for outcome in outcomes]


def _greater(one: Confirmed | None, other: Confirmed) -> Confirmed:
    return one if one and one.capacity_mw >= other.capacity_mw else other


class Confirmer:
    """It leaves its margins in `subproblems`."""

    def __init__(
        self,
        problem: Problem,
        grids: Sequence[LinearGrid],
        subproblems: Subproblems,
        replayer: Replayer,
        base: tuple[Point, Replay],
    ) -> None:
        self._problem, self._grids, self._subproblems, self._replayer = problem, grids, subproblems, replayer
        point, replay = base
        self._trusted = TRUSTED_ERROR + np.nan_to_num(errors_of(replay, grids, _settings(point.outcomes))).max()
        self._rounds = 0

    def confirm(self, point: Point, replay: Replay) -> Confirmed | None:
        """A plan near this one, with as much of its capacity as pandapower finds secure in every scenario."""
        if replay.secure.all():
            return Confirmed(Point(point.plan, point.outcomes, point.stopped_by), replay, 0)
        self._rounds = 0
        found = self._settle(point.plan, point.outcomes, replay) or self._bisect(point.plan)
        if found and found.point.stopped_by == ENERGY_USE:  # no limit is near
            whole = found.capacity_mw >= NEARLY_ALL * point.plan.capacity_mw
            return replace(found, point=replace(found.point, stopped_by=point.stopped_by if whole else GAP))
        return found

    def _bisect(self, plan: Plan) -> Confirmed | None:
        """Near a voltage collapse the errors, as margins, would close the voltage band."""
        best, enough, too_much = None, 0.0, 1.0
        for _ in range(MOST_BISECTIONS if plan.capacity_mw else 0):
            smaller = replace(plan, sizes_mw=(share := (enough + too_much) / 2) * plan.sizes_mw)
            self._subproblems.restart(self._problem.no_margins)
            if found := self._settle(smaller, *self._play(smaller)):
                best = _greater(best, found)
            if found and found.capacity_mw < NEARLY_ALL * smaller.capacity_mw:  # a limit has stopped it
                break
            enough, too_much = (share, too_much) if found else (enough, share)
            if enough > BISECTED * too_much:
                break
        return best

    def _settle(self, plan: Plan, outcomes: Sequence[Outcome], replay: Replay) -> Confirmed | None:
        """Tighten and solve again, until a plan of at most this one's capacity is secure."""
        problem, wanted_mw, best, margins = self._problem, plan.capacity_mw, None, self._problem.no_margins
        for round_ in range(1, MOST_ROUNDS + 2):
            if replay.secure.all():
                point = Point(plan, outcomes, stopping_limits(problem, self._subproblems, plan))
                best = _greater(best, Confirmed(point, replay, self._rounds))
                if round_ > OPEN_ROUNDS or plan.capacity_mw >= NEARLY_ALL * wanted_mw:
                    break
            error = errors_of(replay, self._grids, _settings(outcomes))
            if round_ > MOST_ROUNDS or worst_error(error, replay.excess) > self._trusted:
                break
            if round_ <= OPEN_ROUNDS:
                self._subproblems.restart(margins := fresh_margins(error, self._trusted))
            else:
                self._subproblems.tighten(margins := raised_margins(margins, error, replay.excess, round_, problem))
            nearest = NearestPlan(problem, self._subproblems, whole_tap_rows(problem, self._grids, margins))
            prices = Prices(round_ * PRICES_PER_ROUND.tap_step, round_ * PRICES_PER_ROUND.size_percent)
            if (found := nearest.find(plan, wanted_mw, prices)) is None:
                break
            self._rounds += 1
            outcomes, replay = self._play(plan := found)
        return best

    def _play(self, plan: Plan) -> tuple[list[Outcome], Replay]:
        """The recourse and its replay: by pandapower, if our own solver finds it secure."""
        outcomes = self._subproblems.solve(plan, with_energy=True)
        replay = self._replayer.replay(plan, self._grids, _settings(outcomes), verdict=False)
        if replay.secure.all():
            replay = self._replayer.replay(plan, self._grids, _settings(outcomes), verdict=True)
        return outcomes, replay


def replay_fresh(
    problem: Problem, replayer: Replayer, plan: Plan, draw: Draw, loss_tolerance_mw: float, heeding_ac: bool
) -> Replay:
    """A year that the plan has not seen. An operator `heeding_ac` tightens the recourse as the plan was tightened."""
    subproblem = Subproblem(linear := LinearGrid(problem, draw), loss_tolerance_mw)
    settings = [subproblem.solve(plan, with_energy=True).settings]
    has_recourse = problem.reactive or problem.curtailment_share
    for round_ in range(1, FRESH_DRAW_ROUNDS + 1) if heeding_ac and has_recourse else ():
        if (replay := replayer.replay(plan, [linear], settings, verdict=False)).secure.all():
            break
        error = errors_of(replay, [linear], settings)[0]
        if round_ < OPEN_ROUNDS:
            subproblem.restart(fresh_margins(error, TRUSTED_ERROR))
        else:
            error = np.minimum(error, TRUSTED_ERROR)
            subproblem.tighten(raised_margins(subproblem.margins, error, replay.excess[0], round_, problem))
        settings = [subproblem.solve(plan, with_energy=True).settings]
    return replayer.replay(plan, [linear], settings, verdict=True)
