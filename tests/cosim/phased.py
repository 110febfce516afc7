"""A small four-wire feeder with houses on single phases."""

import numpy as np
import pandapower as pp
import pandas as pd

from tests.grids import empty_net

CABLE = {"r0_ohm_per_km": 1.28, "x0_ohm_per_km": 0.32, "c0_nf_per_km": 0.0}
WINDINGS = {"vk0_percent": 4.0, "vkr0_percent": 1.3, "mag0_percent": 1e8, "mag0_rx": 0.0, "si0_hv_partial": 0.9}
TAPS = {"tap_side": "hv", "tap_neutral": 0, "tap_min": -2, "tap_max": 2, "tap_pos": 0, "tap_step_percent": 2.5}


def street():
    """20 kV at bus 0, and a cable through buses 1 to 5. Buses 2 to 5 each have a house, on phases a, b, c and a."""
    net = empty_net()
    pp.create_bus(net, 20.0, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_buses(net, 5, 0.4, min_vm_pu=0.94, max_vm_pu=1.06)
    pp.create_ext_grid(net, 0, 1.01, s_sc_max_mva=1e7, rx_max=0.1, x0x_max=1.0, r0x0_max=0.1)
    pp.create_transformer_from_parameters(
        net, 0, 1, 0.25, 20, 0.4, 1.3, 4.0, 0, 0, 150, vector_group="Dyn", tap_changer_type="Ratio", **TAPS, **WINDINGS
    )
    for bus in range(1, 5):
        pp.create_line_from_parameters(net, bus, bus + 1, 0.1, 0.32, 0.08, 0.0, 0.2, **CABLE)
    for bus, phase in zip(range(2, 6), "abca", strict=True):
        pp.create_asymmetric_load(net, bus, **{f"p_{phase}_mw": 0.002, f"q_{phase}_mvar": 0.0005})
    net.line["max_loading_percent"] = 100.0
    net.trafo["max_loading_percent"] = 100.0
    return net


ROOFS = {"pv-3": (3, "a", 0.012), "pv-5": (5, "a", 0.014), "pv-4": (4, "b", 0.004), "pv-2": (2, "abc", 0.01)}


def sunny_street(factors=(1.0,), **sections):
    profile = [*factors, *[0.0] * (24 - len(factors))]
    devices = [
        {"name": name, "kind": "pv", "bus": bus, "phase": phase, "p_mw": p_mw, "profile": profile}
        for name, (bus, phase, p_mw) in ROOFS.items()
    ]
    time = {"start": "2025-06-16", "timezone": "UTC", "steps": len(factors), "step_minutes": 60}
    return {"grid": street(), "time": time, "tso": {"region_every_minutes": 0}, "devices": devices, **sections}


def with_injections(net, injections):
    """Each is a bus, a phase and MW. The net is solved by `runpp_3ph`."""
    for bus, phase, p_mw in injections:
        pp.create_asymmetric_sgen(net, bus, **{f"p_{one}_mw": p_mw / len(phase) for one in phase})
    pp.runpp_3ph(net, numba=False)
    return net


def with_roofs(p_mw):
    return with_injections(
        street(), [(bus, phase, mw) for (bus, phase, _), mw in zip(ROOFS.values(), p_mw, strict=True)]
    )


def vm_of(net):
    return net.res_bus_3ph[["vm_a_pu", "vm_b_pu", "vm_c_pu"]].to_numpy()


def stored_vm(results, column="vm_pu"):
    return results.bus_phases[column].to_numpy().reshape(-1, 3)


def roof_bids(asks=(40.0, 90.0, 30.0, 20.0)):
    rows = [
        (name, bus, "down", mw, -ask, phase) for (name, (bus, phase, mw)), ask in zip(ROOFS.items(), asks, strict=True)
    ]
    return pd.DataFrame(rows, columns=["bid", "bus", "direction", "quantity_mw", "price_eur_per_mwh", "phase"])


RATED_MW = np.array([p_mw for *_, p_mw in ROOFS.values()])
