"""The extensive form: every scenario in one mixed-integer programme, equation by equation as the paper has them.

It shares no algebra with the L-shaped method, which it checks. It is for small instances.
"""

import time
import warnings

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from network.arrays import Complexes, Floats
from network.hosting.problem import Draw, Goal, HostingPlan, Problem
from network.hosting.solution import Gaps, Solution, Watcher, gap_between
from network.limits import SCALED_PER_PERCENT, SCALED_PER_PU
from network.topology import UPSTREAM

START_TOLERANCE = 1e-6  # a start comes from a solver, and may pass its limits by that solver's tolerance


class ExtensiveForm:
    def __init__(self, problem: Problem, gaps: Gaps, watch: Watcher) -> None:
        self._problem = problem
        self.gaps = gaps
        self._watch = watch

    def solve(self, goal: Goal, start: HostingPlan, seconds: float) -> Solution | None:
        deadline = time.monotonic() + seconds
        if not self._problem.regulators:
            found = self._run(goal, start.taps, np.inf)
            return found and Solution(found[0], found[1], 0.0, False)
        fallback = self._run(goal, start.taps, np.inf)
        searched = self._run(goal, None, max(deadline - time.monotonic(), 0.1) if fallback else np.inf)
        if not (candidates := [found for found in (searched, fallback) if found]):
            return None
        plan, value, _ = min(candidates, key=lambda found: goal.sign * found[1])
        bound = searched[2] if searched else -goal.sign * np.inf
        self._watch(goal, value, bound)
        gap = gap_between(value, bound, goal, self._problem)
        return Solution(plan, bound, gap, gap > self.gaps.of(goal))

    def _run(self, goal: Goal, fixed_taps: Floats | None, seconds: float) -> tuple[HostingPlan, float, float] | None:
        """The plan, its value and the bound."""
        problem = self._problem
        (low, high) = self._problem.tap_bounds
        sizes = cp.Variable(len(problem.sites), bounds=[0, problem.largest_mw])
        least_mw = goal.least_mw - (goal.spare_mw if problem.regulators else 0.0)
        constraints = [cp.sum(sizes) >= least_mw * (1 - START_TOLERANCE)]
        taps = cp.Variable(low.shape, integer=True, bounds=[low, high]) if fixed_taps is None else fixed_taps  # (4)
        if fixed_taps is None and problem.periods > 1:
            constraints.append(cp.sum(cp.abs(cp.diff(taps, axis=0)), axis=0) <= problem.tap_changes)  # (5)
        stages = [self._second_stage(draw, sizes, taps, constraints) for draw in problem.draws]
        energy = problem.probabilities @ cp.hstack(stages)  # (40)
        if goal.energy_limits_mw is not None:  # (41)
            constraints.append((cp.hstack(stages) if problem.energy_by_scenario else energy) <= goal.energy_limits_mw)
        value = cp.sum(sizes) if goal.maximise_capacity else energy  # (39)
        cost = cp.Variable()  # HiGHS's relative gap must see the objective's constant
        model = cp.Problem(cp.Minimize(cost), [*constraints, cost >= goal.sign * value])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about a time limit, which the gap reports
            options = {"mip_rel_gap": 0.9 * self.gaps.of(goal), "time_limit": min(seconds, 1e12)}
            model.solve(cp.HIGHS, canon_backend=cp.SCIPY_CANON_BACKEND, **options)
        info = model.solver_stats.extra_stats
        if (
            sizes.value is None
            or model.status in (cp.INFEASIBLE, "infeasible_or_unbounded")
            or info.primal_solution_status != 2
        ):
            return None
        plan = HostingPlan(np.maximum(sizes.value, 0.0), fixed_taps if fixed_taps is not None else taps.value.round())  # type: ignore[union-attr]
        return (
            plan,
            goal.sign * float(cost.value),
            goal.sign * (info.mip_dual_bound if fixed_taps is None else float(cost.value)),
        )

    def _second_stage(
        self, draw: Draw, sizes: cp.Variable, taps: cp.Variable | Floats, constraints: list
    ) -> cp.Expression:
        """Add one scenario's constraints, and return its mean energy. Arrays run by period, then by node or site."""
        problem = self._problem
        grid = self._problem.grid
        tree = self._problem.tree
        a = self._problem.grid.admittances
        shape = (problem.periods, grid.size)
        limits = grid.limits
        each = sp.eye_array(grid.size, format="csr")
        v, p, q = (cp.Variable(shape) for _ in range(3))
        size = np.ones((problem.periods, 1)) @ cp.reshape(sizes, (1, -1), order="C")
        available = cp.multiply(draw.availability, size)  # (15)
        curtailed = cp.Variable(available.shape, nonneg=True)
        reactive = cp.Variable(available.shape)
        output = available - curtailed  # (12)
        constraints += [
            curtailed <= available,  # (13)
            cp.sum(curtailed, axis=0) <= problem.curtailment_share * cp.sum(available, axis=0),  # (14)
            *(self._polygon(output, reactive, size) if problem.reactive else [reactive == 0]),  # (34)
        ]

        def drawn(power: Complexes) -> list[cp.Expression]:  # (32) and (33)
            return [
                cp.multiply(part(power) * part(a.impedance_share), 2 * v - 1)
                + cp.multiply(part(power) * part(a.current_share), v)
                + part(power) * (1 - part(a.impedance_share + a.current_share))
                for part in (np.real, np.imag)
            ]

        load_p, load_q = drawn(-grid.injection(draw.unit_power))
        shunt_p, shunt_q = ((2 * v - 1) @ sp.diags_array(part) for part in (tree.shunt.real, -tree.shunt.imag))
        below = np.flatnonzero(tree.parent != UPSTREAM)
        children = each[below].T @ each[tree.parent[below]]
        at_sites = each[problem.site_nodes]
        drop = p @ sp.diags_array(tree.impedance.real) + q @ sp.diags_array(tree.impedance.imag)
        boost = np.zeros(shape)
        if problem.regulators:
            steps = (
                sp.diags_array([one.step_pu for one in problem.regulators])
                @ each[[one.node for one in problem.regulators]]
            )
            boost = (taps - np.tile([one.neutral for one in problem.regulators], (problem.periods, 1))) @ steps
        held = np.append(a.slack, a.pv)
        free = np.append(a.slack, a.pq)
        constraints += [
            p == p @ children + load_p + shunt_p - output @ at_sites,  # (6)
            (q - q @ children - load_q - shunt_q + reactive @ at_sites)[:, free] == 0,  # (7)
            (v - v @ children.T @ sp.diags_array(1 / tree.ratio) - boost + drop)[:, below] == 0,  # (8) and (18)
            v[:, held] == np.tile(np.abs(a.idle_voltage[held]), (problem.periods, 1)),  # (19)
        ]

        voltages = len(limits.voltage_node)
        bounds = np.tile(limits.sign * limits.bound, (problem.periods, 1))
        signed = sp.diags_array(SCALED_PER_PU * limits.sign[:voltages]) @ each[limits.voltage_node]
        constraints.append(v @ signed.T <= bounds[:, :voltages])  # (20)
        per_mva = SCALED_PER_PERCENT * tree.end_percent_per_mva
        most_mva = 2 * (problem.largest_mw.sum() + problem.peak_flow_mva.max())
        if len(rated := np.flatnonzero(bounds[0, voltages:] < per_mva * most_mva)):
            nodes = tree.end_node[rated]
            constraints += self._polygon(p[:, nodes], q[:, nodes], bounds[:, voltages + rated] / per_mva[rated])
        if np.isfinite(problem.substation_mva):  # (35)
            mva = np.full(problem.periods, problem.substation_mva)
            constraints += self._polygon(cp.sum(p[:, a.slack], axis=1), cp.sum(q[:, a.slack], axis=1), mva)

        lossy = np.flatnonzero(tree.impedance.real > 0)
        losses = cp.sum(shunt_p)
        span = np.tile(problem.flow_span_mva[lossy], (problem.periods, 1))
        for flow in (p, q) if len(lossy) else ():  # (29) to (31)
            square = cp.Variable((1, span.size))
            points = np.outer(problem.tangent_points, span)
            flows = cp.reshape(flow[:, lossy], square.shape, order="C")
            constraints.append(square >= cp.multiply(2 * points, flows) - points**2)
            losses += cp.sum(square @ np.tile(tree.impedance.real[lossy], problem.periods))
        loads = a.fixed_injection - grid.injection(np.where(grid.units.element == "load", draw.unit_power, 0.0))
        return (cp.sum(drawn(loads)[0]) + losses) / problem.periods

    def _polygon(self, p: cp.Expression, q: cp.Expression, radius: cp.Expression | Floats) -> list[cp.Constraint]:
        return [normal.real * p + normal.imag * q <= radius for normal in self._problem.side_normals]
