import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pytest

from network.powerflow.batch import BatchPowerFlow
from tests.grids import awkward_radial, chain, model_of, random_feeder

GRIDS = {
    "taps": awkward_radial,
    "three windings": networks.example_multivoltage,
    "generators": networks.case9,
    "zip": lambda: random_feeder(1, meshed=True, second_source=True, zip_loads=True),
}


@pytest.mark.parametrize("dense_up_to", [0, 300])
@pytest.mark.parametrize("name", GRIDS)
def test_it_equals_runpp_without_its_help(name, dense_up_to, monkeypatch):
    monkeypatch.setattr("network.powerflow.batch.DENSE_UP_TO", dense_up_to)
    monkeypatch.setattr("network.powerflow.batch.Newton", None)
    grid = model_of(GRIDS[name]())
    powers = grid.stored_power() * np.random.default_rng(0).uniform(0.7, 1.2, (3, len(grid.units)))
    for power, voltage in zip(powers, BatchPowerFlow(grid).solve(grid.injection(powers)), strict=True):
        pp.runpp(net := grid.net_with(power), numba=False, tolerance_mva=1e-9)
        expected = (net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree)))[grid.buses]
        np.testing.assert_allclose(voltage[grid.bus_node], expected, atol=1e-8, rtol=0)


def test_hard_cases_go_to_newton_and_the_rest_go_on():
    grid = model_of(chain(ohms=[5.0], loads_mw=[1.0]))
    voltages = BatchPowerFlow(grid).solve(grid.injection(np.array([[1.8], [4.9995], [6.0]]) + 0j))
    assert np.abs(voltages[:2, 1]) == pytest.approx([0.9, 0.505])  # V (1 - V) = 0.05 P
    assert np.isnan(voltages[2]).all()
