"""Tighten the linear model by its errors against the AC power flow, until pandapower finds a plan secure."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from network.arrays import Floats
from network.hosting.first_stage import whole_tap_rows
from network.hosting.front import GAP, ParetoPoint, stopping_limits
from network.hosting.linear import LinearGrid
from network.hosting.margins import errors_of, fresh_margins, raised_margins
from network.hosting.nearest import Prices, nearest_plan
from network.hosting.problem import HostingPlan, Problem
from network.hosting.recourse import RecourseResult
from network.hosting.replay import Replay, Replayer
from network.hosting.subproblems import Subproblems

MOST_ROUNDS = 30
OPEN_ROUNDS = 3  # in which margins are set afresh, and may fall. After them they only grow, so that the rounds end
MOST_OPEN_ROUNDS = 10  # while each leaves less of a large excess
LARGE_EXCESS = 1.0  # as scaled violation
DAMPINGS = (1.0, 0.5, 0.25)  # of a change in the margins: the next is tried if one leaves no plan
NEARLY_ALL = 0.99  # of a capacity
PRICES_PER_ROUND = Prices(tap_step=0.02, size_percent=0.15)
COLLAPSE = "voltage collapse"


@dataclass(frozen=True)
class Confirmed:
    point: ParetoPoint
    replay: Replay
    margins: Floats
    rounds: int = 0

    @property
    def capacity_mw(self) -> float:
        return self.point.plan.capacity_mw


def _settings(outcomes: Sequence[RecourseResult]) -> list[Floats]:
    return [outcome.settings for outcome in outcomes]


def greater(one: Confirmed | None, other: Confirmed | None) -> Confirmed | None:
    return max(filter(None, (one, other)), key=lambda found: found.capacity_mw, default=None)


class Tightener:
    """It leaves its margins in `subproblems`. It counts its `rounds`, and names as `obstacle` what last broke."""

    def __init__(
        self,
        problem: Problem,
        grids: Sequence[LinearGrid],
        subproblems: Subproblems,
        replayer: Replayer,
        energy_worth: float,
        verdicts: bool = True,
    ) -> None:
        """Without `verdicts`, our own solver judges the plans, and the caller must ask pandapower about the last."""
        self._verdicts = verdicts
        self._problem = problem
        self._grids = grids
        self._subproblems = subproblems
        self._replayer = replayer
        by_scenario = [linear.consumption_mw[:, linear.layout.taps] for linear in grids]
        self._tap_energy_mw = energy_worth * np.tensordot(problem.probabilities, by_scenario, 1) / problem.periods
        self.rounds = 0
        self.obstacle = GAP

    def settle_from(self, wanted: HostingPlan, margins: Floats) -> Confirmed | None:
        """For a plan that need not keep even the linear limits."""
        self._subproblems.restart(margins)
        if (plan := self._nearest(wanted, wanted.capacity_mw, margins, 1)) is None:
            return None
        return self.settle(plan, wanted.capacity_mw, margins, *self._play(plan))

    def settle(
        self, plan: HostingPlan, wanted_mw: float, margins: Floats, outcomes: Sequence[RecourseResult], replay: Replay
    ) -> Confirmed | None:
        """Tighten and solve again, until a plan is secure. `margins` are those under which the outcomes were found."""
        best = None
        open_rounds = OPEN_ROUNDS
        last_excess = np.inf
        for round_ in range(1, MOST_ROUNDS + 2):
            if replay.secure.all():
                point = ParetoPoint(plan, outcomes, stopping_limits(self._problem, self._subproblems, plan))
                best = greater(best, Confirmed(point, replay, margins))
                if round_ > open_rounds or plan.capacity_mw >= NEARLY_ALL * wanted_mw:
                    break
            else:
                self.obstacle = self._worst_limit(replay)
            if np.isnan(excess := replay.excess.max()) or round_ > MOST_ROUNDS:
                break
            if round_ <= min(open_rounds, MOST_OPEN_ROUNDS) and LARGE_EXCESS < excess < last_excess:
                open_rounds = max(open_rounds, round_ + 1)
            error = errors_of(replay, self._grids, _settings(outcomes))
            last_excess = excess
            if round_ <= open_rounds:
                found, margins = self._reopen(plan, wanted_mw, margins, fresh_margins(error), round_)
            else:
                margins = raised_margins(margins, error, replay.excess, round_, self._problem)
                self._subproblems.tighten(margins)
                found = self._nearest(plan, wanted_mw, margins, round_)
            if found is None:
                break
            outcomes, replay = self._play(plan := found)
        return best

    def _reopen(
        self, plan: HostingPlan, wanted_mw: float, old: Floats, new: Floats, round_: int
    ) -> tuple[HostingPlan | None, Floats]:
        """Errors from a poor plan can close the voltage band. A part of them leads to a better plan."""
        for damping in DAMPINGS:
            self._subproblems.restart(margins := old + damping * (new - old))
            if found := self._nearest(plan, wanted_mw, margins, round_):
                break
        return found, margins

    def _nearest(self, plan: HostingPlan, wanted_mw: float, margins: Floats, round_: int) -> HostingPlan | None:
        self.rounds += 1
        prices = Prices(round_ * PRICES_PER_ROUND.tap_step, round_ * PRICES_PER_ROUND.size_percent, self._tap_energy_mw)
        tap_rows = whole_tap_rows(self._problem, self._grids, margins)
        return nearest_plan(self._problem, self._subproblems, tap_rows, plan, wanted_mw, prices)

    def _play(self, plan: HostingPlan) -> tuple[list[RecourseResult], Replay]:
        """The recourse and its replay: by pandapower, if our own solver finds it secure."""
        outcomes = self._subproblems.solve(plan, with_energy=True)
        replay = self._replayer.replay(plan, self._grids, _settings(outcomes), verdict=False)
        if self._verdicts and replay.secure.all():
            replay = self._replayer.replay(plan, self._grids, _settings(outcomes), verdict=True)
        return outcomes, replay

    def _worst_limit(self, replay: Replay) -> str:
        by_limit = replay.excess.max(axis=(0, 1))
        return COLLAPSE if np.isnan(by_limit).any() else self._problem.limit_names[int(by_limit.argmax())]
