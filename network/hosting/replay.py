"""A plan and its recourse in the full AC power flow, with its taps and voltage-dependent loads."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from network.arrays import Complexes, Floats
from network.hosting.linear import LinearGrid, at
from network.hosting.problem import HostingPlan, Problem
from network.limits import SCALED_PER_PERCENT, TOLERANCE
from network.powerflow.batch import BatchPowerFlow
from network.powerflow.security import solve_in_pandapower


@dataclass(frozen=True)
class Replay:
    """Arrays run by scenario, then by period. A state without a solution holds NaN, and is not secure."""

    generation: Complexes  # and by site
    voltage: Complexes  # and by node
    excess: Floats  # and by limit
    import_mva: Complexes
    load_mw: Floats
    losses_mw: Floats

    @property
    def secure(self) -> np.ndarray:
        return self.excess.max(axis=-1) <= TOLERANCE


class Replayer:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.solver_at = lru_cache(128)(lambda taps: BatchPowerFlow(problem.grid.with_taps(problem.taps_of(taps))))

    def replay(
        self, plan: HostingPlan, grids: Sequence[LinearGrid], settings: Sequence[Floats], verdict: bool
    ) -> Replay:
        """For a `verdict` pandapower's Newton solver gives every state. Without, our own solver's guide a search."""
        problem = self._problem
        grid = self._problem.grid
        generation = np.array([at(linear.generation, own) for linear, own in zip(grids, settings, strict=True)])
        powers = grid.unit_limits.enforced(np.array([linear.draw.unit_power for linear in grids]))
        injection = np.array([grid.injection(power) for power in powers])
        np.add.at(injection.T, problem.site_nodes, generation.T)
        voltage = np.zeros(injection.shape, complex)
        imported = np.zeros(injection.shape[:2], complex)
        excess = np.zeros((*imported.shape, len(problem.limit_names)))
        for period, taps in enumerate(plan.taps):
            solver = self.solver_at(tuple(taps))
            own = injection[:, period]
            voltage[:, period] = solver.solve(own, unit_powers=powers[:, period])
            for scenario in np.flatnonzero(np.isfinite(voltage[:, period, 0])) if verdict else ():
                at_power = solver.grid.with_generation(powers[scenario, period])
                found = solve_in_pandapower(at_power, own[scenario], voltage[scenario, period])
                voltage[scenario, period] = np.nan if found is None else found[1]
            imported[:, period] = solver.grid.imbalance(voltage[:, period], own)[:, grid.admittances.slack].sum(axis=1)
            excess[:, period, :-1] = solver.grid.limits.excess(voltage[:, period])
        excess[..., -1] = 100 * SCALED_PER_PERCENT * (np.abs(imported) / problem.substation_mva - 1)
        factor = grid.voltage_dependence(np.abs(voltage))[0].real
        loads = powers.real * (grid.units.element == "load").to_numpy() * factor[..., grid.units.node.to_numpy()]
        losses = imported.real + (injection.real * factor).sum(axis=-1)
        return Replay(generation, voltage, excess, imported, loads.sum(axis=-1), losses)
