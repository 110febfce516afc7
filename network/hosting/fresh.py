"""A plan in a year that it has not seen."""

import numpy as np

from network.hosting.linear import LinearGrid
from network.hosting.margins import errors_of, fresh_margins, raised_margins
from network.hosting.problem import Draw, HostingPlan, Problem
from network.hosting.recourse import Subproblem
from network.hosting.replay import Replay, Replayer

MOST_ROUNDS = 6
OPEN_ROUNDS = 2  # in which margins are set afresh, and may fall


def replay_fresh(
    problem: Problem, replayer: Replayer, plan: HostingPlan, draw: Draw, loss_tolerance_mw: float, heeding_ac: bool
) -> Replay:
    """An operator `heeding_ac` tightens the recourse by the model's errors, and takes the best that was tried."""
    subproblem = Subproblem(linear := LinearGrid(problem, draw), loss_tolerance_mw)
    best = settings = [subproblem.operate(plan)]
    if heeding_ac and (problem.reactive or problem.curtailment_share):
        least = _harm(replay := replayer.replay(plan, [linear], settings, verdict=False))
        for round_ in range(1, MOST_ROUNDS + 1):
            if replay.secure.all():
                break
            error = errors_of(replay, [linear], settings)[0]
            if round_ <= OPEN_ROUNDS:
                subproblem.restart(fresh_margins(error))
            else:
                subproblem.tighten(raised_margins(subproblem.margins, error, replay.excess[0], round_, problem))
            settings = [subproblem.operate(plan)]
            if (harm := _harm(replay := replayer.replay(plan, [linear], settings, verdict=False))) < least:
                best = settings
                least = harm
    return replayer.replay(plan, [linear], best, verdict=True)


def _harm(replay: Replay) -> tuple[int, int, float]:
    """States without a solution count first, then insecure ones, and then by how much they are so."""
    excess = replay.excess.max(axis=-1)[~replay.secure]
    return int(np.isnan(excess).sum()), len(excess), float(np.nansum(excess))
