"""The planner of reinforcement, against brute force in pandapower."""

import copy
import itertools

import numpy as np
import pandapower as pp
import pytest

from network.model import GridModel
from network.powerflow.security import OperatingPoint
from network.prepare import prepare
from network.reinforcement import annuity_factor, plan_reinforcement
from tests.cosim.operated import substation


def is_secure(net, added):
    net = copy.deepcopy(net)
    for (element, index), systems in added.items():
        net[element].loc[index, "parallel"] += systems
    try:
        pp.runpp(net, numba=False)
    except pp.LoadflowNotConverged:
        return False
    loading = max(net.res_line.loading_percent.max(), net.res_trafo.loading_percent.max())
    return loading <= 100.1 and net.res_bus.vm_pu[1:].between(0.9599, 1.0401).all()


def plan(net):
    grid = GridModel(prepare(net, "net")[0], "net")
    prices = {("line", k): 80_000 * km for k, km in net.line.length_km.items()}
    return plan_reinforcement(grid, [OperatingPoint.of(grid.stored_power())], prices, {}), prices


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 6))])
def test_the_plan_is_secure_has_nothing_to_spare_and_is_near_the_cheapest(seed):
    rng = np.random.default_rng(seed)
    net = substation()
    net.ext_grid["vm_pu"] = 1.01
    net.line["length_km"] = rng.uniform(2, 7, 3)
    pp.create_sgens(net, [2, 3, 4], rng.uniform(3, 4.5, 3))
    added, prices = plan(net)

    def cost(systems):
        return sum(prices[branch] * count for branch, count in systems.items())

    plans = sorted(
        (dict(zip(prices, counts, strict=True)) for counts in itertools.product(range(5), repeat=3)), key=cost
    )
    cheapest = next(systems for systems in plans if is_secure(net, systems))
    assert is_secure(net, added)
    assert not any(is_secure(net, {**added, branch: added[branch] - 1}) for branch in added)
    assert 0 < cost(cheapest) <= cost(added) <= 1.25 * cost(cheapest)


def test_a_state_without_a_power_flow_gets_one():
    net = substation()
    net.bus.loc[1:, "min_vm_pu"] = 0.8
    net.line["length_km"] = [150.0, 0.1, 0.1]
    net.line["c_nf_per_km"] = 0.0
    with pytest.raises(pp.LoadflowNotConverged):
        pp.runpp(net, numba=False)
    added, _ = plan(net)
    assert list(added) == [("line", 0)]
    net.line.loc[0, "parallel"] += added["line", 0]
    pp.runpp(net, numba=False)
    assert net.res_bus.vm_pu.min() > 0.8


def test_nothing_is_built_where_nothing_helps():
    net = substation()
    net.bus.loc[0, "max_vm_pu"] = 1.0
    assert not plan(net)[0]


def test_the_annuity_pays_the_loan_off():
    payment = annuity_factor(5, 40)
    assert sum(payment / 1.05**year for year in range(1, 41)) == pytest.approx(1)
    assert annuity_factor(0, 40) == 1 / 40
