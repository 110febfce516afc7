"""Pins what network/internals.py assumes: our model of a net gives what `runpp` gives."""

import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pytest
from pandapower.pypower.newtonpf import newtonpf

from network import internals
from network.errors import InputError
from network.formulations.linear_ac import PowerFlowEquations
from network.powerflow.runpp import WholePowerFlow
from network.powerflow.security import check_security
from network.prepare import prepare
from tests.grids import awkward_radial, chain, model_of


def with_dead_parts():
    net = awkward_radial()
    island = pp.create_bus(net, 20.0, index=900)
    pp.create_load(net, island, 1.0)
    pp.create_line(net, 40, pp.create_bus(net, 20.0, in_service=False), 1.0, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_sgen(net, 40, 5.0, in_service=False)
    net.load["scaling"] = 0.7
    net.line["df"] = 0.8
    return net


GRIDS = [
    awkward_radial,
    with_dead_parts,
    networks.example_multivoltage,
    networks.case9,
    networks.create_cigre_network_lv,
]


@pytest.mark.parametrize("build", GRIDS)
def test_verdict_equals_runpp(build):
    net = build()
    grid = model_of(net)
    injection = grid.injection(grid.stored_power())
    verdict = check_security(grid, injection)
    pp.runpp(net, numba=False)
    np.testing.assert_allclose(grid.at_buses(verdict.vm_pu), net.res_bus.vm_pu[grid.buses], atol=1e-8)
    np.testing.assert_allclose(grid.at_buses(verdict.va_degree), net.res_bus.va_degree[grid.buses], atol=1e-6)
    rated = grid.limits.rated
    expected = [net[f"res_{e}"].loading_percent[i] for e, i in zip(rated.element, rated["index"], strict=True)]
    np.testing.assert_allclose(verdict.loading_percent, expected, atol=1e-4)
    assert len(rated) == sum((net[f"res_{e}"].loading_percent > 0).sum() for e in ("line", "trafo", "trafo3w"))
    assert verdict.interface_p_mw == pytest.approx(net.res_ext_grid.p_mw.sum(), abs=1e-5)
    assert verdict.interface_q_mvar == pytest.approx(net.res_ext_grid.q_mvar.sum(), abs=1e-5)
    _, by_runpp = WholePowerFlow(grid).solve(injection, grid.admittances.idle_voltage)
    for voltage in (PowerFlowEquations(grid).solve(injection).voltage, by_runpp):
        np.testing.assert_allclose(np.abs(voltage), verdict.vm_pu, atol=1e-8)


@pytest.mark.parametrize("is_voltage_dependent", [False, True])
def test_a_start_stands_just_where_pandapowers_solver_takes_no_step(monkeypatch, is_voltage_dependent):
    net = chain(ohms=[5.0], loads_mw=[1.8])
    net.load["const_z_p_percent"] = 40.0 * is_voltage_dependent
    grid = model_of(net)
    injection = grid.injection(grid.stored_power())
    solved = PowerFlowEquations(grid).solve(injection).voltage
    steps = []

    def counted(*arguments):
        found = newtonpf(*arguments)
        steps.append(found[2])
        return found

    monkeypatch.setattr(internals, "newtonpf", counted)
    errors_mw = [0.0, 5e-9, 2e-8, 1e-3]  # pandapower's tolerance is 1e-8
    quick = [grid.admittances.newton(injection * (1 + error / 1.8), solved) for error in errors_mw]
    assert len(steps) == 2
    assert all(steps)
    monkeypatch.setattr(internals, "_check_for_convergence", lambda *_: False)
    whole = [grid.admittances.newton(injection * (1 + error / 1.8), solved) for error in errors_mw]
    assert steps[2:4] == [0, 0]
    np.testing.assert_array_equal(quick, whole)


def test_two_bus_flow_by_hand():
    # V (1 - V) / r = P with r = 0.05 pu and P = 1.8 gives V = 0.9, so I = 2 and the loss is 0.2 MW.
    grid = model_of(chain(ohms=[5.0], loads_mw=[1.8], ratings_mva=[4.0]))
    verdict = check_security(grid, grid.injection(grid.stored_power()))
    assert verdict.vm_pu[1] == pytest.approx(0.9)
    assert (verdict.loading_percent[0], verdict.losses_mw, verdict.interface_p_mw) == pytest.approx((50, 0.2, 2.0))


@pytest.mark.parametrize(
    ("min_vm_pu", "rating", "secure"),
    [(0.90009, 4, True), (0.90011, 4, False), (0.8, 1.999, True), (0.8, 1.997, False)],
)
def test_the_tolerances_of_secure(min_vm_pu, rating, secure):
    grid = model_of(chain(ohms=[5.0], loads_mw=[1.8], ratings_mva=[rating], min_vm_pu=min_vm_pu))
    assert check_security(grid, grid.injection(grid.stored_power())).secure is secure


def test_divergence_leaves_no_stale_value():
    grid = model_of(chain(ohms=[5.0], loads_mw=[1.0]))
    before = check_security(grid, grid.injection(grid.stored_power()))
    collapsed = check_security(grid, grid.injection(grid.stored_power() * 6))  # the line carries at most 5 MW
    assert not collapsed.converged
    assert not collapsed.secure
    assert np.isnan(collapsed.vm_pu).all()
    assert collapsed.interface_p_mw is None
    np.testing.assert_array_equal(check_security(grid, grid.injection(grid.stored_power())).vm_pu, before.vm_pu)


def test_an_impedance_load_does_not_scale_the_generator_beside_it():
    net = chain(ohms=[1e-4], loads_mw=[0.1])
    net.ext_grid["vm_pu"] = 1.05
    net.load["const_z_p_percent"] = 100.0
    pp.create_sgen(net, 1, 2.0)
    grid = model_of(net)
    expected = 0.1 * 1.05**2 - 2.0
    assert check_security(grid, grid.injection(grid.stored_power())).interface_p_mw == pytest.approx(expected, abs=1e-4)
    pp.runpp(grid.net, numba=False)
    assert grid.net.res_ext_grid.p_mw[0] == pytest.approx(expected, abs=1e-4)
    assert list(grid.buses) == [0, 1]


def test_every_fault_of_a_grid_is_listed():
    net = chain(ohms=[1.0], loads_mw=[np.nan])
    net.ext_grid["in_service"] = False
    with pytest.raises(InputError, match=r"(?s)my.json: 2 faults.*no external grid.*load 0: p_mw is empty"):
        prepare(net, "my.json")
