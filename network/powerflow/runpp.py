"""A whole `runpp`, for grids whose options make the power flow more than one run of Newton's method."""

import copy

import numpy as np
import pandapower as pp

from network.arrays import Complexes
from network.internals import COLLAPSED_PU, run_power_flow, solved_branches, solved_voltage
from network.model import GridModel


class WholePowerFlow:
    """A copy of the net in which one sgen for each node carries that node's injection."""

    def __init__(self, grid: GridModel) -> None:
        self._grid = grid
        self._net = net = copy.deepcopy(grid.net)
        net.user_pf_options.pop("enforce_p_lims", None)  # the injections have passed those limits already
        net.load[["p_mw", "q_mvar"]] = 0.0  # they stay in service for their voltage dependence
        net.sgen["in_service"] = False
        net.storage["in_service"] = False
        bus_at = {node: bus for bus, node in grid.node_of.items()}
        self._nodes = list(bus_at)
        self._carriers = pp.create_sgens(net, list(bus_at.values()), 0.0)
        # Generators keep a power, on which their reactive limits may depend.
        gens = grid.units.assign(p_mw=grid.power_at_range.real).query("element == 'gen'")
        net.gen.loc[gens["index"], "p_mw"] = gens.p_mw.to_numpy()
        self._in_net = grid.admittances.fixed_injection + np.bincount(gens.node, gens.p_mw, grid.size)

    def solve(self, injection: Complexes, start: Complexes) -> tuple[GridModel, Complexes] | None:
        """The grid with its lines as warm as they get, and its node voltages. `start` serves if `runpp`'s own fails."""
        grid = self._grid
        net = self._net
        power = (injection - self._in_net)[self._nodes]
        net.sgen.loc[self._carriers, "p_mw"] = power.real
        net.sgen.loc[self._carriers, "q_mvar"] = power.imag
        at_buses = start[np.maximum(grid.admittances.nodes_of(net.bus.index.to_numpy()), 0)]
        if not (self._run(grid.options.iterations) or self._run(start=at_buses) or self._run()):
            return None
        if grid.options.heats_lines:
            grid = grid.with_admittances(grid.admittances.with_branches(solved_branches(net)))
        return grid, solved_voltage(net)

    def _run(self, iterations: int | None = None, start: Complexes | None = None) -> bool:
        converged = run_power_flow(self._net, iterations, start)
        return converged and bool(np.abs(solved_voltage(self._net)).min() > COLLAPSED_PU)
