"""What a net needs for pandapower's `runpp_3ph` to solve it rightly."""

import re
from typing import Any

import numpy as np
import pandas as pd

from network.errors import shorten
from network.phases import ALL_PHASES, PHASE, PHASES, spelled
from network.runpp_options import LINES_BY_POWER
from network.switches import rated_switches

UNEQUAL_MVA = 1e-9
PHASED_ELEMENTS = ("load", "sgen", "storage")
ASYMMETRIC_ELEMENTS = ("asymmetric_load", "asymmetric_sgen")
# By element and column: the column of which the typical value is a multiple, if any, and that multiple or the value.
TYPICAL: dict[str, dict[str, tuple[str | None, Any]]] = {
    "line": {
        "r0_ohm_per_km": ("r_ohm_per_km", 4.0),  # a neutral like the phase conductors, and no return through earth
        "x0_ohm_per_km": ("x_ohm_per_km", 4.0),
        "c0_nf_per_km": ("c_nf_per_km", 1.0),
    },
    "trafo": {
        "vector_group": (None, "Dyn"),
        "vk0_percent": ("vk_percent", 1.0),
        "vkr0_percent": ("vkr_percent", 1.0),
        "mag0_percent": (None, 1e8),
        "mag0_rx": (None, 0.0),
        "si0_hv_partial": (None, 0.9),
    },
    "ext_grid": {
        "s_sc_max_mva": (None, 1000.0),
        "rx_max": (None, 0.1),
        "x0x_max": (None, 1.0),
        "r0x0_max": (None, 0.1),
    },
}


def phases_of(table: pd.DataFrame) -> pd.Series:
    """As they are written, which `obstacles` checks."""
    column = next((name for name in (PHASE, PHASE.title(), PHASE.upper()) if name in table), None)
    stated = table[column].astype(object) if column else pd.Series(None, table.index, dtype=object)
    return stated.map(lambda cell: "" if pd.isna(cell) else spelled(str(cell))).replace("", ALL_PHASES)


def set_phase(net: Any, element: str, indices: Any, phase: Any) -> None:
    table = net[element]
    table[PHASE] = phases_of(table)
    table.loc[indices, PHASE] = phase


def asymmetric_power(rows: pd.DataFrame) -> np.ndarray:
    """By phase and row, in MVA."""
    power = [rows[f"p_{phase}_mw"].astype(float) + 1j * rows[f"q_{phase}_mvar"].astype(float) for phase in PHASES]
    return np.nan_to_num(np.array(power)) * rows.scaling.to_numpy(float)


def count_unequal(net: Any) -> int:
    """How many loads, generators and storage units have unequal phases."""
    count = 0
    for element in ASYMMETRIC_ELEMENTS:
        power = asymmetric_power(net[element][net[element].in_service])
        count += int((np.abs(power - power[0]).max(axis=0) > UNEQUAL_MVA).sum())
    for element in PHASED_ELEMENTS:
        count += int((phases_of(net[element][net[element].in_service]) != ALL_PHASES).sum())
    return count


def _is_missing(table: pd.DataFrame, column: str) -> pd.Series:
    if column not in table:
        return pd.Series(True, table.index)
    return table[column].isna() | table[column].astype(str).isin(["", "nan", "None"])


def missing_data(net: Any) -> list[str]:
    """The zero-sequence columns that some element in service lacks."""
    return [
        f"{element}.{column}"
        for element, columns in TYPICAL.items()
        for column in columns
        if (_is_missing(net[element], column) & net[element].in_service).any()
    ]


def fill_typical_values(net: Any) -> list[str]:
    """In place. Returns what was assumed."""
    notes = []
    for element, columns in TYPICAL.items():
        table = net[element]
        taken = []
        for column, (like, value) in columns.items():
            is_missing = _is_missing(table, column)
            typical = pd.Series(value, table.index) if like is None else value * table[like]
            table[column] = typical.where(is_missing, table.get(column)).astype(typical.dtype)
            if (is_missing & table.in_service).any():
                taken.append(
                    f"{column} = {value if isinstance(value, str) else f'{value:g}'}{f' x {like}' if like else ''}"
                )
        if taken:
            notes.append(
                f"Typical values fill the gaps in the zero-sequence data of the {element} table: {', '.join(taken)}."
            )
    # pandapower takes the phase shift from shift_degree, and refuses a group that names it.
    net.trafo["vector_group"] = net.trafo.vector_group.map(_windings)
    return notes


def drop_idle_branches(net: Any) -> None:
    """In place. `runpp_3ph` fails on a line that ends at a bus out of service, and on any row of `impedance`."""
    net.line["in_service"] &= (
        net.bus.in_service[net.line.from_bus].to_numpy() & net.bus.in_service[net.line.to_bus].to_numpy()
    )
    net["impedance"] = net.impedance[net.impedance.in_service]


def _windings(vector_group: Any) -> str:
    return re.sub(r"\d+$", "", str(vector_group).strip())


def obstacles(net: Any) -> list[str]:
    """Why `runpp_3ph` cannot solve this prepared net, or would solve it wrongly. Each sentence has its remedy."""
    live = {
        name: table[table.in_service] for name, table in net.items() if "in_service" in getattr(table, "columns", ())
    }
    trafos = live["trafo"][~_is_missing(live["trafo"], "vector_group")]
    groups = trafos.get("vector_group", pd.Series(dtype=object)).map(_windings).astype(str).str.lower()
    lines = live["line"].reindex(columns=["r0_ohm_per_km", "x0_ohm_per_km"])
    loads = live["load"]
    is_voltage_dependent = loads.filter(like="const_").fillna(0).ne(0).any(axis=1)
    is_voltage_dependent &= net.user_pf_options.get("voltage_depend_loads", True)
    own_impedances = live["impedance"].index if not is_voltage_dependent.any() else []
    couplers = net.switch[(net.switch.et == "b") & net.switch.closed & (net.switch.z_ohm > 0)]
    found = [
        ("gen", live["gen"].index, "runpp_3ph cannot hold a generator's voltage. Replace it by an sgen or an ext_grid"),
        ("trafo3w", live["trafo3w"].index, "runpp_3ph has no three-winding transformer. Use two-winding ones"),
        (
            "line",
            lines.index[lines.eq(0).all(axis=1)],
            "its r0_ohm_per_km and x0_ohm_per_km are 0. State them, or empty them",
        ),
        ("xward", live["xward"].index, "runpp_3ph has no extended ward. Use a ward"),
        ("impedance", own_impedances, "runpp_3ph gives an impedance no result. Use a line"),
        (
            "load",
            loads.index[is_voltage_dependent],
            "runpp_3ph takes a voltage-dependent load as constant power. Make it so",
        ),
        (
            "switch",
            couplers.index.union(rated_switches(net).index),
            "runpp_3ph gives a switch no current. Clear z_ohm and in_ka",
        ),
        (
            "trafo",
            groups.index[groups == "yzn"],
            "runpp_3ph's result for Yzn depends on net.sn_mva. Call it Dyn, with the zigzag's own vk0_percent and vkr0_percent",
        ),
        (
            "trafo",
            groups.index[~groups.isin(["dyn", "ynyn", "yzn"])],
            "runpp_3ph solves only the vector groups Dyn and YNyn",
        ),
        *(
            (
                element,
                live[element].index[live[element].type == "delta"],
                "connections in delta are not followed. Use wye",
            )
            for element in ("load", "sgen", *ASYMMETRIC_ELEMENTS)
        ),
        *(
            (
                element,
                live[element].index[~phases_of(live[element]).isin([*PHASES, ALL_PHASES])],
                "its phase must be a, b, c or abc",
            )
            for element in PHASED_ELEMENTS
        ),
    ]
    sentences = [f"{element} {shorten(list(rows), 5)}: {reason}." for element, rows, reason in found if len(rows)]
    options = net.user_pf_options
    unknown = [name for name in ("tdpf", "distributed_slack", "consider_line_temperature") if options.get(name)]
    unknown += ["trafo_model"] * (options.get("trafo_model") == "pi")
    unknown += ["trafo_loading"] * (
        options.get("trafo_loading") == "power" and len(net.trafo) > 1
    )  # it mixes up their ratings
    unknown += ["calculate_voltage_angles"] * (options.get("calculate_voltage_angles") is False)
    sentences += ["runpp_3ph rates lines by their current. Leave out limits.ratings."] * bool(net.get(LINES_BY_POWER))
    return sentences + [f"runpp_3ph cannot follow the stored power flow option {name}. Remove it." for name in unknown]
