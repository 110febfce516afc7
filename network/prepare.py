"""Turn a net as it was read into the net that is simulated, and say what was assumed on the way."""

import copy
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from network.errors import naming_source, refuse, shorten
from network.internals import MAX_ITERATIONS, UNIT_ELEMENTS
from network.text import refuse_above

BRANCH_ELEMENTS = ("line", "trafo", "trafo3w")
ZIP_COLUMNS = ["const_z_p_percent", "const_i_p_percent", "const_z_q_percent", "const_i_q_percent"]
UNSUPPORTED = ("dcline", "svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar", "line_dc")
DEFAULT_VOLTAGE_LIMITS = {"min_vm_pu": 0.9, "max_vm_pu": 1.1}
MAX_BUSES = 100_000
UNRATED_KA = 99999.0  # pandapower's own mark for a line without a rating
AUXILIARY_REACTANCE_PU = 1e-5


def prepare(source: Any, name: str) -> tuple[Any, list[str]]:
    """A copy with `scaling` 1, every limit filled in and voltage-dependent loads set apart; and the assumptions."""
    _check(source, name)
    net = copy.deepcopy(source)
    net.pop("profiles", None)
    notes = list(net.pop("assumptions", []))
    notes += [
        *_drop_solver_settings(net),
        *_apply_scaling(net),
        *_fill_limits(net),
        *_ignored_taps(net),
        *_simplified(net),
    ]
    if len(crossed := net.bus.index[net.bus.min_vm_pu > net.bus.max_vm_pu]):
        refuse(name, [f"bus {shorten(list(crossed), 5)}: min_vm_pu is above max_vm_pu. Correct the limits."])
    return net, notes + _isolate_voltage_dependent_loads(net)


def own_buses(net: Any) -> pd.Index:
    """The user's buses: all but the auxiliary ones."""
    return net.bus.index[net.bus.home_bus.isna()] if "home_bus" in net.bus else net.bus.index


def _check(net: Any, name: str) -> None:
    with naming_source(name):
        refuse_above(len(net.bus), MAX_BUSES, "buses")
    faults = [
        f"{element} {shorten(list(net[element].index[net[element].in_service]), 5)}: this kind of element is not "
        "supported. Take it out of service, or replace it by an sgen."
        for element in UNSUPPORTED
        if element in net and len(net[element]) and net[element].in_service.any()
    ]
    if not (net.ext_grid.in_service.any() or (net.gen.in_service & net.gen.slack.eq(True)).any()):
        faults.append("no external grid is in service. Add an ext_grid at the substation.")
    if not any(len(net[element]) for element in (*BRANCH_ELEMENTS, "impedance")):
        faults.append("it has no line or transformer, so there is no grid to study.")
    for element in (*UNIT_ELEMENTS, "ext_grid", *BRANCH_ELEMENTS):
        table = net[element]
        for column in table.columns.intersection(["bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus"]):
            for index, bus in table.loc[~table[column].isin(net.bus.index), column].items():
                faults.append(f"{element} {index}: {column} {bus} is not in the bus table. Correct it.")
        for column in table.columns.intersection(["p_mw", "q_mvar", "scaling", "r_ohm_per_km", "x_ohm_per_km"]):
            if len(empty := table.index[table[column].isna() & table.in_service]):
                faults.append(f"{element} {shorten(list(empty), 5)}: {column} is empty. Give it a number.")
    refuse(name, faults)


def _drop_solver_settings(net: Any) -> list[str]:
    notes = []
    if net.user_pf_options:
        notes.append(f"The grid's stored power flow options ({', '.join(net.user_pf_options)}) are not used.")
        net.user_pf_options = {}
    if len(net.controller):
        notes.append("The grid's controllers are not run: taps and setpoints stay as stored.")
        net.controller = net.controller.iloc[:0]
    return notes


def _apply_scaling(net: Any) -> list[str]:
    notes = []
    for element in UNIT_ELEMENTS:
        table = net[element]
        if scaled := int((table.scaling != 1).sum()):
            zero = int((table.scaling == 0).sum())
            notes.append(f"`scaling` is applied to {scaled} {element} rows" + (f", {zero} of them 0." if zero else "."))
            notes[-1] += f" A scenario's scaling.{element} = 1 restores their stored power." if zero else ""
        for column in table.columns.intersection(["p_mw", "q_mvar"]):
            table[column] = (table[column] * table.scaling).astype(float).fillna(0.0)
        table["scaling"] = 1.0
    return notes


def _fill(table: pd.DataFrame, column: str, value: float) -> int:
    given = table[column].astype(float) if column in table else pd.Series(np.nan, table.index)
    table[column] = given.fillna(value)
    return int(given.isna().sum())


def _fill_limits(net: Any) -> list[str]:
    notes = [
        f"{count} buses have no {column}: {value} pu is assumed."
        for column, value in DEFAULT_VOLTAGE_LIMITS.items()
        if (count := _fill(net.bus, column, value))
    ]
    for element in BRANCH_ELEMENTS:
        _fill(net[element], "max_loading_percent", 100.0)
    net.line["max_i_ka"] = net.line.max_i_ka.where(net.line.max_i_ka.between(0, UNRATED_KA, "right"), UNRATED_KA)
    if unrated := int(((net.line.max_i_ka == UNRATED_KA) & net.line.in_service).sum()):
        notes.append(f"{unrated} lines have no rating, so their loading is never a limit.")
    return notes


def _ignored_taps(net: Any) -> list[str]:
    notes = []
    for element in ("trafo", "trafo3w"):
        table = net[element]
        untyped = (
            table.tap_changer_type.isna() | table.tap_changer_type.isin(["", "nan", "None"])
            if "tap_changer_type" in table
            else True
        )
        if len(ignored := table.index[untyped & ((table.tap_pos - table.tap_neutral).abs() > 0)]):
            notes.append(
                f"pandapower ignores the tap position of {element} {shorten(list(ignored), 5)}: tap_changer_type is empty."
            )
    return notes


def _simplified(net: Any) -> list[str]:
    def running(*elements: str) -> int:
        return sum(int(net[element].in_service.sum()) for element in elements)

    notes = []
    if count := running("asymmetric_load", "asymmetric_sgen"):
        notes.append(f"{count} asymmetric loads and generators are treated as balanced: their three phases are summed.")
    if count := running("asymmetric_load", "asymmetric_sgen", "motor", "ward", "xward"):
        notes.append(f"{count} asymmetric units, motors and wards keep their stored power, and do not count as loads.")
    if count := int((net.gen.in_service & ~net.gen.slack.eq(True)).sum()):
        notes.append(f"{count} generators hold their voltage, whatever reactive power that takes.")
    idle = {
        element: int((~net[element].in_service).sum())
        for element in ("bus", *BRANCH_ELEMENTS, *UNIT_ELEMENTS, "ext_grid")
    }
    if any(idle.values()):
        notes.append(
            f"Out of service: {', '.join(f'{count} {element} rows' for element, count in idle.items() if count)}."
        )
    return notes


def _isolate_voltage_dependent_loads(net: Any) -> list[str]:
    """Move such loads to auxiliary buses, one for each bus and set of shares.

    pandapower averages the shares of a bus's loads and applies them to its net injection, generators included. Moving
    the loads, not the other units, keeps that right when their profiles differ and when bids are added at the bus.
    """
    net.load[ZIP_COLUMNS] = net.load[ZIP_COLUMNS].fillna(0.0)
    dependent = net.load[net.load[ZIP_COLUMNS].ne(0).any(axis=1)]
    if dependent.empty:
        return []
    net.bus["home_bus"] = np.nan
    groups = dependent.assign(mva=np.hypot(dependent.p_mw, dependent.q_mvar)).groupby(["bus", *ZIP_COLUMNS])
    homes, size_mva = groups.bus.first().to_numpy(), np.maximum(groups.mva.sum().to_numpy(), 1.0)
    names = [f"loads of bus {bus}" for bus in homes]
    auxiliary = pp.create_buses(
        net, len(homes), net.bus.vn_kv[homes].to_numpy(), name=names, min_vm_pu=0.0, max_vm_pu=2.0
    )
    net.bus.loc[auxiliary, "home_bus"] = homes
    pp.create_impedances(net, homes, auxiliary, rft_pu=0.0, xft_pu=AUXILIARY_REACTANCE_PU, sn_mva=size_mva)
    net.load.loc[dependent.index, "bus"] = np.asarray(auxiliary, net.load.bus.dtype)[groups.ngroup()]
    net.user_pf_options = {"max_iteration": MAX_ITERATIONS}
    return [
        f"{len(dependent)} voltage-dependent loads sit on auxiliary buses, so that their shares apply to them alone."
    ]
