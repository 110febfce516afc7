"""A small transmission grid, and feeders under it."""

import pandapower as pp
import pandas as pd

from tests.cosim.operated import on, substation
from tests.grids import empty_net

CABLE = "NA2XS2Y 1x95 RM/25 12/20 kV"


def transmission():
    """Bus 0 feeds bus 1, and through a weak line bus 2, which has a large load."""
    net = empty_net()
    pp.create_buses(net, 3, 110.0, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0, 1.02)
    pp.create_line_from_parameters(net, 0, 1, 10.0, 0.1, 0.4, 0.0, 1.0)
    pp.create_line_from_parameters(net, 1, 2, 10.0, 0.1, 0.4, 0.0, 0.08)
    pp.create_load(net, 2, 20.0)
    return net


def coupled():
    """Buses 3 to 5 are the zone north, under bus 1. Buses 6 to 8 are south, under bus 2."""
    net = transmission()
    net.bus["zone"] = "tso"
    for zone, host in (("north", 1), ("south", 2)):
        buses = pp.create_buses(net, 3, 20.0, zone=zone, min_vm_pu=0.95, max_vm_pu=1.04)
        pp.create_transformer(net, host, buses[0], "25 MVA 110/20 kV")
        pp.create_lines(net, buses[:-1], buses[1:], 8.0, CABLE)
        pp.create_loads(net, buses[1:], 0.5, 0.1)
    return net


BIDS = pd.DataFrame(
    [
        ("peaker", 2, "up", 10.0, 200.0),
        ("wind", 0, "down", 20.0, 10.0),
        ("far", 8, "up", 8.0, 50.0),
        ("near", 6, "up", 2.0, 90.0),
        ("mill", 5, "down", 1.0, 30.0),
    ],
    columns=["bid", "bus", "direction", "quantity_mw", "price_eur_per_mwh"],
)


def hung(**sections):
    scenario = on(transmission(), [0.3, 1.0], feeders=[{"grid": substation(), "bus": 1, "name": "town"}], **sections)
    peaker = {"name": "peaker", "kind": "battery", "bus": 2, "p_mw": 8.0, "e_mwh": 80.0}
    return scenario | {"devices": [scenario["devices"][0] | {"bus": 4}, peaker]}
