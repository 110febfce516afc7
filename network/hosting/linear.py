"""The linear grid model of one scenario, solved once for all decisions.

    S_j = load_j(V_j) - generation_j + sum of S_k over j's children        (6), (7), (32), (33)
    V_j = V_i / ratio + step * tap - (r P_j + x Q_j)                        (8) at 1 pu, (18)

So in each period every voltage and flow is a linear function of one short vector, a *setting*:
(1, sizes, taps, curtailments, reactive powers).
"""

from dataclasses import dataclass

import numpy as np

from network.arrays import Complexes, Floats, Ints
from network.hosting.problem import Draw, HostingPlan, Problem
from network.limits import SCALED_PER_PERCENT
from network.topology import UPSTREAM


@dataclass(frozen=True)
class Layout:
    """The parts of a setting. What a management case does not allow is empty."""

    sizes: slice
    taps: slice
    curtailed: slice
    reactive: slice

    @classmethod
    def of(cls, problem: Problem) -> "Layout":
        sites = len(problem.sites)
        counts = 1, sites, len(problem.regulators), sites * (problem.curtailment_share > 0), sites * problem.reactive
        ends = np.cumsum(counts).tolist()
        return cls(*map(slice, ends, ends[1:]))

    @property
    def width(self) -> int:
        return self.reactive.stop

    @property
    def first_stage(self) -> slice:
        return slice(1, self.taps.stop)

    def settings(self, plan: HostingPlan) -> Floats:
        """By period, with no recourse."""
        settings = np.zeros((len(plan.taps), self.width))
        settings[:, 0] = 1.0
        settings[:, self.sizes] = plan.sizes_mw
        settings[:, self.taps] = plan.taps
        return settings


class LinearGrid:
    """Arrays run by period, then by node, site or limit, then along the setting.

    The limits are the rows of the grid's `Limits`, in its scaled violation, and last the substation's rating.
    """

    def __init__(self, problem: Problem, draw: Draw) -> None:
        self.problem = problem
        self.draw = draw
        self.layout = Layout.of(problem)
        grid = problem.grid
        tree = problem.tree
        self.generation = self._generation()
        loads = np.where(grid.units.element == "load", draw.unit_power, 0.0)
        load = _tangent_at_1_pu(problem, grid.admittances.fixed_injection - grid.injection(loads))
        level, slope = _tangent_at_1_pu(problem, -grid.injection(draw.unit_power))
        self.voltage, self.flow = self._sweep(level - tree.shunt.conj(), slope + 2 * tree.shunt.conj())
        self.load_mw = self._total(load[0].real, load[1].real)
        conductance = np.tile(tree.shunt.real, (len(loads), 1))
        self.consumption_mw = self.load_mw + self._total(-conductance, 2 * conductance)  # all but the series losses
        self.import_mva = self.flow[:, grid.admittances.slack].sum(axis=1)

        self._lossy = np.flatnonzero(tree.impedance.real > 0)
        # Branches that carry the same sites' power move together, so a few tangents describe their summed loss.
        groups = np.unique(problem.feeds[self._lossy], axis=0, return_inverse=True)[1].ravel()
        self._members = np.tile(groups, 2) + (groups.max(initial=-1) + 1) * np.repeat([0, 1], len(groups))
        self.loss_groups = int(self._members.max(initial=-1)) + 1
        self._parts = np.concatenate([self.flow[:, self._lossy].real, self.flow[:, self._lossy].imag], axis=1)
        self._resistance = (
            np.eye(self.loss_groups)[self._members] * np.tile(tree.impedance.real[self._lossy], 2)[:, None]
        )

    def _generation(self) -> Complexes:
        """(12) and (15)."""
        layout = self.layout
        availability = self.draw.availability
        each = np.eye(availability.shape[1])
        generation = np.zeros((*availability.shape, layout.width), dtype=complex)
        generation[..., layout.sizes] = availability[..., None] * each
        if self.problem.curtailment_share:
            generation[..., layout.curtailed] = -each
        if self.problem.reactive:
            # Beside a generator that holds the voltage, reactive power would only circulate between the two.
            generation[..., layout.reactive] = (
                1j * each * ~np.isin(self.problem.site_nodes, self.problem.grid.admittances.pv)
            )
        return generation

    def _sweep(self, level: Complexes, slope: Complexes) -> tuple[Floats, Complexes]:
        """Each node draws level + slope * V. Fold every subtree into that same form, then unfold from the roots."""
        problem = self.problem
        tree = self.problem.tree
        width = self.layout.width
        held = problem.grid.admittances.pv
        setpoint = np.abs(problem.grid.admittances.idle_voltage)
        flow = np.zeros((problem.grid.size, len(level), width + len(held)), dtype=complex)
        flow[..., 0] = level.T
        per_pu = slope.T[..., None].copy()
        flow[held, :, width + np.arange(len(held))] = -1j  # the reactive power that holds a generator's voltage
        np.subtract.at(flow[..., :width], problem.site_nodes, self.generation.swapaxes(0, 1))
        voltage = np.zeros(flow.shape)
        gain = np.zeros(per_pu.shape)
        for k, regulator in enumerate(problem.regulators, self.layout.taps.start):
            voltage[regulator.node, :, k] = regulator.step_pu
            voltage[regulator.node, :, 0] = -regulator.step_pu * regulator.neutral
        for node in tree.order[::-1]:
            if (parent := tree.parent[node]) != UPSTREAM:
                drop = tree.impedance[node].conjugate()
                damping = 1 + (drop * per_pu[node]).real
                voltage[node] = (voltage[node] - (drop * flow[node]).real) / damping
                gain[node] = 1 / (tree.ratio[node] * damping)
                flow[parent] += flow[node] + per_pu[node] * voltage[node]
                per_pu[parent] += per_pu[node] * gain[node]
        for node in tree.order:
            if (parent := tree.parent[node]) == UPSTREAM:
                voltage[node, :, 0] = setpoint[node]
            else:
                voltage[node] += gain[node] * voltage[parent]
        flow = (flow + per_pu * voltage).swapaxes(0, 1)
        voltage = voltage.swapaxes(0, 1)
        miss = voltage[:, held, :width] - setpoint[held, None] * np.eye(1, width)
        supplied = -np.linalg.solve(voltage[:, held, width:], miss)
        return voltage[..., :width] + voltage[..., width:] @ supplied, flow[..., :width] + flow[..., width:] @ supplied

    def _total(self, level: Floats, slope: Floats) -> Floats:
        total = np.einsum("tn,tnk->tk", slope, self.voltage)
        total[:, 0] += level.sum(axis=1)
        return total

    def _circles(self, flow: Complexes, imported: Complexes) -> Complexes:
        """The flows through the rated branch ends and the substation, as scaled violation."""
        per_mva = self.problem.tree.end_percent_per_mva, [100 / self.problem.substation_mva]
        through = np.column_stack([flow[:, self.problem.tree.end_node], imported])
        return through * np.concatenate(per_mva) * SCALED_PER_PERCENT

    def _side(self, power: Complexes) -> Complexes:
        sides = self.problem.polygon_sides
        return self.problem.side_normals[np.floor(np.angle(power) * sides / (2 * np.pi)).astype(int) % sides]

    def excess(self, settings: Floats) -> Floats:
        """By how much each limit is passed: (20), and the polygons of (35)."""
        limits = self.problem.grid.limits
        voltage = at(self.voltage, settings)[:, limits.voltage_node] * limits.scale[limits.is_voltage]
        circles = self._circles(at(self.flow, settings), np.einsum("tk,tk->t", self.import_mva, settings))
        values = np.hstack([voltage, (circles * self._side(circles).conj()).real])
        return np.append(limits.sign, 1.0) * (values - np.append(limits.bound, 100 * SCALED_PER_PERCENT))

    def limit_rows(self, settings: Floats, periods: Ints, rows: Ints) -> Floats:
        """The excess of these limits in these periods, as functions. A polygon gives its side next to `settings`."""
        limits = self.problem.grid.limits
        tree = self.problem.tree
        is_circle = rows >= len(limits.voltage_node)
        is_substation = rows == len(limits)
        node = np.concatenate([limits.voltage_node, tree.end_node, [0]])[rows]
        flow = np.where(is_substation[:, None], self.import_mva[periods], self.flow[periods, node])
        side = self._side(np.einsum("ik,ik->i", flow, settings[periods]))
        values = np.where(is_circle[:, None], (flow * side.conj()[:, None]).real, self.voltage[periods, node])
        per_unit = np.ones(len(limits.voltage_node)), tree.end_percent_per_mva, [100 / self.problem.substation_mva]
        values *= (np.concatenate(per_unit) * np.append(limits.scale, SCALED_PER_PERCENT))[rows, None]
        values[:, 0] -= np.append(limits.bound, 100 * SCALED_PER_PERCENT)[rows]
        return np.append(limits.sign, 1.0)[rows, None] * values

    def _touching_points(self, flows: Floats) -> Floats:
        span = np.tile(self.problem.flow_span_mva[self._lossy], 2)
        points = self.problem.tangent_points
        return span * points[np.searchsorted((points[1:] + points[:-1]) / 2, flows / span)]

    def losses_mw(self, settings: Floats) -> Floats:
        """(29) by period and group, with (30) and (31) tight."""
        flows = at(self._parts, settings)
        points = self._touching_points(flows)
        return (points * (2 * flows - points)) @ self._resistance

    def loss_rows(self, settings: Floats, periods: Ints, groups: Ints) -> Floats:
        """The pieces of `losses_mw` that hold at `settings`."""
        points = self._touching_points(at(self._parts, settings))
        rows = (2 * self._resistance.T * points[:, None, :]) @ self._parts
        rows[..., 0] -= points**2 @ self._resistance
        return rows[periods, groups]

    def energy_mw(self, settings: Floats) -> Floats:
        """Loads and losses in each period, which (40) sums."""
        return np.einsum("tk,tk->t", self.consumption_mw, settings) + self.losses_mw(settings).sum(axis=1)

    def exact_energy_mw(self, settings: Floats) -> Floats:
        """The same with the squares of (9) in place of their tangents."""
        losses = at(self._parts, settings) ** 2 @ self._resistance
        return np.einsum("tk,tk->t", self.consumption_mw, settings) + losses.sum(axis=1)


def at(functions: Floats, settings: Floats) -> Floats:
    return (functions @ settings[..., None])[..., 0]


def _tangent_at_1_pu(problem: Problem, drawn: Complexes) -> tuple[Complexes, Complexes]:
    """(32) and (33): the level and the slope of voltage-dependent power."""
    share = problem.grid.voltage_dependence(np.ones(problem.grid.size))[1]
    slope = drawn.real * share.real + 1j * drawn.imag * share.imag
    return drawn - slope, slope
