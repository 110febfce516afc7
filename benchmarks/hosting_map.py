"""Time the hosting map beside bisection on `runpp`, and compare their answers.

Usage: python benchmarks/hosting_map.py

The grid is SimBench's rural one of today, over a day of quarter hours. The bisection is the thrifty kind: it tries each
step once at the least capacity so far, and bisects only in a step that fails. It runs for some buses, and is scaled up.
"""

import copy
import logging
import time
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandapower as pp

import cosim
from cosim.results.verify import apply_setpoints

DAY = {
    "grid": "simbench:1-MV-rural--0-sw",
    "time": {"start": "2016-05-20T00:00", "timezone": "Europe/Berlin", "steps": 96},
    "limits": {"min_vm_pu": 0.94, "max_vm_pu": 1.08},
    "market": {"model": "none"},
    "tso": {"region_every_minutes": 0},
}
BUSES = (2, 15, 40, 68, 96)
MOST_MW = 128.0
PRECISION = 0.005


def keeps_limits(net: Any, unit: int, p_mw: float) -> bool:
    net.sgen.at[unit, "p_mw"] = p_mw
    try:
        pp.runpp(net, numba=bool(find_spec("numba")))
    except pp.LoadflowNotConverged:
        return False
    loading = max(net.res_line.loading_percent.max(), net.res_trafo.loading_percent.max())
    return bool(net.res_bus.vm_pu.between(net.bus.min_vm_pu, net.bus.max_vm_pu).all() and loading <= 100)


def by_bisection(day: cosim.Results, bus: int, sign: float) -> float:
    net = copy.deepcopy(day.net)
    unit = pp.create_sgen(net, bus, 0.0)
    least_mw = MOST_MW
    for _, setpoints in day.setpoints.groupby("time"):
        apply_setpoints(net, setpoints)
        if not keeps_limits(net, unit, sign * least_mw):
            low = 0.0
            while least_mw - low > PRECISION * least_mw:
                middle = (low + least_mw) / 2
                low, least_mw = (middle, least_mw) if keeps_limits(net, unit, sign * middle) else (low, middle)
            least_mw = low
    return least_mw


def main() -> None:
    logging.getLogger("pandapower").setLevel(logging.CRITICAL)
    day = cosim.run(DAY)
    assert day.steps.secure.all(), "a plain bisection needs a secure day"
    started = time.perf_counter()
    table = cosim.hosting_map(DAY).hosting_map.set_index("bus")
    ours = time.perf_counter() - started
    started = time.perf_counter()
    found = [[by_bisection(day, bus, sign) for sign in (1, -1)] for bus in BUSES]
    theirs = (time.perf_counter() - started) * len(table) / len(BUSES)
    gap = np.abs(table.loc[list(BUSES), ["generation_mw", "load_mw"]].to_numpy() / found - 1).max()
    print(
        f"{len(table)} buses: the map takes {ours:.1f} s, and bisection {theirs:.0f} s or {theirs / ours:.0f} times that."
    )
    print(f"They differ by up to {gap:.2%}, and the bisection is precise to {PRECISION:.1%}.")


if __name__ == "__main__":
    main()
