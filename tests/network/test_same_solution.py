"""The power flow equations have several solutions. The verdict, and every search, must be on the one of `runpp`."""

import copy
import inspect

import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pytest

from network.formulations.linear_ac import PowerFlowEquations
from network.powerflow.batch import BatchPowerFlow
from network.powerflow.security import check_security
from network.sources import load_grid
from tests.grids import model_of

MOST_BUSES = 450
TOO_LARGE = ("GBnetwork", "case1354", "case1888", "case28", "case31", "case64", "case65", "case92", "lv_schutterwald")
TOO_LARGE += ("ieee_european_lv_asymmetric",)
NO_NETS = ("get_pp_networks_path", "sorted_from_json")
QUICK = ("case9", "case39", "case145")


def every_network():
    for name, build in inspect.getmembers(networks, inspect.isfunction):
        required = [
            p for p in inspect.signature(build).parameters.values() if p.default is p.empty and p.name != "kwargs"
        ]
        if build.__module__.startswith(networks.__name__) and not (
            required or name.startswith(("_", *TOO_LARGE, *NO_NETS))
        ):
            yield pytest.param(name, marks=() if name in QUICK else pytest.mark.slow)


def with_fixed_generators(net):
    """Each gen becomes an sgen with the power that `runpp` found for it."""
    net = copy.deepcopy(net)
    pp.runpp(net, numba=False)
    gens = net.gen.index[net.gen.in_service & ~net.gen.slack]
    pp.create_sgens(net, net.gen.bus[gens].to_numpy(), *net.res_gen.loc[gens, ["p_mw", "q_mvar"]].to_numpy().T)
    net.gen.loc[gens, "in_service"] = False
    return net


def assert_as_runpp(net):
    """Returns whether `runpp` converged, for only then is there something to equal."""
    grid = model_of(net)
    injection = grid.injection(grid.stored_power())
    verdict = check_security(grid, injection)
    stored = pp.from_json_string(pp.to_json(grid.net))
    try:
        pp.runpp(stored, numba=False)
    except pp.LoadflowNotConverged:
        return False
    expected = stored.res_bus.vm_pu[grid.buses]
    np.testing.assert_allclose(grid.at_buses(verdict.vm_pu), expected, atol=1e-6)
    searched = PowerFlowEquations(grid).solve(injection).voltage
    for voltage in (searched, BatchPowerFlow(grid).solve(injection[None])[0]):
        np.testing.assert_allclose(grid.at_buses(np.abs(voltage)), expected, atol=1e-6)
    return True


@pytest.mark.slow
@pytest.mark.parametrize("name", list(every_network()))
def test_every_network_of_pandapower(name):
    net = load_grid(f"pandapower:{name}").net
    assert len(net.bus) <= MOST_BUSES
    if not assert_as_runpp(net):
        pytest.skip("runpp does not converge on it")
    if (net.gen.in_service & ~net.gen.slack).any():
        assert_as_runpp(with_fixed_generators(net))


def test_the_highest_solution_is_not_taken_where_runpp_finds_another():
    net = with_fixed_generators(networks.case39())
    grid = model_of(net)
    from_unloaded = grid.admittances.newton(grid.injection(grid.stored_power()), grid.admittances.idle_voltage)
    assert np.abs(from_unloaded).max() > 1.7  # the other solution is there
    assert check_security(grid, grid.injection(grid.stored_power())).vm_pu.max() == pytest.approx(1.0636, abs=1e-4)


@pytest.mark.parametrize("build", [networks.example_multivoltage, networks.case39])
def test_the_start_is_that_of_runpp(build):
    grid = model_of(build())
    start = grid.admittances.runpp_start(grid.injection(grid.stored_power()))
    pp.runpp(grid.net, numba=False, v_debug=True)
    internal = grid.net._ppc["internal"]
    np.testing.assert_allclose(start, internal["Vm_it"][:, 0] * np.exp(1j * internal["Va_it"][:, 0]), atol=1e-9)
