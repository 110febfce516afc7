"""The rows and columns that a step adds on a grid with phases. The other tables hold the worst phase."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from agents.assessment import Assessment
from agents.market.result import NodalClearing
from network.arrays import Complexes, Floats
from network.phases import PHASES
from network.phases.grid import PhaseGrid
from network.phases.replay import POWER_COLUMNS
from network.powerflow.security import Verdict

Columns = dict[str, np.ndarray]
CONDUCTORS = (*PHASES, "n")


class PhaseRows:
    def __init__(self, grid: PhaseGrid) -> None:
        self._grid = grid
        self._nodes = grid.nodes_at(grid.bus_node).T.ravel()
        self._is_live = np.repeat(grid.bus_node >= 0, len(PHASES))
        self._is_line = (grid.limits.rated.element == "line").to_numpy()

    def tables(self, assessment: Assessment, clearing: NodalClearing) -> Iterator[tuple[str, Columns]]:
        yield "bus_phases", self._bus_phases(assessment, clearing)
        yield "branch_phases", self._branch_phases(assessment)

    def _bus_phases(self, assessment: Assessment, clearing: NodalClearing) -> Columns:
        grid = self._grid
        by_node = {
            "vm_pu": assessment.delivered.vm_pu,
            "va_degree": assessment.delivered.va_degree,
            "baseline_vm_pu": assessment.baseline.vm_pu,
            "without_market_vm_pu": assessment.without_market.vm_pu,
            "price_eur_per_mwh": clearing.nodal_prices(),
            "price_eur_per_mvarh": clearing.prices.reactive.sum(axis=0)
            if clearing.prices
            else np.full(grid.size, np.nan),
        }
        keys = {"bus": np.repeat(grid.buses, len(PHASES)), "phase": np.tile(np.array(PHASES, object), len(grid.buses))}
        return keys | {name: np.where(self._is_live, values[self._nodes], np.nan) for name, values in by_node.items()}

    def _branch_phases(self, assessment: Assessment) -> Columns:
        rated = self._grid.limits.rated
        return {
            **{name: np.repeat(rated[name].to_numpy(), len(CONDUCTORS)) for name in ("element", "index")},
            "phase": np.tile(np.array(CONDUCTORS, object), len(rated)),
            "loading_percent": self._loading(assessment.delivered).T.ravel(),
            "baseline_loading_percent": self._loading(assessment.baseline).T.ravel(),
            "without_market_loading_percent": self._loading(assessment.without_market).T.ravel(),
        }

    def _loading(self, verdict: Verdict) -> Floats:
        """By conductor and branch."""
        if verdict.phase_loading_percent is None:
            return np.full((len(CONDUCTORS), len(self._is_line)), np.nan)
        return verdict.phase_loading_percent.reshape(len(CONDUCTORS), -1)

    def unbalance_percent(self, verdict: Verdict) -> Floats:
        """By bus."""
        with np.errstate(invalid="ignore"):  # after a divergence
            return self._grid.unbalance_percent(verdict.vm_pu * np.exp(1j * np.radians(verdict.va_degree)))

    def extremes(self, verdict: Verdict) -> dict[str, Any]:
        return {
            "unbalance_max_percent": self.unbalance_percent(verdict)[self._grid.bus_node >= 0].max(),
            "neutral_max_percent": self._loading(verdict)[-1, self._is_line].max(initial=0.0),
        }

    def with_stand_ins(self, setpoints: Columns, unit_power: Complexes) -> Columns:
        """Each unit gets its `phase`, and each stand-in of grid.json a row with its power by phase."""
        replay = self._grid.replay
        count = len(setpoints["index"])
        phases = self._grid.units.phase.tolist()
        added: dict[str, Any] = {"element": replay.elements, "index": replay.indices}
        unknown = np.full(len(replay.indices), np.nan)
        columns = {name: np.append(cells, added.get(name, unknown)) for name, cells in setpoints.items()}
        columns["phase"] = np.array(phases + [""] * (len(columns["index"]) - len(phases)), object)
        for name, values in zip(POWER_COLUMNS, replay.stand_in_power(unit_power).T, strict=True):
            columns[name] = np.append(np.full(count, np.nan), values)
        return columns
