"""The AC grid's limits under an affine policy, each linearised at its *design point*.

That is the point, z standard deviations from the mean errors, at which the limit is closest to being passed. A limit that
holds there holds with probability 1 - epsilon. This is the first-order reliability method, which is exact for Gaussian
errors and a limit that is straight at that point. For a voltage or a current L with the outward direction n there:

    sign |L + J (P - P0)| + z (sigma(beta) - sigma(beta0)) <= sign bound

L is from an AC power flow, J holds the sensitivities at the mean errors, and sigma is the standard deviation along n.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from agents.day_ahead.day import Day
from agents.day_ahead.market import Policy
from network.arrays import Bools, Complexes, Floats, Ints
from network.formulations.linear_ac import LinearAC, PowerFlowEquations
from network.model import GridModel
from network.powerflow.batch import BatchPowerFlow

NEAR = 1.0  # the scaled violation inside a limit, from which it gets a row
DESIGN_ROUNDS = 4
LIGHTER = (0.8, 0.6, 0.4, 0.2, 0.0)  # shares of the injections, for a schedule that has no power flow


@dataclass(frozen=True, kw_only=True)
class DesignPoints:
    """Of one step. Arrays are over `rows`, and complex ones are turned so that the real axis points outward."""

    step: int
    state: LinearAC  # at the mean errors; or, if not `has_power_flow`, at a part of the injections
    has_power_flow: bool
    is_solved: bool  # whether each design point has one too
    power_mw: Floats  # the policy at which they were found
    share: Floats
    rows: Ints  # of the grid's limits
    normals: Complexes
    limited: Complexes
    per_mw: Complexes  # rows by the policy's columns
    by_draw: Floats  # draws by rows, before the policy responds
    omega: Floats  # by draw

    @property
    def bound(self) -> Floats:
        limits = self.state.grid.limits
        return (limits.sign * limits.bound)[self.rows]

    @property
    def is_current(self) -> Bools:
        return self.state.grid.limits.is_loading[self.rows]

    @property
    def excess(self) -> Floats:
        return self.limited.real - self.bound

    def deviation(self, share: Floats) -> Floats:
        return np.linalg.norm(self.by_draw - np.outer(self.omega, self.per_mw.real @ share), axis=0)

    def predicted_excess(self, power_mw: Floats, share: Floats, z: float) -> Floats:
        """The left side of the rows, less the right."""
        limited = self.limited + self.per_mw @ (power_mw - self.power_mw)
        size = np.where(self.is_current, np.abs(limited), limited.real)
        return size + z * (self.deviation(share) - self.deviation(self.share)) - self.bound


def design_points(
    grid: GridModel, day: Day, step: int, nodes: Sequence[int], power_mw: Floats, share: Floats, z: float, kept: Ints
) -> DesignPoints | None:
    """For the limits that are near, and those `kept`. None if the grid has no power flow even without injections."""
    limits = grid.limits
    at_nodes = np.zeros((len(nodes), grid.size))
    at_nodes[np.arange(1, len(nodes)), nodes[1:]] = 1.0  # the power flow sets the slack
    injection = day.injection[step] + power_mw @ at_nodes
    equations = grid.derived(PowerFlowEquations)
    for part in (1.0, *LIGHTER):
        if state := equations.solve(part * injection):
            break
    else:
        return None

    omega = day.errors_mw[step].sum(axis=1)
    errors = day.errors[step] - np.outer(omega, share @ at_nodes)
    mean = state.limited + state.limited_response((1 - part) * injection)
    moves = state.limited_response(errors)
    draws = _worst_draws(mean, moves, limits.sign, z)
    limited = mean + (draws * moves).sum(axis=0)
    # The linear estimate may be too low, by more the further the errors move it.
    is_near = limits.sign * (np.abs(limited) - limits.bound) + np.abs(limited - mean) / 2 > -NEAR
    rows = np.union1d(kept, np.flatnonzero(is_near))
    limited = limited[rows]
    is_solved = part == 1.0
    if is_solved and len(rows) and draws.any():
        voltages = grid.derived(BatchPowerFlow).solve(injection + draws[:, rows].T @ errors, state.voltage)
        found = limits.quantities(voltages)[np.arange(len(rows)), rows]
        is_solved = not np.isnan(found).any()
        limited = np.where(np.isnan(found), limited, found)

    normals = limits.sign[rows] * np.exp(1j * np.angle(limited))
    return DesignPoints(
        step=step,
        state=state,
        has_power_flow=part == 1.0,
        is_solved=is_solved,
        power_mw=power_mw,
        share=share,
        rows=rows,
        normals=normals,
        limited=limited * normals.conj(),
        per_mw=(state.limited_response(at_nodes + 0j)[:, rows] * normals.conj()).T,
        by_draw=(state.limited_response(day.errors[step])[:, rows] * normals.conj()).real,
        omega=omega,
    )


def _worst_draws(mean: Complexes, moves: Complexes, sign: Floats, z: float) -> Floats:
    """Draws by limits. The errors turn a current as they move it, so its outward direction is found in rounds."""
    draws = np.zeros(moves.shape)
    for _ in range(DESIGN_ROUNDS):
        outward = sign * np.exp(1j * np.angle(mean + (draws * moves).sum(axis=0)))
        along = (moves * outward.conj()).real
        draws = z * along / np.maximum(np.linalg.norm(along, axis=0), 1e-12)
    return draws


def excess_of(steps: Sequence[DesignPoints], day: Day, policy: Policy, z: float) -> cp.Expression:
    """`predicted_excess` for the programme, over the rows of each step in turn."""
    step = np.concatenate([np.full(len(own.rows), own.step) for own in steps])
    per_mw = np.vstack([own.per_mw for own in steps])
    without = np.concatenate([own.limited - own.per_mw @ own.power_mw for own in steps])
    is_current = np.concatenate([own.is_current for own in steps])
    outward = without.real + cp.sum(cp.multiply(per_mw.real, policy.power[step]), axis=1)
    sideways = without.imag + cp.sum(cp.multiply(per_mw.imag, policy.power[step]), axis=1)
    currents = np.flatnonzero(is_current)
    size = cp.multiply(~is_current, outward)
    if len(currents):
        magnitudes = cp.norm(cp.vstack([outward[currents], sideways[currents]]), axis=0)
        size += sp.eye_array(len(step), format="csc")[:, currents] @ magnitudes
    excess = size - np.concatenate([own.bound for own in steps])
    if not day.errors.any():
        return excess
    totals, along, rest = zip(*(day.split(own.step, own.by_draw) for own in steps), strict=True)
    responds = np.array(totals)[step, None] * per_mw.real
    moved = np.concatenate(along) - cp.sum(cp.multiply(responds, policy.share[step]), axis=1)
    deviation = cp.norm(cp.vstack([moved, np.concatenate(rest)]), axis=0)
    return excess + z * (deviation - np.concatenate([own.deviation(own.share) for own in steps]))
