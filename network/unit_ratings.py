"""Whether the power that units are given keeps to their own ratings. pandapower solves with it either way."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from network.arrays import Complexes, Floats

LIMITS = ("sn_mva", "min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")
SIGNS = np.array([[1], [-1], [1], [-1], [1]])
ROUNDING = 1e-3  # of a limit, for files round their powers and their ratings apart
ROUNDING_MVA = 1e-4  # likewise; SimBench has four decimals
NEGLIGIBLE_MVA = 1e-6


class UnitRatings:
    """Arrays run by `LIMITS`, then by the grid's units. NaN is no limit."""

    def __init__(self, net: Any, units: pd.DataFrame) -> None:
        self._names = list(zip(units.element, units["index"].tolist(), strict=True))
        self._limits = np.full((len(LIMITS), len(units)), np.nan)
        is_controllable = np.zeros(len(units), dtype=bool)
        for element in units.element.unique():
            own = (units.element == element).to_numpy()
            rows = net[element].reindex(index=units["index"][own], columns=[*LIMITS, "controllable"])
            is_controllable[own] = rows.pop("controllable").isin([True]).to_numpy()
            self._limits[:, own] = rows.apply(pd.to_numeric, errors="coerce").to_numpy(float).T
        self._limits[0, self._limits[0] <= 0] = np.nan
        # Generators' reactive limits depend on their curves and on the power flow, and are checked with those.
        self._limits[3:, units.element.isin(["sgen", "gen"]).to_numpy()] = np.nan
        # A load's profile may well pass its nominal figures, and SimBench gives every storage a max_p_mw of 0.
        # So a load's sn_mva, and the range of either unless it is controllable, count only if the stored power passes them.
        is_nominal = np.tile(units.element.isin(["load", "storage"]).to_numpy() & ~is_controllable, (len(LIMITS), 1))
        is_nominal[0] = units.element == "load"
        stored = units.p_mw.to_numpy() + 1j * units.q_mvar.to_numpy()
        self._limits[is_nominal & (self._excess(stored) == 0)] = np.nan

    def _excess(self, unit_power: Complexes) -> Floats:
        values = np.array([np.abs(unit_power), unit_power.real, unit_power.real, unit_power.imag, unit_power.imag])
        excess = SIGNS * (values - self._limits)
        is_running = np.abs(unit_power) > NEGLIGIBLE_MVA  # a unit that stands still breaks no minimum
        return np.where(is_running & (excess > ROUNDING * np.abs(self._limits) + ROUNDING_MVA), excess, 0.0)

    def passed(self, unit_power: Complexes) -> Iterator[tuple[str, int, str, float]]:
        """The element, its index, the limit and the excess."""
        excess = self._excess(unit_power)
        for row, k in zip(*np.nonzero(excess), strict=True):
            element, index = self._names[k]
            yield element, index, LIMITS[row], float(excess[row, k])
