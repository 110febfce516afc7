"""A unit's cost of active power, from pandapower's `poly_cost` and `pwl_cost`."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from network.errors import InputError
from network.sources.matpower_costs import UNREAD_COSTS

COST_TABLES = ("poly_cost", "pwl_cost")
ROUNDING = 1e-4  # of a slope, which a file gives only as the ratio of rounded numbers

Row = dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class Cost:
    """constant + quadratic p^2, plus the integral from 0 of a slope that steps up at each of `kinks_mw`.

    p has the sign of the unit's `p_mw`.
    """

    constant: float = 0.0
    quadratic: float = 0.0
    slopes: tuple[float, ...] = (0.0,)
    kinks_mw: tuple[float, ...] = ()

    def eur_per_h(self, p_mw: float) -> float:
        beyond_mw = np.maximum(p_mw - np.array(self.kinks_mw), 0.0)
        return float(
            self.constant + self.quadratic * p_mw**2 + self.slopes[0] * p_mw + np.diff(self.slopes) @ beyond_mw
        )


def cost_rows(net: Any) -> dict[tuple[str, int], list[Row]]:
    """By element and index."""
    if UNREAD_COSTS in net:
        raise InputError(str(net[UNREAD_COSTS]))
    rows = defaultdict(list)
    for table in COST_TABLES:
        for row in net[table].to_dict("records"):
            rows[row["et"], row["element"]].append(row)
    if not rows:
        raise InputError("it states no costs. Give its generators a gencost, a poly_cost or a pwl_cost.")
    return dict(rows)


def read_cost(rows: list[Row]) -> Cost:
    """From all of one unit's rows."""
    if not rows:
        return Cost()
    if any(row.get("power_type") == "q" or _cell(row, "cq1_eur_per_mvar", "cq2_eur_per_mvar2") for row in rows):
        raise InputError("costs of reactive power are not followed. Remove them.")
    if len(rows) > 1:
        raise InputError(f"it has {len(rows)} rows in poly_cost and pwl_cost. Keep one.")
    [row] = rows
    slopes, kinks_mw = _pieces(row["points"]) if "points" in row else _linear(row)
    cost = Cost(
        constant=_cell(row, "cp0_eur"), quadratic=_cell(row, "cp2_eur_per_mw2"), slopes=slopes, kinks_mw=kinks_mw
    )
    if cost.quadratic < 0 or (np.diff(slopes) < -ROUNDING * np.abs(slopes[1:])).any():
        raise InputError("its marginal cost falls as its p_mw rises. Make its cost convex.")
    return cost


def _cell(row: Row, *columns: str) -> float:
    """The first of these that is neither empty nor 0, or else 0."""
    return next((float(row[column]) for column in columns if pd.notna(row.get(column)) and row[column]), 0.0)


def _linear(row: Row) -> tuple[tuple[float, ...], tuple[float, ...]]:
    if pd.isna(row["cp1_eur_per_mw"]):
        raise InputError("cp1_eur_per_mw is not a finite number in poly_cost. Give it one.")
    return (float(row["cp1_eur_per_mw"]),), ()


def _pieces(points: Any) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The slopes and the kinks."""
    try:
        starts_mw, ends_mw, slopes = table = np.array(points, dtype=float).T
    except (TypeError, ValueError):
        table = np.zeros(0)
    if table.ndim != 2 or not np.isfinite(table).all():
        raise InputError("its points in pwl_cost are no list of [from_mw, to_mw, eur_per_mwh]. Correct them.")
    if (ends_mw < starts_mw).any() or not np.allclose(starts_mw[1:], ends_mw[:-1]):
        raise InputError("its pieces in pwl_cost do not rise end to end. Start each where the one before ends.")
    return tuple(slopes.tolist()), tuple(starts_mw[1:].tolist())
