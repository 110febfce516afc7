"""Reactive capability curves: a unit's least and most reactive power, by its active power."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandapower.control.util.auxiliary import create_q_capability_characteristics_object
from pandapower.control.util.characteristic import Characteristic

from network.arrays import Complexes, Floats
from network.errors import shorten

CURVE_ELEMENTS = ("gen", "sgen")
CURVE_ID = "id_q_capability_characteristic"
CURVE_TABLE = "q_capability_characteristic"
SIDES = ("q_min_characteristic", "q_max_characteristic")
SPLINE_POINTS = 65


@dataclass(frozen=True)
class ReactiveCurve:
    """Straight between its points and level beyond them, as pandapower reads it."""

    p_mw: tuple[float, ...]
    min_q_mvar: tuple[float, ...]
    max_q_mvar: tuple[float, ...]

    def at(self, p_mw: Any) -> tuple[Any, Any]:
        return np.interp(p_mw, self.p_mw, self.min_q_mvar), np.interp(p_mw, self.p_mw, self.max_q_mvar)

    def slopes(self, side: int) -> Floats:
        """Of the lower (-1) or the upper (1) limit, in Mvar per MW: before each point, and after the last."""
        rise = np.diff(self.max_q_mvar if side > 0 else self.min_q_mvar)
        return np.concatenate([[0.0], rise / np.diff(self.p_mw), [0.0]])

    def widest(self, low_mw: float, high_mw: float) -> tuple[float, float]:
        """The least and most reactive power at any active power in this range."""
        least, most = self.at(np.clip([low_mw, *self.p_mw, high_mw], low_mw, high_mw))
        return float(least.min()), float(most.max())

    def edges(self, p_mw: float) -> tuple[Complexes, Floats]:
        """Normals n and offsets c of Re(conj(n) S) <= c, a convex set inside the curve that touches it at `p_mw`.

        It is the whole curve if that is convex.
        """
        points = np.unique([min(p_mw, self.p_mw[0]) - 1, *self.p_mw, p_mw, max(p_mw, self.p_mw[-1]) + 1])
        lines = [
            (complex(-slope, side), offset)
            for side, bound in zip((-1, 1), self.at(points), strict=True)
            for slope, offset in _concave_below(points, side * bound, int(np.searchsorted(points, p_mw)))
        ]
        return np.array([normal for normal, _ in lines]), np.array([offset for _, offset in lines])


def _concave_below(x: Floats, y: Floats, touch: int) -> list[tuple[float, float]]:
    """Slopes and offsets of the lines of a concave function below the points, through point `touch` and its left one."""
    first = (y[touch] - y[touch - 1]) / (x[touch] - x[touch - 1])
    lines = {first: y[touch] - first * x[touch]}
    for onward, steeper in ((range(touch + 1, len(x)), min), (range(touch - 2, -1, -1), max)):
        slope = first
        last = touch if steeper is min else touch - 1
        for k in onward:
            height = slope * x[last] + lines[slope]
            slope = steeper(slope, (y[k] - height) / (x[k] - x[last]))
            lines.setdefault(slope, height - slope * x[last])
            last = k
    return list(lines.items())


def units_with_curves(net: Any, element: str) -> pd.DataFrame:
    table = net[element]
    if "reactive_capability_curve" not in table:
        return table[:0]
    return table[table.reactive_capability_curve.eq(True).fillna(False).astype(bool)]


def curve_faults(net: Any) -> list[str]:
    """Build the curves that the net holds only as a table, and list the units whose curve it lacks."""
    if not any(len(units_with_curves(net, element)) for element in CURVE_ELEMENTS):
        return []
    if not _curve_ids(net) and len(net.get("q_capability_curve_table", ())):
        flags = {element: net[element].index.isin(units_with_curves(net, element).index) for element in CURVE_ELEMENTS}
        create_q_capability_characteristics_object(net)
        for element, flagged in flags.items():  # pandapower sets them anew, by a rule of its own
            net[element]["reactive_capability_curve"] = flagged
    faults = []
    for element in CURVE_ELEMENTS:
        units = units_with_curves(net, element)
        if len(lacking := units.index[~units.reindex(columns=[CURVE_ID])[CURVE_ID].isin(_curve_ids(net))]):
            faults.append(
                f"{element} {shorten(list(lacking), 5)}: reactive_capability_curve is set, but {CURVE_ID} names no "
                "curve. Add it to q_capability_curve_table, or clear the flag."
            )
    for number in _curve_ids(net):
        sides = net[CURVE_TABLE].loc[number, list(SIDES)]
        numbers = np.concatenate([np.asarray(part, float) for side in sides for part in (side.x_vals, side.y_vals)])
        if not np.isfinite(numbers).all() or any((np.diff(side.x_vals) < 0).any() for side in sides):
            faults.append(f"reactive capability curve {number}: a cell is empty, or p_mw does not rise. Correct it.")
    return faults


def _curve_ids(net: Any) -> list[int]:
    if not isinstance(curves := net.get(CURVE_TABLE), pd.DataFrame) or not set(SIDES) <= set(curves):
        return []
    return [number for number, row in curves.iterrows() if all(isinstance(row[side], Characteristic) for side in SIDES)]


def read_curve(net: Any, number: int) -> ReactiveCurve:
    least, most = net[CURVE_TABLE].loc[number, list(SIDES)]
    points = np.union1d(least.x_vals, most.x_vals).astype(float)
    if {type(least), type(most)} != {Characteristic}:
        points = np.union1d(points, np.linspace(points[0], points[-1], SPLINE_POINTS))
    return ReactiveCurve(tuple(points.tolist()), tuple(least(points).tolist()), tuple(most(points).tolist()))


def scale_curve(net: Any, element: str, index: int, p_factor: float, q_factor: float) -> None:
    """Give a unit a scaled copy of its curve."""
    curve = read_curve(net, net[element][CURVE_ID][index])
    number = int(net[CURVE_TABLE].index.max()) + 1
    sides = [
        Characteristic(None, [p_factor * p for p in curve.p_mw], [q_factor * q for q in bound])
        for bound in (curve.min_q_mvar, curve.max_q_mvar)
    ]
    net[CURVE_TABLE].loc[number, ["id_q_capability_curve", *SIDES]] = [number, *sides]
    net[element].loc[index, CURVE_ID] = number
