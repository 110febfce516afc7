"""Many AC power flows at once, for searching and sampling. It gives no verdict: that is the security check's.

    V = V_idle + Z conj(s(|V|) / V)

is iterated for all cases together, with Z the inverse of the admittances among the nodes that are not slack.
Generator nodes adjust their reactive power on the way. Cases that do not settle are solved one by one, and so are
those that end far from 1 pu, where the iteration may have found another solution than `runpp`'s.
"""

import numpy as np
from scipy.sparse.linalg import splu

from network.arrays import Complexes
from network.model import GridModel, by_parts
from network.powerflow.newton import Newton

MAX_ITERATIONS = 60
NEWTON_ITERATIONS = 25
SETTLED_PU = 1e-11
PLAUSIBLE_PU = 0.25  # from 1 pu
DENSE_UP_TO = 300  # nodes; a product with a small dense inverse beats sparse substitution
CHUNK_VALUES = 50_000  # keeps the working arrays in the processor's cache


class BatchPowerFlow:
    def __init__(self, grid: GridModel) -> None:
        self.grid = grid
        a = grid.admittances
        self._free = np.concatenate([a.pv, a.pq])
        self._factors = splu(a.ybus[self._free][:, self._free].tocsc(), "MMD_AT_PLUS_A", 0.01, relax=1, panel_size=1)
        self._inverse = (
            self._factors.solve(np.eye(len(self._free), dtype=complex)) if grid.size <= DENSE_UP_TO else None
        )
        self._unloaded = -self._factors.solve(a.ybus[self._free][:, a.slack] @ a.idle_voltage[a.slack])
        self._generators = (
            self._factors.solve(np.eye(len(self._free), len(a.pv), dtype=complex)).T if len(a.pv) else None
        )

    def solve(
        self, injections: Complexes, start: Complexes | None = None, unit_powers: Complexes | None = None
    ) -> Complexes:
        """The node voltages for each row of injections, from one start or a row of them; NaN where there is no solution.

        Generators' capability curves are read at that row of `unit_powers`, or else at the grid's own power.
        """
        grid = self.grid
        asker = "sampling many power flows, as risk levels, hosting and confirmed regions do,"
        grid.refuse_options(asker, "consider_line_temperature with fixed temperatures", distributed_slack=False)
        start = grid.admittances.idle_voltage if start is None else start
        voltages = np.broadcast_to(start, injections.shape).astype(complex, order="C")
        rows = max(CHUNK_VALUES // grid.size, 1)
        for first in range(0, len(injections), rows):
            with np.errstate(all="ignore"):
                settled = self._iterate(injections[first : first + rows], voltages[first : first + rows])
            for case in first + np.flatnonzero(~settled):
                voltages[case] = self._solve_one(injections[case])
        if grid.may_limit_generators:
            self._limit_generators(injections, voltages, unit_powers if grid.unit_limits.enforced_gen_curves else None)
        return voltages

    def _solve_one(self, injection: Complexes) -> Complexes:
        """With every generator at its setpoint."""
        newton = self.grid.derived(Newton)
        idle = self.grid.admittances.idle_voltage
        found = newton.solve_like_runpp(injection) or newton.solve(injection, idle, NEWTON_ITERATIONS)
        return found[0] if found else np.full(self.grid.size, np.nan)

    def _limit_generators(self, injections: Complexes, voltages: Complexes, unit_powers: Complexes | None) -> None:
        """Solve again, in place, the cases in which generators pass a reactive limit; together where the same ones do."""
        pv = self.grid.admittances.pv
        passed = self.grid.reactive_limits_passed(voltages, injections, unit_powers)
        sides = np.nan_to_num(np.sign(self.grid.imbalance(voltages, injections).imag[:, pv] - passed))
        patterns, pattern_of = np.unique(sides, axis=0, return_inverse=True)
        for k in np.flatnonzero(patterns.any(axis=1)):
            cases = np.flatnonzero(pattern_of.ravel() == k)
            limited, _ = self.grid.at_reactive_limits(passed[cases[0]])
            at_limits = injections[cases].astype(complex)
            at_limits[:, pv] += 1j * np.nan_to_num(passed[cases])
            powers = None if unit_powers is None else unit_powers[cases]
            voltages[cases] = limited.derived(BatchPowerFlow).solve(at_limits, voltages[cases[0]], powers)

    def guess(self, injection: Complexes, start: Complexes | None = None) -> Complexes | None:
        """A start for Newton's method: the solution with every generator at its setpoint, if the iteration settles."""
        start = self.grid.admittances.idle_voltage if start is None else start
        with np.errstate(all="ignore"):
            settled = self._iterate(injection[None], voltages := start[None].copy())
        return voltages[0] if settled[0] else None

    def _iterate(self, injections: Complexes, voltages: Complexes) -> np.ndarray:
        """Update `voltages` in place, and say which cases settled."""
        if self.grid.admittances.slack_share is not None:
            return np.zeros(len(injections), dtype=bool)
        free = self._free
        power = injections[:, self._free]
        now = voltages[:, self._free]
        count = len(self.grid.admittances.pv)
        if self._generators is not None:
            pv = free[:count]
            start = now[0, :count]
            supplied = start * np.conj(self.grid.admittances.ybus @ voltages[0])[pv]
            power[:, :count] = power[:, :count].real + 1j * supplied.imag
            lift = (-1j / start.conj()[:, None] * self._generators[:, :count] * np.abs(start) / start).real
            mvar_per_pu = np.linalg.pinv(lift)
            setpoint = np.abs(self.grid.admittances.idle_voltage[pv])
        for _ in range(MAX_ITERATIONS):
            drawn = power
            if self.grid.admittances.is_voltage_dependent:
                voltages[:, free] = now
                drawn = by_parts(power, self.grid.voltage_dependence(np.abs(voltages))[0][:, free])
            current = np.conj(drawn / now)
            new = self._unloaded + (
                self._factors.solve(current.T).T if self._inverse is None else current @ self._inverse.T
            )
            if self._generators is not None:
                more_mvar = (setpoint - np.abs(new[:, :count])) @ mvar_per_pu
                power[:, :count] += 1j * more_mvar
                new += np.conj(1j * more_mvar / now[:, :count]) @ self._generators
            settled = np.abs(new - now).max(axis=1) < SETTLED_PU
            now = new
            if settled.all():
                break
        voltages[:, free] = now
        return settled & (np.abs(np.abs(now) - 1).max(axis=1) < PLAUSIBLE_PU)
