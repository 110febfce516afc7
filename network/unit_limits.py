"""The limits of single units and external grids: which of them pandapower enforces, and which a state passes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from network.arrays import Complexes, Floats
from network.internals import Admittances
from network.reactive_curves import CURVE_ELEMENTS, CURVE_ID, ReactiveCurve, read_curve, units_with_curves
from network.runpp_options import PowerFlowOptions
from network.unit_ratings import NEGLIGIBLE_MVA, UnitRatings

P_COLUMNS = ("min_p_mw", "max_p_mw")
Q_COLUMNS = ("min_q_mvar", "max_q_mvar")
UNLIMITED_MVA = 1e9  # pandapower's own mark for no limit


@dataclass(frozen=True)
class UnitViolation:
    """By how much an element passes a limit of its own, in the unit of that limit."""

    element: str
    index: int
    limit: str
    excess: float


def _stated_range(rows: pd.DataFrame, columns: tuple[str, str]) -> Floats:
    """The lower limits, then the upper ones. An empty cell sets no limit."""
    stated = rows[list(columns)].to_numpy(float).T
    return np.where(np.isnan(stated), [[-np.inf], [np.inf]], stated)


class UnitLimits:
    """Arrays over units follow the grid's `units`. *Sources* are the gens and external grids, which hold a voltage."""

    def __init__(self, net: Any, units: pd.DataFrame, admittances: Admittances) -> None:
        self._options = PowerFlowOptions.of(net)
        self._size = admittances.size
        self._index = units["index"].to_numpy()
        self._is_sgen = (units.element == "sgen").to_numpy()
        self._is_gen = (units.element == "gen").to_numpy()
        columns = [*P_COLUMNS, *Q_COLUMNS, "sn_mva"]
        stated = pd.DataFrame(np.nan, range(len(units)), columns)
        self._curves: dict[int, ReactiveCurve] = {}
        for element in CURVE_ELEMENTS:
            own = np.flatnonzero(units.element == element)
            stated.iloc[own] = net[element].reindex(index=self._index[own], columns=columns).to_numpy(float)
            curved = units_with_curves(net, element)
            for k in own[np.isin(self._index[own], curved.index)]:
                self._curves[int(k)] = read_curve(net, curved[CURVE_ID][self._index[k]])
        self._p_range = _stated_range(stated, P_COLUMNS)
        self._q_range = _stated_range(stated, Q_COLUMNS)
        self._gen_nodes = units.node.to_numpy()[self._is_gen]
        self._gen_rating = stated.sn_mva.where(stated.sn_mva > 0, np.inf).to_numpy()[self._is_gen]
        self._ratings = UnitRatings(net, units)
        self._read_slacks(net, admittances)
        source_limits = (self._slack_ranges, self._slack_ratings)
        self._has_only_ratings = not (
            self._is_gen.any() or self._limits_sgens or any(np.isfinite(limits).any() for limits in source_limits)
        )
        # By the gen's position. A power flow needs that gen's own power, which nodal injections do not tell.
        self.enforced_gen_curves = {
            k: curve for k, curve in self._curves.items() if self._is_gen[k] and self._options.enforces_q_limits
        }

    def _read_slacks(self, net: Any, admittances: Admittances) -> None:
        parts = {"ext_grid": net.ext_grid, "gen": net.gen[net.gen.slack.eq(True)]}
        self._slacks: list[tuple[str, int]] = []
        nodes = []
        ranges = []
        ratings = []
        for element, table in parts.items():
            rows = table[table.in_service & (admittances.nodes_of(table.bus.to_numpy(int)) >= 0)]
            self._slacks += [(element, int(index)) for index in rows.index]
            nodes.append(admittances.nodes_of(rows.bus.to_numpy(int)))
            stated = rows.reindex(columns=[*P_COLUMNS, *Q_COLUMNS])
            ranges.append(np.vstack([_stated_range(stated, P_COLUMNS), _stated_range(stated, Q_COLUMNS)]))
            rating = rows.reindex(columns=["sn_mva"]).sn_mva.to_numpy(float)
            ratings.append(np.where(rating > 0, rating, np.inf))
        self._slack_ratings = np.concatenate(ratings)
        self._slack_nodes = np.concatenate(nodes)
        self._slack_ranges = np.hstack(ranges)
        self._slack_share = admittances.slack_share

    def _reactive_range(self, p_mw: Floats) -> Floats:
        """For one set of unit powers, or one in each row. As in pandapower, a curve replaces the two columns."""
        limits = np.stack([np.broadcast_to(side, p_mw.shape) for side in self._q_range])
        for k, curve in self._curves.items():
            limits[..., k] = curve.at(p_mw[..., k])
        return limits

    def curve_of(self, position: int) -> ReactiveCurve | None:
        """A unit's capability curve; or else the reactive limits that the power flow enforces, as a level one."""
        if position in self._curves or not (self._options.enforces_q_limits and self._is_sgen[position]):
            return self._curves.get(position)
        least, most = self._q_range[:, position].clip(-UNLIMITED_MVA, UNLIMITED_MVA).tolist()
        return ReactiveCurve((0.0,), (least,), (most,)) if np.isfinite(self._q_range[:, position]).any() else None

    def enforced_p_range(self, position: int) -> tuple[float, float]:
        low, high = self._p_range[:, position].tolist() if self._options.enforces_p_limits else (-np.inf, np.inf)
        return low, high

    def enforced(self, unit_power: Complexes) -> Complexes:
        """What `runpp` makes of these powers under `enforce_p_lims` and `enforce_q_lims`. Takes a set in each row too."""
        if not (self._options.enforces_p_limits or self._options.enforces_q_limits):
            return unit_power
        p_mw = np.clip(unit_power.real, *self._p_range) if self._options.enforces_p_limits else unit_power.real
        q_mvar = unit_power.imag
        # pandapower reads a curve at the power that was asked for, and a replay at the one that was given.
        for at_mw in (unit_power.real, p_mw) if self._options.enforces_q_limits else ():
            q_mvar = np.where(self._is_sgen, np.clip(q_mvar, *self._reactive_range(at_mw)), q_mvar)
        return p_mw + 1j * q_mvar

    def enforced_of(self, position: int, power: Complexes) -> Complexes:
        """The same for many powers of one unit."""
        p_mw = np.clip(power.real, *self.enforced_p_range(position))
        curve = self.curve_of(position) if self._options.enforces_q_limits and self._is_sgen[position] else None
        return p_mw + 1j * (power.imag.clip(*curve.at(power.real)).clip(*curve.at(p_mw)) if curve else power.imag)

    def enforced_reactive_range(self, unit_power: Complexes) -> Floats:
        """By node, the least and the most reactive power with which generators may hold its voltage.

        With a set of powers in each row, each of the two has as many rows.
        """
        by_node = np.multiply.outer([-np.inf, np.inf], np.ones((*unit_power.shape[:-1], self._size)))
        if self._options.enforces_q_limits:
            by_gen = self._reactive_range(unit_power.real)[..., self._is_gen]
            by_gen[0] -= self._options.q_tolerance_mvar
            by_gen[1] += self._options.q_tolerance_mvar
            by_node[..., self._gen_nodes] = 0.0
            np.add.at(by_node.T, self._gen_nodes, by_gen.T)
        return by_node

    def _summed(self, nodes: Any, values: Floats) -> Floats:
        """Each column becomes the sum over all at its node."""
        return np.array([np.bincount(nodes, row, self._size)[nodes] for row in values])

    def violations(self, unit_power: Complexes, supply: Complexes) -> list[UnitViolation]:
        """`supply` is what the sources add at each node, beyond the units' powers. Those at one node count as one."""
        if self._has_only_ratings:
            return [UnitViolation(*one) for one in self._ratings.passed(unit_power)]
        reactive = self._reactive_range(unit_power.real)
        sgens = [("sgen", int(index)) for index in self._index[self._is_sgen]] if self._limits_sgens else []
        found = _passed(sgens, Q_COLUMNS, unit_power.imag[self._is_sgen], reactive[:, self._is_sgen]) if sgens else []
        gen_mw = unit_power.real[self._is_gen]
        gens = [("gen", int(index)) for index in self._index[self._is_gen]]
        nodes = np.append(self._slack_nodes, self._gen_nodes)
        allowed = self._summed(nodes, np.hstack([self._slack_ranges[2:], reactive[:, self._is_gen]]))
        first = np.sort(np.unique(nodes, return_index=True)[1])
        sources = [*self._slacks, *gens]
        found += _passed([sources[k] for k in first], Q_COLUMNS, supply.imag[nodes[first]], allowed[:, first])
        output_mw = np.append(np.zeros(len(self._slacks)), gen_mw)
        output_mw, rating = self._summed(nodes, np.array([output_mw, np.append(self._slack_ratings, self._gen_rating)]))
        excess = np.abs(output_mw + supply[nodes]) - rating
        found += [
            UnitViolation(*sources[int(k)], "sn_mva", float(excess[k])) for k in np.flatnonzero(excess > NEGLIGIBLE_MVA)
        ]

        # Active power is a result only where a source makes up the balance. Any other gen keeps the power it is given.
        shares = np.zeros(len(nodes), bool) if self._slack_share is None else self._slack_share[nodes] != 0
        room = np.where(shares[len(self._slacks) :], self._p_range[:, self._is_gen] - gen_mw, 0.0)
        allowed = self._summed(nodes, np.hstack([self._slack_ranges[:2], room]))
        first = first[(np.isin(nodes, self._slack_nodes) | shares)[first]]
        found += _passed([sources[k] for k in first], P_COLUMNS, supply.real[nodes[first]], allowed[:, first])

        # What the power flow makes of a gen's power counts before what it was given.
        known = {(one.element, one.index, one.limit) for one in found}
        known |= {(*sources[k], limit) for k in np.flatnonzero(shares) for limit in P_COLUMNS}
        return found + [UnitViolation(*one) for one in self._ratings.passed(unit_power) if one[:3] not in known]

    @property
    def _limits_sgens(self) -> bool:
        return bool(self._curves) or bool(np.isfinite(self._q_range[:, self._is_sgen]).any())


def _passed(
    elements: list[tuple[str, int]], columns: tuple[str, str], values: Floats, allowed: Floats
) -> list[UnitViolation]:
    excess = np.array([allowed[0] - values, values - allowed[1]])
    return [
        UnitViolation(*elements[int(k)], columns[int(side)], float(excess[side, k]))
        for side, k in zip(*np.nonzero(excess > NEGLIGIBLE_MVA), strict=True)
    ]
