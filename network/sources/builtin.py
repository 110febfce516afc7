"""Test systems of the papers, with buses counted from 1 as they do."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandapower as pp

from network.errors import InputError, suggest

SIX_BUS_KV = 230.0
SIX_BUS_BASE_MVA = 100.0
SIX_BUS_R_PER_X = 0.1
SIX_BUS_Q_PER_P = 0.1
NINE_BUS_RING_RATING = 0.35


def six_bus() -> Any:
    """Tables II and III of Liu, Sun, Tan and Tsang, at the peak load of 256 MW. Generator 1 is the slack."""
    net = pp.create_empty_network(sn_mva=SIX_BUS_BASE_MVA)
    pp.create_buses(net, 6, SIX_BUS_KV, index=list(range(1, 7)), min_vm_pu=0.9, max_vm_pu=1.1)
    lines = [(1, 2, 0.170, 60), (1, 4, 0.258, 70), (2, 3, 0.037, 190), (2, 4, 0.197, 200)]
    lines += [(3, 6, 0.018, 180), (4, 5, 0.037, 190), (5, 6, 0.140, 180)]
    for one, other, x_pu, rating_mw in lines:
        x_ohm = x_pu * SIX_BUS_KV**2 / SIX_BUS_BASE_MVA
        rating_ka = rating_mw / (np.sqrt(3) * SIX_BUS_KV)
        pp.create_line_from_parameters(net, one, other, 1.0, SIX_BUS_R_PER_X * x_ohm, x_ohm, 0.0, rating_ka)
    demand_mw = 256.0 * np.array([0.2, 0.4, 0.4])
    pp.create_loads(net, [3, 4, 5], demand_mw, SIX_BUS_Q_PER_P * demand_mw)
    for bus, least, most, a, b, c in (
        (1, 40, 220, 0.03, 7, 100),
        (2, 10, 200, 0.07, 10, 104),
        (6, 0, 25, 0.05, 8, 110),
    ):
        if bus == 1:
            element = "ext_grid"
            index = pp.create_ext_grid(net, bus, min_p_mw=least, max_p_mw=most)
        else:
            element = "gen"
            index = pp.create_gen(net, bus, most / 2, min_p_mw=least, max_p_mw=most)
        pp.create_poly_cost(net, index, element, b, cp0_eur=c, cp2_eur_per_mw2=a)
    net["assumptions"] = [
        f"The six-bus system states only reactances. For the AC power flow, resistances are {SIX_BUS_R_PER_X} of them, "
        f"loads draw {SIX_BUS_Q_PER_P} Mvar per MW, and generators hold 1 pu."
    ]
    net["ratings_are_mva"] = True
    return net


def nine_bus() -> Any:
    """MATPOWER's case9, as pandapower ships it, with lower ratings on its ring so that a line can bind."""
    from pandapower.networks import case9
    from pandapower.toolbox import reindex_buses

    net = case9()
    reindex_buses(net, {bus: bus + 1 for bus in net.bus.index})
    on_ring = (net.line.from_bus > 3) & (net.line.to_bus > 3)
    net.line.loc[on_ring, "max_i_ka"] *= NINE_BUS_RING_RATING
    net["assumptions"] = [f"The lines of the ring are rated at {NINE_BUS_RING_RATING} of case9's ratings."]
    net["ratings_are_mva"] = True
    return net


GRIDS: dict[str, Callable[[], Any]] = {"six-bus": six_bus, "nine-bus": nine_bus}


def built_in_grid(name: str) -> Any:
    if name not in GRIDS:
        raise InputError(f"there is no built-in grid '{name}'. {suggest(name, GRIDS)}")
    return GRIDS[name]()
