"""The script that one writes without flexcosim: `runpp`, a freshly built cvxpy LP, and `runpp` again, at each step.

It is written to be quick: the grid's matrices are made once, and the LP is stated in vectors. It does less than a
run: it has one kind of bid, no region, no settlement and no stored results, and does not clear again if a limit is broken.

Usage: python benchmarks/todays_script.py STEPS
"""

import sys

import cvxpy as cp
import networkx as nx
import numpy as np
import pandapower as pp
import simbench
from pandapower.topology import create_nxgraph

FIRST_STEP = 206 * 96 - 4  # 25 July 2016, 00:00
CURTAILMENT_EUR_PER_MWH = 30.0 + 50.0


def rise_per_mw(net: pp.pandapowerNet) -> np.ndarray:
    """LinDistFlow: by bus and generator, the resistance that their paths to the substation share."""
    graph = create_nxgraph(net, calc_branch_impedances=True, branch_impedance_unit="pu", multi=False)
    paths = nx.shortest_path(graph, net.ext_grid.bus.iloc[0])
    edges = {frozenset(edge): k for k, edge in enumerate(graph.edges)}
    passes = np.zeros((len(net.bus), len(edges)))
    for row, bus in enumerate(net.bus.index):
        passes[row, [edges[frozenset(edge)] for edge in nx.utils.pairwise(paths.get(bus, []))]] = 1.0
    resistance = np.array([graph.edges[edge]["r_pu"] for edge in graph.edges]) / net.sn_mva
    return (passes * resistance) @ passes[net.bus.index.get_indexer(net.sgen.bus)].T


def main(steps: int) -> None:
    net = simbench.get_simbench_net("1-MV-rural--2-sw")
    profiles = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    profiles = {key: table.to_numpy() for key, table in profiles.items() if table.shape[1]}
    rise = rise_per_mw(net)
    most_pu = net.bus.max_vm_pu.to_numpy()
    secure = 0
    for step in range(FIRST_STEP, FIRST_STEP + steps):
        for (element, column), values in profiles.items():
            net[element][column] = values[step]
        pp.runpp(net, numba=False)
        output = np.maximum(net.sgen.p_mw.to_numpy(), 0.0)
        curtailed = cp.Variable(len(output), nonneg=True)
        constraints = [curtailed <= output, net.res_bus.vm_pu.to_numpy() - rise @ curtailed <= most_pu]
        cp.Problem(cp.Minimize(CURTAILMENT_EUR_PER_MWH * cp.sum(curtailed)), constraints).solve(cp.HIGHS)
        net.sgen["p_mw"] = output - (0.0 if curtailed.value is None else curtailed.value)
        pp.runpp(net, numba=False)
        secure += bool((net.res_bus.vm_pu.to_numpy() <= most_pu + 1e-4).all())
    print(f"{secure} of {steps} steps keep the upper voltage limits")


if __name__ == "__main__":
    main(int(sys.argv[1]))
