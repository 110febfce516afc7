"""A small substation with a tap changer, and a ring behind it."""

import pandapower as pp
import pandas as pd

from tests.grids import empty_net


def substation(transformers=1, ring=False):
    """110 kV at bus 0, and a 20 kV feeder of buses 1 to 4, which a further line may close to a ring."""
    net = empty_net()
    pp.create_bus(net, 110.0, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_buses(net, 4, 20.0, min_vm_pu=0.96, max_vm_pu=1.04)
    pp.create_ext_grid(net, 0, 1.02)
    for _ in range(transformers):
        pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV", max_loading_percent=100)
    for first, second in [(1, 2), (2, 3), (3, 4), *[(4, 1)] * ring]:
        pp.create_line(net, first, second, 5.0, "NA2XS2Y 1x95 RM/25 12/20 kV", max_loading_percent=100)
    pp.create_loads(net, [2, 3, 4], 0.8, 0.3)
    return net


def on(net, profile=(1.0,), p_mw=7.0, **sections):
    """Hourly steps, one for each factor of a PV plant at bus 4."""
    pv = {"name": "pv", "kind": "pv", "bus": 4, "p_mw": p_mw, "profile": [*profile, *[0.0] * (24 - len(profile))]}
    time = {"start": "2025-06-16", "timezone": "UTC", "steps": len(profile), "step_minutes": 60}
    return {"grid": net, "time": time, "tso": {"region_every_minutes": 0}, "devices": [pv], **sections}


def on_a_ring(**security):
    return on(substation(ring=True), security=security)


def cuts(*offers):
    """Each is a bus, MW and what it asks for curtailing."""
    rows = [(f"b{k}", bus, "down", mw, -ask) for k, (bus, mw, ask) in enumerate(offers)]
    return pd.DataFrame(rows, columns=["bid", "bus", "direction", "quantity_mw", "price_eur_per_mwh"])


def taps_of(results, element="trafo", column="tap_pos"):
    return results.setpoints[results.setpoints.element == element][column].tolist()
