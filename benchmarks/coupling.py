"""Time one `aggregated` clearing against the number of feeders, beside the `common` one.

Usage: python benchmarks/coupling.py

Each feeder is Baran and Wu's, with a bid in each direction at every fourth bus. They hang on a 110 kV ring of ten buses,
whose first line is rated at 80 % of its flow. All operators run in one process, so the DSOs clear one after another.
"""

import logging
import time
from typing import Any

import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd

import cosim

FEEDERS = (3, 10, 20, 30)
RING = 10


def add_feeder(net: Any, zone: str, host: int) -> list[int]:
    feeder = pandapower.networks.case33bw()
    buses = pp.create_buses(net, len(feeder.bus), 12.66, zone=zone, min_vm_pu=0.92, max_vm_pu=1.05)
    pp.create_transformer_from_parameters(net, host, buses[0], 16.0, 110.0, 12.66, 0.5, 8.0, 0.0, 0.0)
    lines = feeder.line[feeder.line.in_service]
    ends = buses[lines.from_bus], buses[lines.to_bus]
    pp.create_lines_from_parameters(
        net, *ends, 1.0, lines.r_ohm_per_km.to_numpy(), lines.x_ohm_per_km.to_numpy(), 0.0, 0.4
    )
    pp.create_loads(net, buses[feeder.load.bus], feeder.load.p_mw.to_numpy(), feeder.load.q_mvar.to_numpy())
    return buses.tolist()


def case(feeders: int) -> tuple[Any, pd.DataFrame]:
    random = np.random.default_rng(0)
    net = pp.create_empty_network()
    pp.create_buses(net, RING, 110.0, zone="tso", min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0, 1.03)
    pp.create_lines_from_parameters(net, range(RING), np.roll(range(RING), -1), 3.0, 0.1, 0.4, 9.0, 1.0)
    bids = [(0, "down", 100.0, 10.0), (1, "up", 100.0, 200.0)]
    for k in range(feeders):
        for bus in add_feeder(net, f"dso-{k}", 1 + k % (RING - 1))[4::4]:
            bids += [(bus, "up", 0.3, random.uniform(40, 120)), (bus, "down", 0.1, random.uniform(0, 25))]
    pp.runpp(net, numba=False)
    net.line.loc[0, "max_i_ka"] = 0.8 * net.res_line.i_ka[0]
    table = pd.DataFrame(bids, columns=["bus", "direction", "quantity_mw", "price_eur_per_mwh"])
    return net, table.assign(bid=[f"bid-{k}" for k in table.index])


def main() -> None:
    logging.getLogger("pandapower").setLevel(logging.CRITICAL)
    cosim.clear(*case(1), coordination="aggregated")  # so that no timing holds an import
    print("Feeders  Buses  Rounds  Numbers  Secure  Above common  Seconds  Per feeder  Common, seconds")
    for feeders in FEEDERS:
        net, bids = case(feeders)
        steps = []
        seconds = []
        for scheme in ("aggregated", "common"):
            started = time.perf_counter()
            steps += cosim.clear(net, bids, interface="fixed", coordination=scheme).steps.to_dict("records")
            seconds.append(time.perf_counter() - started)
        ours, common = steps
        print(
            f"{feeders:7}{len(net.bus):7}{ours['coordination_rounds']:8.0f}{ours['numbers_exchanged']:9.0f}"
            f"{ours['secure']!s:>8}{ours['total_cost_eur'] / common['total_cost_eur'] - 1:+14.3%}"
            f"{seconds[0]:9.1f}{seconds[0] / feeders:12.2f}{seconds[1]:17.1f}"
        )


if __name__ == "__main__":
    main()
