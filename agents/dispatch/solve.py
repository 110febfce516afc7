"""Find a start that has a power flow, and search from there."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from agents.dispatch.generators import Generator
from agents.dispatch.problem import DispatchPoint, DispatchProblem
from agents.market.models.ac_search import search
from network.arrays import Floats
from network.model import GridModel
from network.powerflow.newton import Newton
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

    Where neither an even nor the stored one has, the load is lowered until the even one does, and raised again with the
    optimum that it then has.
    """
    reached = 0.0
    loading = 1.0
    found = None
    iterations = 0
    while loading - reached >= SMALLEST_RISE:
        problem = DispatchProblem(grid, generators, loading)
        start = _grown_start(problem, found, loading / reached) if found else _even_start(problem)
        if start is None and loading == 1:
            start = _stored_start(problem, grid)
        if start is None:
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


def _grown_start(problem: DispatchProblem, before: Dispatched, growth: float) -> DispatchPoint | None:
    bounds = problem.bounds
    x = np.where(bounds.direction.real != 0, growth, 1.0) * before.point.x
    return problem.at(np.clip(x, bounds.lower, bounds.upper), before.point.voltage)


def _even_start(problem: DispatchProblem) -> DispatchPoint | None:
    """From as near to 0 as they may be, all go the same share of the way to the limit that helps. Voltages start high."""
    bounds = problem.bounds
    signs = bounds.direction.real
    idle = np.clip(0.0, bounds.lower, bounds.upper)
    lack_mw = -(problem.given.real.sum() + signs @ idle)
    room = (signs != 0) * (np.where(lack_mw * signs > 0, bounds.upper, bounds.lower) - idle)
    room_mw = signs @ room
    x = idle + room * (min(lack_mw / room_mw, 1.0) if room_mw else 0.0)
    x[problem.setpoints] = np.clip(1.03, bounds.lower, bounds.upper)[problem.setpoints]
    start = problem.grid.admittances.runpp_start(problem.given + bounds.at_nodes @ x)
    return problem.at(x, start / np.abs(start))


def _stored_start(problem: DispatchProblem, grid: GridModel) -> DispatchPoint | None:
    """The stored dispatch, as far as it lies within the bounds."""
    unit_power = grid.stored_power()
    injection = grid.injection(unit_power)
    if (solved := grid.derived(Newton).solve_like_runpp(injection)) is None:
        return None
    voltage, _ = solved
    slacks = sum(one.name not in grid.unit_position for one in problem.generators)
    slack_power = grid.interface(voltage, injection) / slacks
    powers = [
        unit_power[grid.unit_position[one.name]] if one.name in grid.unit_position else slack_power
        for one in problem.generators
    ]
    bounds = problem.bounds
    x = np.zeros(len(bounds))
    for variable, k in enumerate(problem.owner.tolist()):  # each piece takes what those before it have left
        is_active = bounds.direction[variable].real != 0
        wanted = powers[k].real if is_active else powers[k].imag
        x[variable] = np.clip(wanted, bounds.lower[variable], bounds.upper[variable])
        powers[k] -= is_active * x[variable]
    x[problem.setpoints] = np.abs(voltage[problem.held])
    return problem.at(np.clip(x, bounds.lower, bounds.upper), voltage)
