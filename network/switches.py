"""Switches with a current rating, `in_ka`."""

from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from network.errors import shorten

COUPLER_DROP_PU = 1e-6  # at its rated current
ROUNDING = 1e-14  # of the largest admittance: what a power flow's tolerance must allow


def rated_switches(net: Any) -> pd.DataFrame:
    """Those that are closed. An empty rating, or one of 0, sets no limit."""
    switch = net.switch
    if "in_ka" not in switch:
        return switch[:0]
    return switch[switch.closed.astype(bool) & switch.in_ka.astype(float).between(0, np.inf, "neither")]


def ideal_couplers(net: Any) -> pd.DataFrame:
    """Closed switches between live buses that pandapower fuses into one, so that it finds no current in them."""
    switch = net.switch
    live = net.bus.index[net.bus.in_service]
    is_coupler = (switch.et == "b") & switch.closed.astype(bool) & switch.bus.isin(live) & switch.element.isin(live)
    return switch[is_coupler & ~(switch.z_ohm > 0)]


def give_couplers_an_impedance(net: Any) -> list[str]:
    """So that pandapower finds their current: where the grid decides it, and the chosen impedance does not."""
    ideal = ideal_couplers(net)
    rated = ideal.index.intersection(rated_switches(net).index)
    if rated.empty:
        return []
    graph = nx.MultiGraph()
    graph.add_edges_from(zip(ideal.bus, ideal.element, ideal.index, strict=True))
    sources = {*net.ext_grid.bus[net.ext_grid.in_service], *net.gen.bus[net.gen.in_service]}
    chosen = []
    for index in rated:
        ends = ideal.bus[index], ideal.element[index]
        others = nx.restricted_view(graph, [], [(*ends, index)])
        one, other = (nx.node_connected_component(others, bus) for bus in ends)
        if one != other and not (one & sources and other & sources):
            chosen.append(index)
    if not chosen:
        return []
    kv = net.bus.vn_kv[ideal.bus[chosen]].to_numpy()
    rating_mva = np.sqrt(3) * kv * ideal.in_ka[chosen].to_numpy(float)
    net.switch["z_ohm"] = net.switch.z_ohm.astype(float)
    net.switch.loc[chosen, "z_ohm"] = COUPLER_DROP_PU * kv**2 / rating_mva
    tolerance = ROUNDING * rating_mva.max() / (COUPLER_DROP_PU * net.sn_mva)
    if tolerance > 1e-8:
        net.user_pf_options["tolerance_mva"] = float(tolerance)
    return [
        f"Switch {shorten(chosen, 5)} joins two buses and has a rating. It gets an impedance that drops "
        f"{COUPLER_DROP_PU:g} pu at that rating, for pandapower finds no current without one."
    ]
