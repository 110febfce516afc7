"""A grid's limits on each phase, and those on voltage unbalance and on the neutral current.

unbalance = |V2| / |V1|        neutral current = |Ia + Ib + Ic|, in percent of the line's rating
"""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from network.arrays import Complexes, Floats, Ints
from network.limits import NEUTRAL, SCALED_PER_PERCENT, SCALED_PER_PU, UNBALANCE, Limit, Limits, first_rows
from network.model import GridModel
from network.phases import PHASES
from network.phases.admittances import TO_SEQUENCES, PhaseAdmittances

WIDTH = 6  # nodes in a row: three phases at two ends


class PhaseLimits(Limits):
    """Rows: the balanced grid's voltage limits for each phase, its branch ends likewise, neutrals, and unbalance."""

    def __init__(self, grid: GridModel, a: PhaseAdmittances) -> None:
        """`grid` is the balanced one."""
        own = grid.limits
        voltages = np.flatnonzero(own.is_voltage)
        ends = np.flatnonzero(own.is_loading)
        by_phase = [(phase, row) for rows in (voltages, ends) for phase in PHASES for row in rows]
        self.balanced_row: Ints = np.array([row for _, row in by_phase])
        self.rated = own.rated
        self._end_owner = np.tile(own._end_owner, 3)
        self.voltage_node = a.phase_nodes[:, own.voltage_node].ravel()

        # A third of a rating falls to each phase.
        self._end_nodes = a.branch_nodes[own.end_branch].reshape(-1, WIDTH)
        currents = a.branches[own.end_branch, 1 - own.end_at_from].reshape(-1, 3, WIDTH).swapaxes(0, 1)
        self._end_weights = 3 * own.end_percent_per_mva[:, None] * currents
        powered = own.power_rows - len(voltages)
        self.power_rows = (3 * len(voltages) + len(ends) * np.arange(3)[:, None] + powered).ravel()
        self.power_node = a.phase_nodes[:, own.power_node].ravel()

        neutral_percent = _stated(grid.net.line, NEUTRAL, [own.names[row] for row in ends], "line")
        neutrals = np.flatnonzero(np.isfinite(neutral_percent))
        unbalance = _unbalance_limits(grid)
        unbalanced_nodes = a.phase_nodes[:, [grid.node_of[bus] for bus in unbalance]].T

        self.names = [replace(own.names[row], phase=phase) for phase, row in by_phase]
        self.names += [Limit("line", own.names[ends[k]].index, NEUTRAL) for k in neutrals]
        self.names += [Limit("bus", bus, UNBALANCE) for bus in unbalance]
        self.first_row = first_rows(self.names)
        kind = np.repeat(range(4), [3 * len(voltages), 3 * len(ends), len(neutrals), len(unbalance)])
        self.is_voltage = kind == 0
        self.is_loading = kind == 1
        self.is_at_bus = (kind == 0) | (kind == 3)
        self._ratio_rows = np.flatnonzero(kind == 3)
        self.scale = np.array([SCALED_PER_PU, SCALED_PER_PERCENT, SCALED_PER_PERCENT, 1.0])[kind]
        self.sign = np.append(own.sign[self.balanced_row], np.ones(len(neutrals) + len(unbalance)))
        bounds = (
            own.stated_bound[self.balanced_row],
            SCALED_PER_PERCENT * neutral_percent[neutrals],
            [*unbalance.values()],
        )
        self.bound = np.concatenate(bounds)

        nodes = [
            np.repeat(self.voltage_node[:, None], WIDTH, axis=1),
            np.tile(self._end_nodes, (3, 1)),
            self._end_nodes[neutrals],
            np.tile(unbalanced_nodes, 2),
        ]
        weights = [
            np.tile(np.eye(WIDTH)[0], (len(self.voltage_node), 1)),
            self._end_weights.reshape(-1, WIDTH),
            self._end_weights[:, neutrals].sum(axis=0),
            np.tile([*(100 * TO_SEQUENCES[2]), 0, 0, 0], (len(unbalance), 1)),
        ]
        self._set_terms(np.vstack(nodes), np.vstack(weights) * self.scale[:, None], a.size)
        self.matrix.eliminate_zeros()

    def _positive_sequence(self, voltage: Complexes) -> Complexes:
        return voltage[..., self.terms[0][self._ratio_rows, :3]] @ TO_SEQUENCES[1]

    def quantities(self, voltage: Complexes) -> Complexes:
        quantities = super().quantities(voltage)
        quantities[..., self._ratio_rows] /= self._positive_sequence(voltage)
        return quantities

    def linearised(self, voltage: Complexes) -> Limits:
        other = super().linearised(voltage)
        if not len(rows := self._ratio_rows):
            return other
        nodes, weights = other.terms
        weights = weights.copy()
        weights[rows, :3] -= np.outer(self.quantities(voltage)[rows], TO_SEQUENCES[1])
        weights[rows] /= self._positive_sequence(voltage)[:, None]
        other = copy.copy(self)
        other._set_terms(nodes, weights, len(voltage))
        return other

    def phase_loading_percent(self, voltage: Complexes) -> Floats:
        """For a, b, c and the neutral, by row of `rated`. A transformer's neutral is that of its star point."""
        phases = np.abs(self.quantities(voltage))[self.is_loading].reshape(3, -1) / SCALED_PER_PERCENT
        neutral = np.abs((self._end_weights.sum(axis=0) * voltage[self._end_nodes]).sum(axis=1))
        loading = np.zeros((len(self.rated), 4))
        np.maximum.at(loading, self._end_owner[: len(neutral)], np.vstack([phases, neutral]).T)
        return loading.T


def _stated(table: Any, column: str, limits: list[Limit], element: str) -> Floats:
    stated = table[column].astype(float).to_dict() if column in table else {}
    return np.array([stated.get(limit.index, np.nan) if limit.element == element else np.nan for limit in limits])


def _unbalance_limits(grid: GridModel) -> dict[int, float]:
    """In percent, which is also its scaled violation; by bus. Of buses that share a node, the tightest counts."""
    if UNBALANCE not in grid.net.bus:
        return {}
    stated = grid.net.bus[UNBALANCE].astype(float).dropna()
    stated = stated[stated.index.isin(grid.node_of)].sort_values(kind="stable")
    return stated[~stated.index.map(grid.node_of).duplicated()].sort_index().to_dict()
