"""What pandapower makes of the setpoints behind a region's vertices."""

from dataclasses import replace

import numpy as np

from network.arrays import Complexes
from network.model import GridModel
from network.powerflow.security import OperatingPoint, Verdict, check_security, confirmed, solve_in_pandapower
from network.regions.problem import RegionProblem


def judge_vertices(problem: RegionProblem, dispatch: Complexes) -> tuple[tuple[Verdict, ...], tuple[complex, ...]]:
    """For the dispatch in each row: the verdict, and the import at the problem's own interface."""
    grid = problem.grid
    dispatch, origins = np.unique(dispatch, axis=0, return_inverse=True)  # both sides of a band may share one
    asked = problem.unit_powers(dispatch)
    powers = grid.unit_limits.enforced(asked)  # `runpp` cuts a setpoint back to the limits that the grid enforces
    injections = problem.injections(dispatch) + (grid.injection(powers) - grid.injection(asked))
    verdicts = []
    reached = []
    for injection, power in zip(injections, powers, strict=True):
        at_power = grid.with_generation(power)
        verdict = replace(check_security(at_power, injection, power), settled=OperatingPoint.of(power))
        verdicts.append(confirmed(at_power, verdict))
        reached.append(_imported(problem, at_power, injection, verdicts[-1]))
    return tuple(verdicts[k] for k in origins.ravel()), tuple(reached[k] for k in origins.ravel())


def _imported(problem: RegionProblem, grid: GridModel, injection: Complexes, verdict: Verdict) -> complex:
    """The verdict's own figure is the sum over all external grids, and a problem may map one of them."""
    if verdict.interface_p_mw is None or verdict.interface_q_mvar is None:
        return complex(np.nan, np.nan)
    if len(problem.slack) == len(grid.admittances.slack):
        return complex(verdict.interface_p_mw, verdict.interface_q_mvar)
    voltage = verdict.vm_pu * np.exp(1j * np.radians(verdict.va_degree))
    if grid.options.heats_lines and (solution := solve_in_pandapower(grid, injection)):
        grid, voltage = solution  # for the warm lines' admittances
    return complex(grid.imbalance(voltage, injection)[problem.slack].sum())
