"""Hanging one grid on a bus of another, as a zone of its own."""

import copy
import warnings
from typing import Any

import pandapower as pp
import pandas as pd
from pandapower.toolbox import merge_nets

from network.errors import InputError
from network.sources import GridSource

TRANSMISSION_ZONE = "tso"


def with_feeder(host: GridSource, feeder: GridSource, bus: int, zone: str) -> tuple[GridSource, str]:
    """A closed switch takes the place of the feeder's external grid. Also says which ids its buses get."""
    net = copy.deepcopy(host.net)
    own = copy.deepcopy(feeder.net)
    sources = own.ext_grid.bus[own.ext_grid.in_service].unique()
    _check(net, own, bus, sources, zone)
    at_source = _joined_to(own, sources)
    net.bus["zone"] = _zones(net)
    own.bus["zone"] = pd.Series(zone, own.bus.index).mask(own.bus.index.isin(at_source), net.bus.zone[bus])
    for column in own.bus.columns.intersection(["min_vm_pu", "max_vm_pu"]):  # a feeder often pins its source's bus
        own.bus.loc[at_source, column] = net.bus.reindex(columns=[column])[column][bus]
    for table in ("ext_grid", "measurement"):
        own[table] = own[table].iloc[:0]
    for table in ("loadcases", "substation"):  # SimBench's, whose ids pandapower cannot merge
        own.pop(table, None)
    for table in ("poly_cost", "pwl_cost"):
        own[table] = own[table][own[table].et != "ext_grid"]
    notes = {key: list(dict.fromkeys([*net.pop(key, ()), *own.pop(key, ())])) for key in ("assumptions", "caveats")}
    with warnings.catch_warnings(action="ignore", category=FutureWarning):  # of pandas, on how it joins empty tables
        merged, new_ids = merge_nets(
            net,
            own,
            validate=False,
            std_prio_on_net1=True,
            return_net2_reindex_lookup=True,
            net2_reindex_log_level=None,
        )
    merged.update({key: sentences for key, sentences in notes.items() if sentences})
    ids = pd.Series({old: new_ids.get("bus", {}).get(old, old) for old in own.bus.index})
    merged.bus.loc[ids.to_numpy(), "feeder_bus"] = ids.index
    for source in sources:
        pp.create_switch(merged, bus, ids[source], "b", name=f"interface of {zone}")
    note = f"The buses of {zone} have ids from {ids.min()} to {ids.max()}. grid.json keeps their own in bus.feeder_bus."
    return GridSource(merged, _profiles(host.profiles, feeder.profiles)), note


def _check(net: Any, own: Any, bus: int, sources: Any, zone: str) -> None:
    if bus not in net.bus.index:
        raise InputError(f"bus: the grid has no bus {bus}. Give the index of one of its buses.")
    if not len(sources):
        raise InputError("grid: it has no external grid, in whose place it could be connected. Add one.")
    if len(other := own.bus.vn_kv[sources][(own.bus.vn_kv[sources] / net.bus.vn_kv[bus] - 1).abs() > 1e-6]):
        raise InputError(
            f"bus: bus {bus} has {net.bus.vn_kv[bus]:g} kV, and the feeder's external grid {other.iloc[0]:g} kV. "
            "Choose a bus of that voltage, or give the feeder a transformer."
        )
    if zone in set(_zones(net)):
        raise InputError(f"name: there is a zone '{zone}' already. Choose another name.")


def _zones(net: Any) -> pd.Series:
    stated = net.bus.reindex(columns=["zone"]).zone.astype(object)
    return stated.where(stated.notna() & ~stated.astype(str).isin(["", "None", "nan"]), TRANSMISSION_ZONE)


def _joined_to(net: Any, buses: Any) -> list[int]:
    """With those that closed switches join to them."""
    couplers = net.switch[(net.switch.et == "b") & net.switch.closed]
    found = set(buses)
    while more := {*couplers.element[couplers.bus.isin(found)], *couplers.bus[couplers.element.isin(found)]} - found:
        found |= more
    return sorted(found)


def _profiles(first: pd.DataFrame | None, second: pd.DataFrame | None) -> pd.DataFrame | None:
    if first is None or second is None:
        return second if first is None else first
    shared = first.columns.intersection(second.columns)
    if not first.index.equals(second.index) or not first[shared].equals(second[shared]):
        raise InputError(
            "grid: its own profiles have other times than the host's, or other values under one name. Use [series]."
        )
    return pd.concat([first, second.drop(columns=shared)], axis=1)
