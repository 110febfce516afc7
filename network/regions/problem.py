"""What every method is given, and what it returns."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from network.arrays import Complexes, Floats, Ints
from network.capability import Capability, Flexibility, q_per_p
from network.errors import refuse
from network.formulations.linear_ac import LinearAC, PowerFlowEquations
from network.generator_curves import GeneratorCurves
from network.model import GridModel
from network.unit_limits import UNLIMITED_MVA
from network.units import stated_capability

FLAT_MVA = 1e-9  # below the LPs' own accuracy
CAPABILITY = "unit capability"


class EmptyRegion(Exception):
    """No dispatch meets the limits. The argument names the limit that stays broken most."""


class NoPowerFlow(Exception):
    """There is no solved state to start from."""


@dataclass(frozen=True)
class RegionProblem:
    """Units that may leave their baselines. A *dispatch* is one complex change of injection for each of them.

    Viewed as reals, a dispatch is the vector (dp, dq, dp, dq, ...) on which the LPs work.
    """

    grid: GridModel
    injection: Complexes
    units: tuple[str, ...]
    curves: tuple[Capability, ...]
    low: Complexes  # the least change in P (real part) and in Q (imaginary part)
    high: Complexes
    slack: Ints  # the nodes whose import is mapped
    unit_power: Complexes  # of all the grid's units, before any dispatch

    @cached_property
    def positions(self) -> list[int]:
        return [self.grid.unit_position[unit] for unit in self.units]

    @cached_property
    def nodes(self) -> Ints:
        return self.grid.units.node.to_numpy()[self.positions]

    def unit_powers(self, dispatch: Complexes) -> Complexes:
        """The power of all the grid's units, for the dispatch in each row."""
        powers = np.tile(self.unit_power, (len(dispatch), 1))
        powers[:, self.positions] += self.grid.unit_sign[self.positions] * dispatch
        return powers

    @cached_property
    def flexibility(self) -> Flexibility:
        count = len(self.units)
        lower = self.low.view(float)
        upper = self.high.view(float)
        directions = np.tile([1, 1j], count)
        curve = np.repeat(np.arange(count), 2)
        return Flexibility(
            size=self.grid.size,
            node=np.repeat(self.nodes, 2),
            direction=directions,
            lower=lower,
            upper=upper,
            curve=curve,
            capabilities=self.curves,
            connections=self.grid.connections,
        )

    @cached_property
    def generators(self) -> GeneratorCurves:
        return GeneratorCurves(self.grid, self.unit_power, self.flexibility, np.repeat(self.units, 2).tolist())

    def state(self, x: Floats, start: Complexes | None = None) -> LinearAC | None:
        """The power flow of a dispatch that is viewed as reals, if it has one."""
        equations = self.grid.derived(PowerFlowEquations)
        return equations.solve(self.injections(x.view(complex)), start, self.generators.unit_power(x))

    def injections(self, dispatch: Complexes) -> Complexes:
        """For one dispatch, or one in each row."""
        return self.injection + (self.flexibility.at_nodes @ np.ascontiguousarray(dispatch).view(float).T).T

    def imports(self, voltage: Complexes, injection: Complexes) -> Complexes:
        through = voltage[..., self.slack] * np.conj(self.grid.admittances.ybus[self.slack] @ voltage.T).T
        return (through - injection[..., self.slack]).sum(axis=-1)

    @property
    def available_mw(self) -> Floats:
        return self.flexibility.baselines.real + self.high.real

    def capped(self, available_mw: Floats) -> "RegionProblem":
        """The problem in which no unit injects more than this."""
        high_mw = np.minimum(available_mw - self.flexibility.baselines.real, self.high.real)
        low = np.minimum(self.low.real, high_mw) + 1j * self.low.imag
        return replace(self, low=low, high=high_mw + 1j * self.high.imag)


@dataclass(frozen=True)
class Outline:
    """The vertices of a region, counter-clockwise, with the dispatch behind each."""

    points: Complexes
    dispatch: Complexes  # vertices by units
    excess: Floats  # vertices by the grid's limits, as the method sees them

    def edge_limits(self, grid: GridModel) -> list[str]:
        """For the edge from each vertex to the next: the limit that is nearest to binding at both ends, if one is."""
        limits = grid.limits
        near = np.where(limits.is_voltage, 0.03, 0.025 * limits.bound)  # polygons stay up to 2 % inside a rating
        both = np.minimum(self.excess, np.roll(self.excess, -1, axis=0))
        both = np.where((both > -near) & (np.ptp(self.excess, axis=0) > 1e-6), both / near, -np.inf)
        both = both.round(6)  # of limits that bind alike, the first is named whatever the solver's noise
        return [
            str(limits.names[row]) if edge[row] > -np.inf else CAPABILITY for edge in both for row in [edge.argmax()]
        ]


def static_problem(grid: GridModel) -> RegionProblem:
    """The units that the grid marks as `controllable`, within their stated limits."""
    units = []
    curves = []
    boxes = []
    faults = []
    for element, part in grid.units.groupby("element", sort=False):
        columns = ["controllable", "min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]
        rows = grid.net[element].reindex(index=part["index"], columns=columns).set_axis(part.index)
        rows = rows[rows.controllable.eq(True).fillna(False)]
        if element == "gen":  # pandapower marks these controllable unasked
            rows = rows.dropna(subset=["min_p_mw", "max_p_mw"], how="all")
        for unit, row in rows.iterrows():
            curve = replace(stated_capability(grid, unit), widened=False)
            box = _box(row, curve, grid.unit_sign[grid.unit_position[unit]], holds_voltage=element == "gen")
            if not np.isfinite(box).all():
                faults.append(f"{unit} is controllable without bounds. Give it sn_mva, or limits on both P and Q.")
            elif (box[0] > box[1] + FLAT_MVA).any():
                faults.append(f"{unit}: its limits leave it no setpoint. Check min_p_mw to max_q_mvar against sn_mva.")
            units.append(unit)
            curves.append(curve)
            boxes.append(box)
    if not units:
        faults.append("no unit is controllable. Set `controllable` on its flexible units, or give a scenario and --at.")
    refuse(grid.name, faults)
    low, high = np.array(boxes).transpose(1, 0, 2) @ np.array([1, 1j])
    return RegionProblem(
        grid=grid,
        injection=grid.injection(grid.stored_power()),
        units=tuple(units),
        curves=tuple(curves),
        low=low,
        high=high,
        slack=grid.admittances.slack,
        unit_power=grid.stored_power(),
    )


def _box(row: pd.Series, curve: Capability, sign: float, holds_voltage: bool) -> Floats:
    """[[least dp, least dq], [most dp, most dq]] of the injection."""
    stated = np.array([[row.min_p_mw, row.min_q_mvar], [row.max_p_mw, row.max_q_mvar]], dtype=float)
    low, high = stated if sign > 0 else -stated[::-1]
    if curve.reactive_curve:  # which replaces the two columns
        widest = curve.reactive_curve.widest(np.nan_to_num(low[0], nan=-np.inf), np.nan_to_num(high[0], nan=np.inf))
        low[1], high[1] = np.where(np.abs(widest) < UNLIMITED_MVA, widest, np.nan)
    low = np.fmax(low, -curve.radius)
    high = np.fmin(high, curve.radius)
    if curve.min_power_factor:
        most_mvar = q_per_p(curve.min_power_factor) * high[0]
        low = np.fmax(low, [0.0, -most_mvar])
        high = np.fmin(high, [np.inf, most_mvar])
    if holds_voltage:
        low[1] = high[1] = curve.q_mvar
    return np.array([low, high]) - [curve.p_mw, curve.q_mvar]
