"""Turn a net as it was read into the net that is simulated, and say what was assumed on the way."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from network.errors import naming_source, refuse, shorten
from network.internals import UNIT_ELEMENTS
from network.reactive_curves import CURVE_ELEMENTS, curve_faults, scale_curve, units_with_curves
from network.runpp_options import MAX_ITERATIONS, PowerFlowOptions, keep_usable_options, option_faults, rate_by_power
from network.sources.controllers import drop_controllers, take_unrun_caveats
from network.stated_limits import BRANCH_ELEMENTS, NO_VOLTAGE_LIMITS, fill_limits
from network.switches import give_couplers_an_impedance
from network.tap_tables import separate_tap_tables, tap_table_faults
from network.text import refuse_above
from network.unit_limits import P_COLUMNS, Q_COLUMNS

ZIP_COLUMNS = ["const_z_p_percent", "const_i_p_percent", "const_z_q_percent", "const_i_q_percent"]
UNSUPPORTED = ("dcline", "svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar", "line_dc")
NEEDED_NUMBERS = ["p_mw", "q_mvar", "scaling", "r_ohm_per_km", "x_ohm_per_km", "length_km", "df", "parallel", "vm_pu"]
UNLIMITED_GENERATORS = "generators hold their voltage, whatever reactive power that takes."
MAX_BUSES = 100_000
AUXILIARY_REACTANCE_PU = 1e-5


def prepare(source: Any, name: str, limits: Mapping[str, Any] | None = None) -> tuple[Any, list[str]]:
    """A copy with `scaling` 1, every limit filled in and voltage-dependent loads set apart; and the assumptions.

    `limits` replaces the net's own `min_vm_pu`, `max_vm_pu` or `max_loading_percent`. Its `ratings` may be "mva".
    """
    _check(source, name)
    net = copy.deepcopy(source)
    refuse(name, [*curve_faults(net), *tap_table_faults(net)])
    net.pop("profiles", None)
    notes = list(net.pop("assumptions", []))
    drop_controllers(net)
    if unrun := take_unrun_caveats(net):
        net["caveats"] = [*net.get("caveats", ()), *unrun]
    separate_tap_tables(net)
    notes += keep_usable_options(net)
    if (limits or {}).get("ratings") == "mva":
        rate_by_power(net)
    notes += fill_limits(net, limits or {})
    notes += _apply_scaling(net)
    notes += _simplified(net)
    if len(crossed := net.bus.index[net.bus.min_vm_pu > net.bus.max_vm_pu]):
        refuse(name, [f"bus {shorten(list(crossed), 5)}: min_vm_pu is above max_vm_pu. Correct the limits."])
    return net, notes + give_couplers_an_impedance(net) + _isolate_voltage_dependent_loads(net)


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
        for column in table.columns.intersection(NEEDED_NUMBERS):
            if len(empty := table.index[table[column].isna() & table.in_service]):
                faults.append(f"{element} {shorten(list(empty), 5)}: {column} is empty. Give it a number.")
    faults += option_faults(net.user_pf_options) or _temperature_faults(net)
    refuse(name, faults)


def _temperature_faults(net: Any) -> list[str]:
    if not net.user_pf_options.get("consider_line_temperature"):
        return []
    temperature = net.line.reindex(columns=["temperature_degree_celsius"]).temperature_degree_celsius
    if not len(empty := net.line.index[temperature.isna() & net.line.in_service]):
        return []
    return [
        f"line {shorten(list(empty), 5)}: temperature_degree_celsius is empty, and the stored option "
        "consider_line_temperature needs it. Give it a number."
    ]


def _apply_scaling(net: Any) -> list[str]:
    notes = []
    for element in UNIT_ELEMENTS:
        table = net[element]
        if scaled := int((table.scaling != 1).sum()):
            zero = int((table.scaling == 0).sum())
            notes.append(f"`scaling` is applied to {scaled} {element} rows" + (f", {zero} of them 0." if zero else "."))
            notes[-1] += f" A scenario's scaling.{element} = 1 restores their stored power." if zero else ""
        if element in CURVE_ELEMENTS:
            _scale_enforced_limits(net, element)
        for column in table.columns.intersection(["p_mw", "q_mvar"]):
            table[column] = (table[column] * table.scaling).astype(float).fillna(0.0)
        table["scaling"] = 1.0
    return notes


def _scale_enforced_limits(net: Any, element: str) -> None:
    """pandapower applies a unit's limits and its curve first, and `scaling` after. A gen's reactive power has none."""
    table = net[element]
    options = PowerFlowOptions.of(net)
    q_scaling = table.scaling if element == "sgen" else pd.Series(1.0, table.index)
    for is_enforced, columns, scaling in (
        (options.enforces_p_limits, P_COLUMNS, table.scaling),
        (options.enforces_q_limits, Q_COLUMNS, q_scaling),
    ):
        for column in table.columns.intersection(columns) if is_enforced else ():
            table[column] *= scaling
    for index in units_with_curves(net, element).query("scaling != 1 and scaling > 0").index:
        if options.enforces_q_limits:
            scale_curve(net, element, index, table.scaling[index], q_scaling[index])


def _simplified(net: Any) -> list[str]:
    def running(*elements: str) -> int:
        return sum(int(net[element].in_service.sum()) for element in elements)

    notes = []
    if count := running("asymmetric_load", "asymmetric_sgen", "motor", "ward", "xward"):
        notes.append(f"{count} asymmetric units, motors and wards keep their stored power, and do not count as loads.")
    count = int((net.gen.in_service & ~net.gen.slack.eq(True)).sum())
    if count and not PowerFlowOptions.of(net).enforces_q_limits:
        notes.append(f"{count} {UNLIMITED_GENERATORS}")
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
    dependent = net.load[net.load[ZIP_COLUMNS].ne(0).any(axis=1) & net.load.bus.isin(own_buses(net))]
    dependent = dependent[dependent.in_service]
    if dependent.empty or not net.user_pf_options.get("voltage_depend_loads", True):
        return []
    net.bus["home_bus"] = net.bus.get("home_bus", np.nan)
    groups = dependent.assign(mva=np.hypot(dependent.p_mw, dependent.q_mvar)).groupby(["bus", *ZIP_COLUMNS])
    homes = groups.bus.first().to_numpy()
    size_mva = np.maximum(groups.mva.sum().to_numpy(), 1.0)
    names = [f"loads of bus {bus}" for bus in homes]
    auxiliary = pp.create_buses(net, len(homes), net.bus.vn_kv[homes].to_numpy(), name=names, **NO_VOLTAGE_LIMITS)
    net.bus.loc[auxiliary, "home_bus"] = homes
    pp.create_impedances(net, homes, auxiliary, rft_pu=0.0, xft_pu=AUXILIARY_REACTANCE_PU, sn_mva=size_mva)
    net.load.loc[dependent.index, "bus"] = np.asarray(auxiliary, net.load.bus.dtype)[groups.ngroup()]
    net.user_pf_options["max_iteration"] = max(MAX_ITERATIONS, net.user_pf_options.get("max_iteration", 0))
    return [
        f"{len(dependent)} voltage-dependent loads sit on auxiliary buses, so that their shares apply to them alone."
    ]
