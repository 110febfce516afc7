"""Generators whose enforced reactive limits move with their active power, along their capability curves."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from network.arrays import Complexes, Floats, Ints
from network.capability import Flexibility
from network.model import GridModel

AT_END = 1e-4  # of a curve's range of power; an interior-point solver stops a little short of a bound


class GeneratorCurves:
    """The gens with an enforced curve whose power the variables x of a `Flexibility` change. Most grids have none.

    A *piece* is a straight part of a curve. Piece k ends at the curve's point k, so the first and the last are level.
    """

    def __init__(self, grid: GridModel, unit_power: Complexes, flexibility: Flexibility, units: Sequence[str]) -> None:
        """`unit_power` is that of all the grid's units at x = 0, and `units` names the unit behind each variable."""
        curves = grid.unit_limits.enforced_gen_curves
        owner = np.array([grid.unit_position.get(unit, -1) for unit in units] if curves else -1, dtype=int)
        self._positions = [k for k in curves if flexibility.direction.real[owner == k].any()]
        self._unit_power = unit_power
        self._flexibility = flexibility
        self.curves = [curves[k] for k in self._positions]
        self.nodes: Ints = grid.units.node.to_numpy()[self._positions] if self else np.zeros(0, dtype=int)
        self.baseline_mw: Floats = unit_power.real[self._positions]
        # `runpp` would cut back any power outside this range.
        low, high = np.array([grid.unit_limits.enforced_p_range(k) for k in self._positions]).reshape(-1, 2).T
        self._range_mw = np.minimum(low, self.baseline_mw), np.maximum(high, self.baseline_mw)
        # MW for each unit of x, as gens by variables.
        self.matrix: Floats = (owner == np.array(self._positions)[:, None]) * flexibility.direction.real

    def __len__(self) -> int:
        return len(self.curves)

    def power_mw(self, x: Floats) -> Floats:
        return self.baseline_mw + x @ self.matrix.T

    def unit_power(self, x: Floats) -> Complexes | None:
        """The powers at which a power flow reads the curves, or None if none moves. Takes an x in each row too."""
        if not self:
            return None
        power = np.tile(self._unit_power, (*x.shape[:-1], 1))
        power[..., self._positions] = self.power_mw(x)
        return power

    def pieces(self, x: Floats) -> Ints:
        """The piece that each gen is on; or the nearest that its rating allows."""
        if not self:
            return np.zeros(0, dtype=int)
        radii = np.append(self._flexibility.radii, np.inf)
        most_mw = [radii[self._flexibility.curve[row != 0][0]] for row in self.matrix]
        return self.in_range(self._pieces_at(np.clip(self.power_mw(x), np.negative(most_mw), most_mw)))

    def in_range(self, pieces: Ints) -> Ints:
        """The nearest pieces that the enforced limits on active power allow."""
        return np.clip(pieces, self._pieces_at(self._range_mw[0]), self._pieces_at(self._range_mw[1]))

    def _pieces_at(self, p_mw: Floats) -> Ints:
        return np.array([np.searchsorted(curve.p_mw, p) for curve, p in zip(self.curves, p_mw, strict=True)], dtype=int)

    def ends(self, pieces: Ints) -> Floats:
        """The least active power of each gen's piece, then the most. Either may be infinite."""
        if not self:
            return np.zeros((2, 0))
        points = ((-np.inf, *curve.p_mw, np.inf) for curve in self.curves)
        ends = np.array([own[piece : piece + 2] for own, piece in zip(points, pieces, strict=True)])
        return np.clip(ends.reshape(-1, 2).T, *self._range_mw)

    def pieces_beyond(self, x: Floats, pieces: Ints) -> Ints:
        """The next piece for each gen that is at an end of its own."""
        near_mw = AT_END * np.array([np.ptp(curve.p_mw) for curve in self.curves])
        at_end = np.abs(self.power_mw(x) - self.ends(pieces)) <= near_mw
        return self.in_range(pieces - at_end[0] + at_end[1])

    def lines(self, pieces: Ints) -> Floats:
        """For each gen and its lower, then its upper limit: a and b of the limit's change a + b dP on this piece."""
        lines = []
        for curve, piece, baseline_mw in zip(self.curves, pieces, self.baseline_mw, strict=True):
            point_mw = curve.p_mw[max(piece - 1, 0)]
            for side, at_point, at_baseline in zip((-1, 1), curve.at(point_mw), curve.at(baseline_mw), strict=True):
                slope = curve.slopes(side)[piece]
                lines += [at_point + slope * (baseline_mw - point_mw) - at_baseline, slope]
        return np.array(lines)

    def as_injected(self, limit_side: Ints, pieces: Ints) -> Flexibility:
        """The variables as the grid feels them: a gen at a reactive limit changes its Mvar with every MW."""
        if not self:
            return self._flexibility
        slopes = [
            curve.slopes(side)[piece] if side else 0.0
            for curve, side, piece in zip(self.curves, limit_side[self.nodes], pieces, strict=True)
        ]
        return replace(self._flexibility, direction=self._flexibility.direction + 1j * (slopes @ self.matrix))
