"""What can be moved in a grid, and the capability curves that tie a unit's active and reactive power together."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from network.arrays import Complexes, Floats, Ints
from network.reactive_curves import ReactiveCurve
from network.unit_limits import UNLIMITED_MVA

POLYGON_SIDES = 32  # an inscribed polygon gives up at most 1 - cos(pi / 32) = 0.5 % of a circle's radius


@dataclass(frozen=True)
class Capability:
    """One unit's curve around its baseline, as injections: |S| <= sn_mva and |Q| <= P tan(acos(min_power_factor))."""

    p_mw: float
    q_mvar: float
    sn_mva: float | None = None
    min_power_factor: float | None = None
    widened: bool = True  # to hold the baseline, so that doing nothing is always possible
    reactive_curve: ReactiveCurve | None = None

    @property
    def radius(self) -> float:
        return np.inf if self.sn_mva is None else max(self.sn_mva, self.widened * abs(complex(self.p_mw, self.q_mvar)))

    def curve_edges(self) -> tuple[Complexes, Floats]:
        """Normals n and room r of Re(conj(n) dS) <= r, for the change dS that keeps it inside its reactive curve."""
        if self.reactive_curve is None:
            return np.zeros(0, dtype=complex), np.zeros(0)
        normals, offsets = self.reactive_curve.edges(self.p_mw)
        room = offsets - (normals.conj() * complex(self.p_mw, self.q_mvar)).real
        limited = room < UNLIMITED_MVA / 2
        return normals[limited], (np.maximum(room, 0.0) if self.widened else room)[limited]


def q_per_p(power_factor: float) -> float:
    return float(np.tan(np.arccos(power_factor)))


def polygon_normals(sides: int = POLYGON_SIDES) -> tuple[Complexes, float]:
    """The outward normals of a polygon in the unit circle with a vertex at 1, and its edges' distance from 0."""
    return np.exp(2j * np.pi * (np.arange(sides) + 0.5) / sides), float(np.cos(np.pi / sides))


@dataclass(frozen=True)
class Flexibility:
    """Variables x between `lower` and `upper`. Variable k adds `direction[k] * x[k]` to the injection at `node[k]`."""

    size: int  # nodes in the grid
    node: Ints
    direction: Complexes  # 1, -1, 1j or -1j
    lower: Floats
    upper: Floats
    curve: Ints  # the variable's position in `capabilities`, or -1
    capabilities: tuple[Capability, ...] = ()
    connections: sp.csr_array | None = None  # the grid's, if it has any; `node` then counts in them

    def __len__(self) -> int:
        return len(self.node)

    def between(self, lower: Floats, upper: Floats) -> "Flexibility":
        return replace(self, lower=lower, upper=upper)

    @cached_property
    def at_nodes(self) -> sp.csr_array:
        count = self.size if self.connections is None else self.connections.shape[1]
        placed = sp.csr_array((self.direction, (self.node, np.arange(len(self)))), shape=(count, len(self)))
        return placed if self.connections is None else sp.csr_array(self.connections @ placed)

    def injected(self, x: Floats) -> Complexes:
        """`at_nodes @ x`, without building that matrix where it takes longer than all its products."""
        if self.connections is not None:
            return self.at_nodes @ x
        by_node = np.zeros(self.size, dtype=complex)
        np.add.at(by_node, self.node, self.direction * x)
        return by_node

    @cached_property
    def at_units(self) -> sp.csr_array:
        tied = np.flatnonzero(self.curve >= 0)
        return sp.csr_array((self.direction[tied], (self.curve[tied], tied)), shape=(len(self.capabilities), len(self)))

    @cached_property
    def baselines(self) -> Complexes:
        return np.array([complex(unit.p_mw, unit.q_mvar) for unit in self.capabilities], dtype=complex)

    @cached_property
    def radii(self) -> Floats:
        return np.array([unit.radius for unit in self.capabilities], dtype=float)

    @cached_property
    def q_per_p(self) -> Floats:
        """NaN for a unit without a power factor limit."""
        return np.array([q_per_p(unit.min_power_factor or np.nan) for unit in self.capabilities], dtype=float)

    @property
    def has_curves(self) -> bool:
        return any(unit.reactive_curve for unit in self.capabilities)

    @cached_property
    def circles(self) -> tuple[sp.csr_array, Complexes, Floats]:
        """(A, centre, radius) of |centre + A x| <= radius."""
        rated = np.flatnonzero(np.isfinite(self.radii))
        return (
            self.at_units[rated] if len(rated) < len(self.radii) else self.at_units,
            self.baselines[rated],
            self.radii[rated],
        )

    @cached_property
    def linear_rows(self) -> tuple[sp.csr_array, Floats]:
        """(A, b) of A x <= b, for the power factor limits and the reactive curves."""
        units = np.repeat(np.flatnonzero(np.isfinite(self.q_per_p)), 2)
        normals = -self.q_per_p[units] + np.resize([1j, -1j], len(units))
        room = -(normals.conj() * self.baselines[units]).real
        room = np.where([self.capabilities[unit].widened for unit in units], np.maximum(room, 0.0), room)
        for k, unit in enumerate(self.capabilities):
            if unit.reactive_curve:
                own_normals, own_room = unit.curve_edges()
                units = np.append(units, [k] * len(own_room)).astype(int)
                normals = np.append(normals, own_normals)
                room = np.append(room, own_room)
        return along(normals, self.at_units[units]), room

    def past_capabilities(self, x: Floats) -> float:
        """By how much the worst is passed, in about MVA; negative inside them all."""
        matrix, centre, radius = self.circles
        rows, room = self.linear_rows
        return float(np.append(np.abs(centre + matrix @ x) - radius, rows @ x - room).max(initial=-np.inf))

    def polygon_rows(self, sides: int = POLYGON_SIDES, inside: bool = True) -> tuple[sp.csr_array, Floats]:
        """(A, b) of A x <= b for polygons inside the circles, or around them, each with a vertex towards its baseline."""
        matrix, centre, radius = self.circles
        normals, apothem = polygon_normals(sides)
        units = np.repeat(np.arange(len(radius)), len(normals))
        turned = np.outer(np.exp(1j * np.angle(centre)), normals).ravel()
        return along(turned, matrix[units]), (apothem if inside else 1.0) * radius[units] - (
            turned.conj() * centre[units]
        ).real

    def slopes(self, by_node: Complexes) -> Floats:
        """Derivatives by x from derivatives by nodal P (real part) and Q (imaginary part), on the last axis."""
        if self.connections is not None:
            return (by_node @ self.at_nodes.conj()).real
        return (by_node[..., self.node] * self.direction.conj()).real


def along(normals: Complexes, rows: sp.csr_array) -> sp.csr_array:
    """The component of each complex row in the direction of its normal."""
    scaled = sp.csr_array(rows, dtype=complex, copy=True)
    scaled.data *= np.repeat(np.conj(normals), np.diff(scaled.indptr))
    return sp.csr_array((scaled.data.real.copy(), scaled.indices, scaled.indptr), shape=scaled.shape)
