"""Balanced equivalents of the IEEE PES 34- and 123-bus test feeders, with the tap changers of Quijano et al. (2017).

The tables in data/ derive from the IEEE PES Test Feeder Working Group's data: an impedance is the mean self impedance
less the mean mutual one, and loads are summed over the phases.
"""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from network.errors import InputError
from network.stated_limits import UNRATED_KA

DATA = Path(__file__).parent / "data"
LIMITS = {"min_vm_pu": 0.95, "max_vm_pu": 1.05}
NEARLY_IDEAL_PU = 1e-4  # reactance on 1 MVA
REGULATOR_MVA = 100.0  # never a limit
UNRATED_PERCENT = 1000.0  # the published 34-bus case itself overloads its inner transformer
EUROPEAN = "european-lv"
HOUSE_MW = 0.001  # the published base, which the load shapes multiply
HOUSE_POWER_FACTOR = 0.95
SECONDARY_OFFSET = 1000  # the tables' bus 814r is bus 1814
TAP_CHANGER = {"tap_min": -4, "tap_max": 4, "tap_step_percent": 1.25}
REGULATOR = {"tap_min": -16, "tap_max": 16, "tap_step_percent": 0.625}


@dataclass(frozen=True)
class Feeder:
    tables: str
    source: str  # the bus that is held at 1 pu
    substation_mva: float
    regulated: tuple[str, ...]  # the buses with the paper's regulators
    added: tuple[tuple[str, str, float], ...]  # the paper's devices that the tables lack: from, to and ratio
    has_one_voltage: bool = False


_IEEE_34 = Feeder("34", "0", 2.5, ("814", "852"), (("0", "800", 1.05),))
FEEDERS = {
    "34": _IEEE_34,
    "34-single-voltage": replace(_IEEE_34, has_one_voltage=True),
    "123": Feeder("123", "150", 5.0, ("18", "160"), (("18", "18r", 1.0),)),
}


def _european_feeder() -> Any:
    """pandapower's copy of the European low-voltage test feeder. Each house is a load on its phase, so it takes a profile."""
    from pandapower.networks import ieee_european_lv_asymmetric

    net = ieee_european_lv_asymmetric()
    houses = net.asymmetric_load
    phases = houses[["p_a_mw", "p_b_mw", "p_c_mw"]].abs().idxmax(axis=1).str[2].to_numpy()
    q_mvar = HOUSE_MW * np.tan(np.arccos(HOUSE_POWER_FACTOR))
    pp.create_loads(
        net, houses.bus.to_numpy(), HOUSE_MW, q_mvar, name=houses.name.to_numpy(), phase=phases.astype(object)
    )
    net["asymmetric_load"] = houses.iloc[:0]
    return net


def ieee_feeder(name: str) -> Any:
    if name == EUROPEAN:
        return _european_feeder()
    if name not in FEEDERS:
        known = ", ".join(f"ieee:{one}" for one in FEEDERS)
        raise InputError(f"there is no IEEE feeder '{name}'. Choose {known} or ieee:{EUROPEAN}.")
    feeder = FEEDERS[name]
    net = pp.create_empty_network(name=f"IEEE {feeder.tables}-bus feeder", f_hz=60.0)
    branches = _branches(feeder)
    kv = dict(zip(branches.to_bus, branches.vn_to_kv, strict=True)) | {feeder.source: branches.vn_from_kv.iloc[0]}
    buses = sorted(kv, key=_bus)
    pp.create_buses(net, len(buses), [kv[bus] for bus in buses], [_bus(bus) for bus in buses], buses, **LIMITS)
    pp.create_ext_grid(net, _bus(feeder.source))

    lines = branches[branches.kind == "line"]
    per_km = (lines[column].to_numpy() / lines.length_km.to_numpy() for column in ("r_ohm", "x_ohm", "c_nf"))
    ends = lines.from_bus.map(_bus).to_numpy(), lines.to_bus.map(_bus).to_numpy()
    pp.create_lines_from_parameters(net, *ends, lines.length_km.to_numpy(), *per_km, UNRATED_KA)
    for row in branches[branches.kind != "line"].itertuples():
        if row.kind == "switch":
            pp.create_switch(net, _bus(row.from_bus), _bus(row.to_bus), "b", closed=bool(row.closed))
        else:
            _add_transformer(net, row, feeder)

    loads = pd.read_csv(DATA / f"ieee{feeder.tables}_loads.csv")
    drawing = loads[loads.p_kw > 0]
    pp.create_loads(net, drawing.bus.to_numpy(), drawing.p_kw.to_numpy() / 1000, drawing.q_kvar.to_numpy() / 1000)
    for row in loads[loads.cap_kvar > 0].itertuples():
        pp.create_shunt(net, row.bus, -row.cap_kvar / 1000)
    net["assumptions"] = [
        "This is a balanced equivalent of the IEEE PES test feeder. One-phase laterals keep their self impedance, which "
        "understates their drop. Taps are stored as the mean of the published phases. A regulator's far side is its "
        f"bus plus {SECONDARY_OFFSET}. The substation's tap changer and rating, and the voltage limits, are Quijano et al.'s. "
        "As there, nothing else has a loading limit."
    ]
    if feeder.has_one_voltage:
        net["assumptions"].append(
            "A closed switch replaces the in-line transformer, and the line behind it has the feeder's voltage. "
            "That is our reading of Quijano et al., who name only that voltage."
        )
    return net


def _bus(label: str) -> int:
    return int(label) if label.isdigit() else int(label[:-1]) + SECONDARY_OFFSET


def _branches(feeder: Feeder) -> pd.DataFrame:
    branches = pd.read_csv(DATA / f"ieee{feeder.tables}_lines.csv", dtype={"from_bus": str, "to_bus": str})
    kv = branches.vn_from_kv.iloc[0]
    if feeder.has_one_voltage:
        branches = branches.assign(kind=branches.kind.replace("transformer", "switch"), vn_from_kv=kv, vn_to_kv=kv)
    for one, other, ratio in feeder.added:
        branches["from_bus"] = branches.from_bus.replace(one, other)
        device = {"from_bus": one, "to_bus": other, "kind": "regulator", "vn_from_kv": kv, "vn_to_kv": kv}
        branches = pd.concat([pd.DataFrame([device | {"ratio": ratio}]), branches], ignore_index=True)
    return branches


def _add_transformer(net: Any, row: Any, feeder: Feeder) -> None:
    if row.kind == "transformer":
        sn_mva = row.sn_kva / 1000
        options = dict[str, Any](max_loading_percent=UNRATED_PERCENT)
        z_pu = complex(row.r_ohm, row.x_ohm) / row.vn_from_kv**2
    else:
        at_source = row.from_bus == feeder.source
        sn_mva = feeder.substation_mva if at_source else REGULATOR_MVA
        z_pu = 1j * NEARLY_IDEAL_PU
        options = dict(TAP_CHANGER if at_source else REGULATOR, max_loading_percent=100.0)
        options["tap_pos"] = float(np.round(100 * (row.ratio - 1) / options["tap_step_percent"], 3))
        options |= {"tap_side": "lv", "tap_neutral": 0, "tap_changer_type": "Ratio"}
        options["oltc"] = at_source or row.from_bus in feeder.regulated
    pp.create_transformer_from_parameters(
        net,
        *(_bus(row.from_bus), _bus(row.to_bus), sn_mva, row.vn_from_kv, row.vn_to_kv),
        vkr_percent=100 * z_pu.real * sn_mva,
        vk_percent=100 * abs(z_pu) * sn_mva,
        pfe_kw=0.0,
        i0_percent=0.0,
        name=f"{row.kind} {row.from_bus}",
        **options,
    )
