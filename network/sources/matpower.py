"""MATPOWER case files as pandapower nets.

pandapower's `from_ppc` is not used: it moves a tap at the low-voltage end to the other winding, turns a transformer's
charging into magnetising current, and drops the rating of a branch that joins two voltage levels without a tap.
"""

from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd

from network.errors import refuse, shorten
from network.sources.ids import renumbering_note, replacements
from network.sources.matlab.expressions import Matrix
from network.sources.matpower_costs import add_angle_limits, add_capabilities, add_costs
from network.sources.matpower_files import COLUMNS, COSTS, read_case
from network.sources.ratings import UNRATED

NEGLIGIBLE_PU = 1e-6  # across a smaller impedance, rounding errors can exceed the power flow's tolerance
ASSUMED_KV = 10.0
LARGEST_BUS_NUMBER = 2**53 - 1  # MATLAB rounds larger ones
PQ = 1
PV = 2
REF = 3
NONE = 4
_MAY_BE_UNLIMITED = ["VMAX", "VMIN", "QMAX", "QMIN", "PMAX", "PMIN", "MBASE", "RATE_A", "RATE_B", "RATE_C"]


def read_matpower(path: Path) -> pp.pandapowerNet:
    """A net whose branches are indexed by their row in the file, from 0. Buses keep their numbers where they can."""
    case, unread = read_case(path)
    refuse(str(path), _shape_faults(case))
    bus, gen, branch = (_table(case[name], columns.split()) for name, columns in COLUMNS.items())
    refuse(str(path), _value_faults(bus, gen, branch))
    bus = bus.astype({"BUS_I": np.int64})
    gen = gen.astype({"GEN_BUS": np.int64})
    branch = branch.astype({"F_BUS": np.int64, "T_BUS": np.int64})
    branch["label"] = [f"{one}-{other}" for one, other in zip(branch.F_BUS, branch.T_BUS, strict=True)]

    # Before the net is built, because pandapower cuts an element's bus to 32 bits.
    new_ids = replacements(pd.Index(bus.BUS_I))
    ids = pd.Series([new_ids.get(number, number) for number in bus.BUS_I], bus.BUS_I)
    bus = bus.assign(number=bus.BUS_I, BUS_I=ids.to_numpy()).set_axis(ids.to_numpy())
    gen = gen.assign(GEN_BUS=gen.GEN_BUS.map(ids))
    branch = branch.assign(F_BUS=branch.F_BUS.map(ids), T_BUS=branch.T_BUS.map(ids))

    # MATPOWER drops all that touches an isolated bus. pandapower would keep a line's charging, as at an open end.
    isolated = bus.index[bus.BUS_TYPE == NONE]
    gen.loc[gen.GEN_BUS.isin(isolated), "GEN_STATUS"] = 0
    branch.loc[branch.F_BUS.isin(isolated) | branch.T_BUS.isin(isolated), "BR_STATUS"] = 0

    net = pp.create_empty_network(name=path.stem, sn_mva=float(case["baseMVA"].item()))
    net["assumptions"] = [*_add_buses(net, bus), *_add_generators(net, gen, bus), *_add_branches(net, branch)]
    units = _units_of(gen, bus)
    add_costs(net, case.get(COSTS, np.zeros((0, 0))), units)
    add_capabilities(net, case["gen"], units)
    add_angle_limits(net, case["branch"], branch.F_BUS)
    if new_ids:
        net.bus["original_id"] = bus.number
        net["assumptions"].append(renumbering_note("bus", new_ids))
    if "dcline" in unread:
        net["caveats"] = ["The DC lines are left out, as MATPOWER leaves them out by default."]
    if (branch.RATE_A > 0).any():
        net["ratings_are_mva"] = True
    return net


def _shape_faults(case: dict[str, Matrix]) -> list[str]:
    faults = [
        f"the {name} table has {case[name].shape[1]} columns. Give it at least these: {columns}."
        for name, columns in COLUMNS.items()
        if case[name].shape[1] < len(columns.split())
    ]
    if case["baseMVA"].size != 1 or not 0 < case["baseMVA"].item() < np.inf:
        faults.append("baseMVA is not one positive number. Correct it.")
    return faults


def _table(matrix: Matrix, columns: list[str]) -> pd.DataFrame:
    return pd.DataFrame(matrix[:, : len(columns)], columns=columns).replace([np.inf, -np.inf], np.nan)


def _value_faults(bus: pd.DataFrame, gen: pd.DataFrame, branch: pd.DataFrame) -> list[str]:
    checks = [
        (name, table[column].isna(), f"{column} is not a finite number")
        for name, table in zip(COLUMNS, (bus, gen, branch), strict=True)
        for column in table.columns.difference(_MAY_BE_UNLIMITED)
    ]
    checks += [
        ("bus", (bus.BUS_I < 0) | (bus.BUS_I % 1 > 0), "BUS_I is negative or not a whole number"),
        ("bus", bus.BUS_I > LARGEST_BUS_NUMBER, "BUS_I has more digits than MATLAB keeps"),
        ("bus", bus.BUS_I.duplicated(), "BUS_I repeats an earlier row's"),
        ("bus", ~bus.BUS_TYPE.isin([PQ, PV, REF, NONE]), "BUS_TYPE is not 1, 2, 3 or 4"),
        ("bus", bus.VMIN > bus.VMAX, "VMIN is above VMAX"),
        ("gen", ~gen.GEN_BUS.isin(bus.BUS_I), "GEN_BUS is not in the bus table"),
        ("gen", (gen.VG <= 0) & _holds_voltage(gen, bus), "VG is not positive"),
        ("branch", ~branch.F_BUS.isin(bus.BUS_I), "F_BUS is not in the bus table"),
        ("branch", ~branch.T_BUS.isin(bus.BUS_I), "T_BUS is not in the bus table"),
        ("branch", (branch.TAP < 0) | (branch.RATE_A < 0), "TAP or RATE_A is negative"),
    ]
    faults = [
        f"{name} table, row {shorten(list(wrong.index[wrong] + 1), 5)}: {what}. Correct it."
        for name, wrong, what in checks
        if wrong.any()
    ]
    if not gen.GEN_BUS[gen.GEN_STATUS > 0].isin(bus.BUS_I[bus.BUS_TYPE == REF]).any():
        faults.append("there is no slack. Give the substation's bus BUS_TYPE 3 and a generator in service.")
    return faults


def _holds_voltage(gen: pd.DataFrame, bus: pd.DataFrame) -> pd.Series:
    """Of the running generators at a PV or slack bus, the last sets the voltage, as in MATPOWER."""
    able = (gen.GEN_STATUS > 0) & gen.GEN_BUS.isin(bus.BUS_I[bus.BUS_TYPE.isin([PV, REF])])
    return able & ~gen.GEN_BUS.where(able).duplicated(keep="last")


def _add_buses(net: pp.pandapowerNet, bus: pd.DataFrame) -> list[str]:
    notes = []
    known = bus.BASE_KV > 0
    assumed_kv = bus.BASE_KV[known].mode().iloc[0] if known.any() else ASSUMED_KV
    if not known.all():
        notes.append(
            f"No base voltage is given for bus {shorten(list(bus.number[~known]), 5)}: {assumed_kv:g} kV is assumed. "
            "Powers and per-unit results do not depend on it."
        )
    vn_kv = bus.BASE_KV.where(known, assumed_kv).to_numpy()
    live = bus.BUS_TYPE != NONE
    pp.create_buses(net, len(bus), vn_kv, index=bus.index, name=list(map(str, bus.number)), in_service=live.to_numpy())
    if not live.all():
        notes.append(
            f"Bus {shorten(list(bus.number[~live]), 5)} has BUS_TYPE 4, so it is out of service with all that touches "
            f"it, as in MATPOWER. That leaves out {bus.PD[~live].sum():.4g} MW of load."
        )
    limited = bus.VMAX != 0  # two zeros are a column that was never filled in
    net.bus["min_vm_pu"] = bus.VMIN.where(limited)
    net.bus["max_vm_pu"] = bus.VMAX.where(limited)

    loads = bus[(bus.PD != 0) | (bus.QD != 0)]
    running = live[loads.index].to_numpy()
    pp.create_loads(net, loads.index, loads.PD.to_numpy(), loads.QD.to_numpy(), in_service=running, controllable=False)
    shunts = bus[(bus.GS != 0) | (bus.BS != 0)]
    _add_shunts(net, shunts.index.to_numpy(), (shunts.GS - 1j * shunts.BS).to_numpy())
    if bus.GS[live].any():
        notes.append(
            f"Shunts draw {bus.GS[live].sum():.4g} MW at 1 pu. They stay fixed impedances and do not count as loads."
        )
    return notes


def _add_shunts(net: pp.pandapowerNet, buses: np.ndarray, drawn_mva: np.ndarray, name: str | None = None) -> None:
    """The voltages are given, because pandapower's default aligns the buses' ids with the shunts' own."""
    at = net.bus.loc[buses]
    pp.create_shunts(
        net,
        buses,
        q_mvar=drawn_mva.imag,
        p_mw=drawn_mva.real,
        vn_kv=at.vn_kv.to_numpy(),
        in_service=at.in_service.to_numpy(),
        name=name,
    )


def _add_generators(net: pp.pandapowerNet, gen: pd.DataFrame, bus: pd.DataFrame) -> list[str]:
    def limits(units: pd.DataFrame) -> dict[str, np.ndarray]:
        columns = {"min_p_mw": "PMIN", "max_p_mw": "PMAX", "min_q_mvar": "QMIN", "max_q_mvar": "QMAX"}
        return {ours: units[theirs].to_numpy() for ours, theirs in columns.items()}

    holds = _holds_voltage(gen, bus)
    at_slack = gen.GEN_BUS.map(bus.BUS_TYPE) == REF
    slack = gen[holds & at_slack]
    pv = gen[holds & ~at_slack]
    pq = gen[~holds]
    for unit in slack.itertuples():
        pp.create_ext_grid(net, unit.GEN_BUS, unit.VG, bus.VA[unit.GEN_BUS])
    net.ext_grid = net.ext_grid.assign(controllable=True, **limits(slack))
    # MBASE is a per-unit base and no rating, so it does not become sn_mva.
    pp.create_gens(net, pv.GEN_BUS.to_numpy(), pv.PG.to_numpy(), pv.VG.to_numpy(), controllable=True, **limits(pv))
    power = (pq.PG.to_numpy(), pq.QG.to_numpy())
    running = (pq.GEN_STATUS > 0).to_numpy()
    pp.create_sgens(net, pq.GEN_BUS.to_numpy(), *power, in_service=running, controllable=True, **limits(pq))
    idle = bus.index[bus.BUS_TYPE == REF].difference(slack.GEN_BUS)
    return [f"Bus {bus.number[k]} has BUS_TYPE 3 but no generator in service, so it is no slack." for k in idle]


def _units_of(gen: pd.DataFrame, bus: pd.DataFrame) -> list[tuple[str, int]]:
    """The element and index that `_add_generators` gives each row."""
    at_slack = gen.GEN_BUS.map(bus.BUS_TYPE) == REF
    elements = pd.Series(np.where(_holds_voltage(gen, bus), np.where(at_slack, "ext_grid", "gen"), "sgen"))
    return list(zip(elements, elements.groupby(elements).cumcount().tolist(), strict=True))


def _add_branches(net: pp.pandapowerNet, branch: pd.DataFrame) -> list[str]:
    branch = branch.assign(
        from_kv=branch.F_BUS.map(net.bus.vn_kv),
        to_kv=branch.T_BUS.map(net.bus.vn_kv),
        ratio=branch.TAP.replace(0.0, 1.0),
        rated=branch.RATE_A > 0,
        closed=branch.BR_STATUS != 0,
    )
    is_trafo = (branch.ratio != 1) | (branch.SHIFT != 0) | (branch.from_kv != branch.to_kv)
    is_switch = (np.hypot(branch.BR_R, branch.BR_X) < NEGLIGIBLE_PU) & (branch.BR_B == 0) & ~is_trafo & ~branch.rated
    is_raised = (branch.BR_X.abs() < NEGLIGIBLE_PU) & ~is_switch  # runpp starts from a DC flow, which divides by x
    branch.loc[is_raised, "BR_X"] = NEGLIGIBLE_PU

    _add_lines(net, branch[~is_trafo & ~is_switch])
    _add_transformers(net, branch[is_trafo])
    for tie in branch[is_switch].itertuples():
        pp.create_switch(net, tie.F_BUS, tie.T_BUS, "b", closed=tie.closed, name=tie.label, index=tie.Index)
    changes = (
        (is_switch, "the impedance is almost zero, so it is read as a switch."),
        (is_raised, f"the reactance is almost zero, so {NEGLIGIBLE_PU:g} pu is assumed."),
    )
    return [f"Branch {shorten(list(branch.label[which]), 5)}: {what}" for which, what in changes if which.any()]


def _add_lines(net: pp.pandapowerNet, line: pd.DataFrame) -> None:
    base_ohm = line.from_kv**2 / net.sn_mva
    columns = {
        "from_buses": line.F_BUS,
        "to_buses": line.T_BUS,
        "r_ohm_per_km": line.BR_R * base_ohm,
        "x_ohm_per_km": line.BR_X * base_ohm,
        "c_nf_per_km": line.BR_B / base_ohm / (2 * np.pi * net.f_hz) * 1e9,
        "max_i_ka": (line.RATE_A / line.from_kv / np.sqrt(3)).where(line.rated, UNRATED),
    }
    pp.create_lines_from_parameters(net, length_km=1.0, **_branch_arguments(line, columns))


def _add_transformers(net: pp.pandapowerNet, trafo: pd.DataFrame) -> None:
    """MATPOWER's tap is at the from end, whichever winding that is. It goes into that winding's rated voltage."""
    down = trafo.from_kv >= trafo.to_kv
    tapped_kv = trafo.from_kv * trafo.ratio
    sn_mva = trafo.RATE_A.where(trafo.rated, UNRATED)
    percent = 100 * sn_mva / net.sn_mva
    columns = {
        "hv_buses": trafo.F_BUS.where(down, trafo.T_BUS),
        "lv_buses": trafo.T_BUS.where(down, trafo.F_BUS),
        "vn_hv_kv": tapped_kv.where(down, trafo.to_kv),
        "vn_lv_kv": trafo.to_kv.where(down, tapped_kv),
        "shift_degree": trafo.SHIFT.where(down, -trafo.SHIFT),
        "sn_mva": sn_mva,
        "vkr_percent": trafo.BR_R * percent,
        "vk_percent": np.sign(trafo.BR_X) * np.hypot(trafo.BR_R, trafo.BR_X) * percent,
    }
    pp.create_transformers_from_parameters(net, pfe_kw=0.0, i0_percent=0.0, **_branch_arguments(trafo, columns))
    charged = trafo[(trafo.BR_B != 0) & trafo.closed]  # pandapower's transformers cannot be capacitive
    half_mvar = -charged.BR_B * net.sn_mva / 2
    for buses, q_mvar in ((charged.F_BUS, half_mvar / charged.ratio**2), (charged.T_BUS, half_mvar)):
        _add_shunts(net, buses.to_numpy(), 1j * q_mvar.to_numpy(), "transformer charging")


def _branch_arguments(branch: pd.DataFrame, columns: dict[str, pd.Series]) -> dict[str, np.ndarray]:
    """As arrays, because pandapower aligns a Series by its index only at times."""
    shared = {"index": branch.index, "name": branch.label, "in_service": branch.closed}
    return {name: values.to_numpy() for name, values in (columns | shared).items()}
