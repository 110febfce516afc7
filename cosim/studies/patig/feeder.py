"""The paper's 33-bus feeder. It gives only ranges and totals for the units, so their single sizes are ours."""

from dataclasses import dataclass

import numpy as np
import pandapower as pp
import pandapower.networks as networks

from network.internals import run_power_flow
from network.model import GridModel
from network.prepare import prepare
from network.regions.problem import RegionProblem, static_problem

PV_MW = np.array([28, 31, 34, 36, 36, 37, 37, 38, 38, 38]) / 1000
STORAGE_MW = np.array([50, 60, 60, 80, 100]) / 1000
DIESEL_MW = np.array([500, 250, 150, 100]) / 1000


@dataclass(frozen=True)
class Placement:
    """Buses are counted from 1, as in the paper; the figures are the paper's."""

    pv: tuple[int, ...]
    storage: tuple[int, ...]
    diesel: tuple[int, ...]
    fme_fill: float
    fme_error: float | None
    gsk_fill: float


PLACEMENTS = {
    "main": Placement((12, 15, 17, 19, 23, 24, 25, 26, 28, 30), (19, 24, 26, 28, 30), (2, 3, 5, 10), 0.61, None, 0.10),
    "1": Placement((33, 29, 28, 26, 24, 23, 22, 18, 12, 11), (33, 29, 28, 26, 24), (2, 3, 4, 7), 0.78, 0.02, 0.64),
    "2": Placement((31, 28, 27, 26, 25, 22, 16, 14, 9, 8), (31, 28, 27, 26, 25), (2, 3, 4, 7), 0.77, 0.01, 0.67),
    "3": Placement((5, 24, 21, 6, 25, 22, 7, 26, 23, 8), (5, 24, 21, 6, 25), (2, 3, 4, 20), 0.75, 0.08, 0.25),
    "4": Placement((5, 6, 8, 9, 10, 11, 12, 13, 14, 15), (5, 6, 8, 9, 10), (2, 23, 4, 7), 0.55, 0.0, 0.05),
}


def problem_for(name: str) -> RegionProblem:
    """PV and diesel start at half power, and lines are rated at 125 % of their current then."""
    net = networks.case33bw()
    placement = PLACEMENTS[name]
    pv, storage, diesel = (np.array(buses) - 1 for buses in (placement.pv, placement.storage, placement.diesel))
    free = {"controllable": True}
    pp.create_sgens(net, pv, PV_MW / 2, sn_mva=1.1 * PV_MW, min_p_mw=0.0, max_p_mw=PV_MW, type="PV", **free)
    net.sgen["min_power_factor"] = 0.9
    pp.create_sgens(net, diesel, DIESEL_MW / 2, sn_mva=DIESEL_MW, min_p_mw=DIESEL_MW / 10, max_p_mw=DIESEL_MW, **free)
    pp.create_storages(net, storage, 0.0, 2 * STORAGE_MW, sn_mva=STORAGE_MW, **free)
    run_power_flow(net)
    net.line["max_i_ka"] = 1.25 * net.res_line.i_ka
    return static_problem(GridModel(prepare(net, "case33bw")[0], "case33bw"))
