"""pandapower's own time series on the rural grid, with numba. It only simulates: no bids, no clearing, no settlement.

A `ConstControl` sets each profile, and an `OutputWriter` keeps the results in memory. The script prints the seconds of
a step, without start-up and without numba's compiling: first if it logs voltages, loadings and the exchange, as a run
does; then without the exchange, which lets pandapower skip its result tables and compute all loadings at the end.

Usage: python benchmarks/time_series.py STEPS
"""

import sys
import time
from importlib.util import find_spec

import simbench
from pandapower.control import ConstControl
from pandapower.timeseries import DFData, OutputWriter, run_timeseries

FIRST_STEP = 206 * 96 - 4  # 25 July 2016, 00:00
EXCHANGE = [("res_ext_grid", "p_mw"), ("res_ext_grid", "q_mvar")]
STATE = [("res_bus", "vm_pu"), ("res_line", "loading_percent"), ("res_trafo", "loading_percent")]


def seconds_per_step(steps: int) -> tuple[float, float]:
    net = simbench.get_simbench_net("1-MV-rural--2-sw")
    for (element, column), table in simbench.get_absolute_values(net, profiles_instead_of_study_cases=True).items():
        if table.shape[1]:
            ConstControl(net, element, column, table.columns, profile_name=table.columns, data_source=DFData(table))

    def simulate(count: int, logged: list[tuple[str, str]]) -> float:
        time_steps = range(FIRST_STEP, FIRST_STEP + count)
        OutputWriter(net, time_steps, output_path=None, log_variables=list(logged))
        started = time.perf_counter()
        run_timeseries(net, time_steps, verbose=False, numba=True)
        return (time.perf_counter() - started) / count

    for logged in (STATE + EXCHANGE, STATE):  # numba compiles
        simulate(4, logged)
    return simulate(steps, STATE + EXCHANGE), simulate(steps, STATE)


if __name__ == "__main__":
    if not find_spec("numba"):
        raise SystemExit("This needs numba: pip install 'flexcosim[benchmarks]'")
    print(*seconds_per_step(int(sys.argv[1])))
