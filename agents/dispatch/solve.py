"""Find a start that has a power flow, and search from there."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from agents.dispatch.generators import Generator
from agents.dispatch.problem import DispatchPoint, DispatchProblem
from agents.market.models.ac_search import search
from network.arrays import Floats
from network.model import GridModel
from network.solvers.direct import SolverError

SMALLEST_RISE = 0.01  # in the share of the load


@dataclass(frozen=True)
class Dispatched:
    point: DispatchPoint
    multipliers: Floats
    is_settled: bool
    iterations: int


def solve_dispatch(grid: GridModel, generators: Sequence[Generator]) -> Dispatched | None:
    """None if no dispatch was found that has a power flow.

    Where no simple one has, the load is lowered until one does, and raised again with the optimum that it then has.
    """
    reached = 0.0
    loading = 1.0
    found = None
    iterations = 0
    while loading - reached >= SMALLEST_RISE:
        problem = DispatchProblem(grid, generators, loading)
        if (start := next(_starts(problem, found, loading / (reached or 1.0)), None)) is None:
            loading = (reached + loading) / 2
            continue
        try:
            point, step, is_settled, rounds = search(start, problem.bounds, problem.move, is_curved=True)
        except SolverError:
            return None
        iterations += rounds
        found = Dispatched(point, step.multipliers, is_settled, iterations)
        if loading == 1:
            return found
        reached = loading
        loading = 1.0
    return None


def _starts(problem: DispatchProblem, before: Dispatched | None, growth: float) -> Iterator[DispatchPoint]:
    bounds = problem.bounds
    is_active = bounds.direction.real != 0
    if before:
        x = np.clip(np.where(is_active, growth, 1.0) * before.point.x, bounds.lower, bounds.upper)
        if point := problem.at(x, before.point.voltage):
            yield point
        return
    # From as near to 0 as they may be, all go the same share of the way to the limit that helps. Voltages start high.
    idle = np.clip(0.0, bounds.lower, bounds.upper)
    lack_mw = -(problem.given.real.sum() + bounds.direction.real @ idle)
    room = is_active * (np.where(lack_mw * bounds.direction.real > 0, bounds.upper, bounds.lower) - idle)
    room_mw = bounds.direction.real @ room
    x = idle + room * (min(lack_mw / room_mw, 1.0) if room_mw else 0.0)
    x[problem.setpoints] = np.clip(1.03, bounds.lower, bounds.upper)[problem.setpoints]
    start = problem.grid.admittances.runpp_start(problem.given + bounds.at_nodes @ x)
    if point := problem.at(x, start / np.abs(start)):
        yield point
