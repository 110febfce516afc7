"""The power at which each case of one step meets its first limit.

Every limit is followed by its own secant through the last two power flows, and the nearest root is tried next. A
bracket guards that, and is halved where a tap's step or a divergence spoils the secants.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from network.arrays import Bools, Floats, Ints
from network.formulations.linear_ac import PowerFlowEquations
from network.hosting.map.states import ControlledStep, States, worst
from network.limits import TOLERANCE

PRECISION = 1e-3  # as a share of the capacity
NOTICEABLE = 0.05  # as a share of the greatest effect that any node's power has on a limit
ALLOWANCE = 0.1  # in scaled violation: a tenth or less of what a tap step moves a voltage
SMALLEST_MW = 1e-6
UNLIMITED_MW = 1e6
MOST_GROWTH = 30.0
SECANT_ROUNDS = 8
NO_POWER_FLOW = -1  # in place of a limit's row


@dataclass(frozen=True)
class Capacities:
    """By case."""

    p_mw: Floats
    rows: Ints  # of the limit that stops it
    positions: Ints  # of the taps at that power


class StepSearch:
    """Added power may break no limit that the step keeps.

    A connection that noticeably worsens a broken limit takes nothing. Any other may add `ALLOWANCE` to it, or
    else one overvoltage would close the whole grid to new load, which lowers the reactive losses.
    """

    def __init__(self, step: ControlledStep, starts: Ints) -> None:
        """The taps stood at `starts` before the step."""
        self.step = step
        grid = step.grid_at(starts)
        self.base = step.base(starts)
        [excess] = self.base.excess
        is_broken = excess > TOLERANCE
        # A limit that is met within the verdict's tolerance gets half of what is left of that, and so stays secure.
        self._ceiling = np.where(is_broken, excess + ALLOWANCE, np.maximum((excess + TOLERANCE) / 2, 0.0))
        self._most_strain = np.where(is_broken, TOLERANCE, TOLERANCE - self._ceiling)
        self._overloaded = np.flatnonzero((excess > 0) & grid.limits.is_loading)

    def strain(self, states: States) -> Floats:
        """An overload in one direction excuses none in the other."""
        strain = states.excess - self._ceiling
        rows = self._overloaded
        is_reversed = (states.limited[:, rows] * self.base.limited[:, rows].conj()).real < 0
        strain[:, rows] += is_reversed * self._ceiling[rows]
        return strain

    def capacities(self, per_mw: Floats, guess_mw: Floats) -> Capacities:
        """`per_mw` is the injection by case and node, for each MW."""
        count = len(per_mw)
        found = Capacities(np.zeros(count), np.full(count, NO_POWER_FLOW), self.base.positions.repeat(count, axis=0))
        if np.isfinite(self.base.excess).all():
            found.rows[:] = self._worsened(per_mw)
            self._narrow(found, np.flatnonzero(found.rows == NO_POWER_FLOW), per_mw, guess_mw.copy())
        return found

    def fails(self, added: Floats) -> Bools:
        """`added` is an injection by case and node."""
        states = self.step.solve(added + 0j, self.base.positions.repeat(len(added), axis=0), self.strain)
        return ~self.passes(states)

    def passes(self, states: States) -> Bools:
        return worst(self.strain(states) - self._most_strain) <= 0

    @cached_property
    def _broken(self) -> tuple[Ints, Floats]:
        """The limits that the step breaks, and the effect on each of a MW at each node."""
        base = self.base[0]
        rows = np.flatnonzero(base.excess > TOLERANCE)
        equations = self.step.grid_at(base.positions).derived(PowerFlowEquations)
        if not len(rows) or (state := equations.solve(base.injection, base.voltage, base.unit_power)) is None:
            return rows[:0], np.zeros(0)
        return rows, state.limit_gradients(rows).real

    def _worsened(self, per_mw: Floats) -> Ints:
        """For each case, the worst of the broken limits that it worsens noticeably; or else `NO_POWER_FLOW`."""
        rows, effects = self._broken
        if not len(rows):
            return np.full(len(per_mw), NO_POWER_FLOW)
        is_worsened = per_mw @ effects.T > NOTICEABLE * np.abs(effects).max(axis=1)
        worst_rows = rows[(is_worsened * self.base.excess[0, rows]).argmax(axis=1)]
        return np.where(is_worsened.any(axis=1), worst_rows, NO_POWER_FLOW)

    def _solve(self, found: Capacities, cases: Ints, added: Floats) -> States:
        """A DSO's choice does not depend on where the taps stood, so it starts from the nearest known one."""
        is_optimised = self.step.controls.taps_are_optimised
        starts = found.positions[cases] if is_optimised else self.base.positions.repeat(len(cases), axis=0)
        return self.step.solve(added + 0j, starts, self.strain)

    def _narrow(self, found: Capacities, cases: Ints, per_mw: Floats, trial_mw: Floats) -> None:
        """`found` holds the greatest power that has passed, and the limit of the least that has not."""
        count = len(per_mw)
        failed_mw = np.full(count, np.inf)
        last_mw = np.zeros(count)
        last_strain = self.strain(self.base).repeat(count, axis=0)
        rounds = 0
        while len(cases):
            rounds += 1
            p_mw = trial_mw[cases]
            states = self._solve(found, cases, p_mw[:, None] * per_mw[cases])
            strain = self.strain(states)
            most = worst(strain)
            is_solved = np.isfinite(most)
            root_mw, rows = _nearest_roots(p_mw, strain, last_mw[cases], last_strain[cases])
            is_hit = (np.abs(root_mw - p_mw) <= PRECISION * p_mw) & (most < TOLERANCE / 2)
            is_hit &= strain[np.arange(len(cases)), rows] > -TOLERANCE / 2
            passes = is_hit | (most <= 0)
            found.p_mw[cases[passes]] = np.where(is_hit, np.minimum(p_mw, root_mw), p_mw)[passes]
            found.positions[cases[passes]] = states.positions[passes]
            found.rows[cases[is_hit]] = rows[is_hit]
            found.rows[cases[~passes]] = np.where(is_solved, strain.argmax(axis=1), NO_POWER_FLOW)[~passes]
            failed_mw[cases[~passes]] = p_mw[~passes]
            last_mw[cases[is_solved]] = p_mw[is_solved]
            last_strain[cases[is_solved]] = strain[is_solved]

            low = found.p_mw[cases]
            high = failed_mw[cases]
            is_trusted = (low < root_mw) & (root_mw < high) & (rounds < SECANT_ROUNDS)
            otherwise = np.where(np.isfinite(high), (low + high) / 2, 4 * low)
            trial_mw[cases] = np.where(is_trusted, np.minimum(root_mw, MOST_GROWTH * p_mw), otherwise)
            found.p_mw[cases[low > UNLIMITED_MW]] = np.inf
            cases = cases[~is_hit & (high - low > PRECISION * low + SMALLEST_MW) & (low <= UNLIMITED_MW)]


def _nearest_roots(p_mw: Floats, strain: Floats, last_mw: Floats, last_strain: Floats) -> tuple[Floats, Ints]:
    """Of the limits that the power strains. It is infinite if there is none."""
    with np.errstate(all="ignore"):
        slope = (strain - last_strain) / (p_mw - last_mw)[:, None]
        roots_mw = np.where(slope > 0, p_mw[:, None] - strain / slope, np.inf)
    return roots_mw.min(axis=1), roots_mw.argmin(axis=1)
