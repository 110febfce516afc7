"""Taps, shunts and inverter curves, against pandapower's own controllers and brute force."""

import copy
from itertools import product

import numpy as np
import pandapower as pp
import pytest
from pandapower.control import DiscreteTapControl
from pandapower.control.controller.DERController import DERController, QModelQVCurve
from scipy.optimize import brentq

import cosim
from tests.cosim.operated import cuts, on, substation, taps_of
from tests.cosim.test_resume import assert_same, stop_after

slow = pytest.mark.slow
NO_BIDS = {
    "fleet": {"strategy": "withholding", "parameters": {"withheld_share": 1.0}},
    "market": {"truthful_twin": False},
}


def pv_mw(results, column="p_mw"):
    return results.setpoints.query("element == 'sgen'")[column].to_numpy()


@pytest.mark.parametrize(("side", "transformers"), [("hv", 1), pytest.param("lv", 2, marks=slow)])
def test_local_taps_settle_where_pandapowers_controller_does(side, transformers):
    net = substation(transformers)
    net.trafo["tap_side"] = side
    for trafo in net.trafo.index:
        DiscreteTapControl.from_tap_step_percent(net, trafo, 1.0)
    factors = [1.0, 6.0, 3.0, 0.2]
    scenario = on(net, [0.0] * 4, controls={"taps": "local"}, profiles={"load": factors * 6}) | NO_BIDS
    results = cosim.run(scenario)
    expected = []
    for factor in factors:
        net.load["scaling"] = factor
        pp.runpp(net, run_control=True, numba=False)
        expected += net.trafo.tap_pos.tolist()
    assert len(set(expected)) > 1
    assert taps_of(results) == expected
    assert results.summary["tap_moves"] == np.abs(np.diff([0, *expected[::transformers]])).sum()
    assert cosim.verify(results).agrees.all()
    assert not any("not run" in caveat for caveat in results.summary["caveats"])


def test_a_transformer_follows_its_parallel_partners_band_with_the_controllers_own_tolerance():
    net = substation(2)
    DiscreteTapControl.from_tap_step_percent(net, 0, 0.97, tol=0.02)
    results = cosim.run(on(net, [0.0], controls={"taps": "local"}) | NO_BIDS)
    DiscreteTapControl.from_tap_step_percent(net, 1, 0.97, tol=0.02)
    pp.runpp(net, run_control=True, numba=False)
    assert taps_of(results) == net.trafo.tap_pos.tolist() == [2, 2]


def test_a_tap_control_that_is_not_run_says_so():
    net = substation()
    DiscreteTapControl(net, 0, 0.99, 1.01)
    assert "The tap control of trafo 0 is not run" in " ".join(cosim.run(on(net)).summary["caveats"])


def test_a_band_narrower_than_a_step_hunts_and_says_so():
    band = {"trafo": 0, "min_vm_pu": 1.006, "max_vm_pu": 1.008}
    results = cosim.run(on(substation(), [0.0], controls={"taps": "local", "bands": [band]}))
    assert results.steps.hunting.tolist() == ["trafo 0"]
    assert "hunts in 1 of the steps" in " ".join(results.summary["caveats"])


@pytest.mark.parametrize("horizon", [1, pytest.param(3, marks=slow)])
@pytest.mark.parametrize("low", [0.985, *(pytest.param(low, marks=slow) for low in (0.995, 1.0, 1.002, 1.004))])
def test_the_clearing_foresees_local_taps(low, horizon):
    band = {"trafo": 0, "min_vm_pu": low, "max_vm_pu": low + 0.018}
    scenario = on(substation(), [1.0, 0.3, 0.9], controls={"taps": "local", "bands": [band]})
    summary = cosim.run(scenario | {"market": {"horizon_steps": horizon, "step_by_step_twin": False}}).summary
    assert summary["secure_steps"] == 3 > summary["without_market_secure_steps"]
    assert summary["model_vm_error_pu"] < 1e-6


def with_a_regulator():
    """A second tap changer halfway along the feeder, in series with the first."""
    net = substation()
    extra = pp.create_bus(net, 20.0, min_vm_pu=0.96, max_vm_pu=1.04)
    net.line.at[2, "from_bus"] = extra
    taps = {"tap_side": "hv", "tap_neutral": 0, "tap_min": -2, "tap_max": 2, "tap_pos": 0, "tap_step_percent": 2.0}
    pp.create_transformer_from_parameters(net, 3, extra, 20, 20, 20, 0.1, 1.0, 0, 0, tap_changer_type="Ratio", **taps)
    net.trafo.loc[0, ["tap_min", "tap_max"]] = [-1, 4]
    return net


@pytest.mark.parametrize("seed", [pytest.param(seed, marks=slow) for seed in range(2)])
def test_optimised_taps_agree_with_brute_force(seed):
    rng = np.random.default_rng(seed)
    net = with_a_regulator()
    net.load.p_mw = rng.uniform(0.2, 2.0, 3)
    pp.create_sgens(net, [3, 4], rng.uniform(4, 6, 2))
    bids = cuts((3, 4.0, rng.uniform(20, 90)), (4, 4.0, rng.uniform(20, 90)))
    results = cosim.clear(net, bids, taps="optimised")
    costs = []
    for positions in product(range(-1, 5), range(-2, 3)):
        net.trafo["tap_pos"] = positions
        fixed = cosim.clear(net, bids).summary
        costs += [fixed["total_cost_eur"]] * fixed["secure_steps"]
    assert results.summary["secure_steps"] == 1
    assert results.summary["total_cost_eur"] == pytest.approx(min(costs), rel=1e-4, abs=1e-4)
    assert cosim.verify(results).agrees.all()


@pytest.mark.parametrize(
    ("controls", "positions"),
    [
        ({}, [0, 3, 3]),
        ({"tap_moves_per_day": 1}, [0, 1, 1]),
        pytest.param({"tap_cost_eur": 1e4}, [0, 0, 0], marks=slow),
    ],
)
def test_the_dso_moves_parallel_taps_together_within_their_cost_and_limit(controls, positions):
    scenario = on(substation(2), [0.2, 1.0, 1.0], controls={"taps": "optimised"} | controls)
    results = cosim.run(scenario)
    steps = results.steps
    assert taps_of(results) == np.repeat(positions, 2).tolist()
    assert steps.secure.all()
    assert results.summary["tap_cost_eur"] == 0.5 * positions[-1]
    np.testing.assert_allclose(steps.total_cost_eur, steps.cost_eur + steps.interface_cost_eur + steps.tap_cost_eur)


def test_a_fixed_interface_holds_the_import_of_before_the_taps_moved():
    net = substation()
    pp.create_sgen(net, 4, 7.0)
    bids = cuts((4, 5.0, 40.0), (1, 5.0, 10.0))
    bids.loc[1, ["direction", "price_eur_per_mwh"]] = ["up", 60.0]
    steps = cosim.clear(net, bids, taps="optimised", interface="fixed").steps
    assert steps.tap_moves[0] > 0
    assert steps.interface_p_mw[0] == pytest.approx(steps.baseline_interface_p_mw[0], abs=1e-5)


@pytest.mark.parametrize("taps", ["local", pytest.param("optimised", marks=slow)])
def test_a_switched_shunt_lifts_its_bus(taps):
    net = substation()
    net.load["p_mw"] = 2.5
    pp.create_shunt(net, 4, q_mvar=-0.5, vn_kv=21.0, step=0, max_step=8)
    net.trafo[["tap_min", "tap_max"]] = 0
    controls = {"taps": taps, "bands": [{"shunt": 0, "min_vm_pu": 0.96, "max_vm_pu": 1.0}]}
    results = cosim.run(on(net, [0.0], controls=controls, market={"energy_price_eur_per_mwh": 0}))
    for net.shunt.step in range(9):
        pp.runpp(net, numba=False)
        if net.res_bus.vm_pu[4] >= 0.96:
            break
    assert taps_of(results, "shunt", "step") == net.shunt.step.tolist() != [0]
    assert cosim.verify(results).agrees.all()


@pytest.mark.parametrize(
    ("standard", "points", "share"),
    [
        ("ieee-1547", (0.92, 0.98, 1.02, 1.08), 0.44),
        pytest.param("vde-4105", (0.93, 0.97, 1.03, 1.07), 0.436, marks=slow),
    ],
)
def test_volt_var_settles_where_pandapowers_controller_does(standard, points, share):
    net = substation()
    pp.create_sgens(net, [3, 4], [2.0, 3.0], sn_mva=[2.5, 4.0], type="PV")
    results = cosim.run(on(net, controls={"inverters": {"standard": standard}}) | NO_BIDS | {"devices": []})
    curve = {"vm_points_pu": points, "q_points_pu": (share, 0, 0, -share)}
    DERController(net, net.sgen.index, q_model=QModelQVCurve(curve), max_q_error=1e-8)
    pp.runpp(net, run_control=True, numba=False, max_iter=100)
    assert net.sgen.q_mvar.max() < -0.1
    assert pv_mw(results, "q_mvar") == pytest.approx(net.sgen.q_mvar.tolist(), abs=1e-4)
    assert cosim.verify(results).agrees.all()


def test_volt_watt_and_the_rating_cut_active_power():
    results = cosim.run(on(substation(), p_mw=12.0, controls={"inverters": {"volt_watt": True}}) | NO_BIDS)
    vm_pu = results.buses.set_index("bus").vm_pu[4]
    q_mvar = -12 * 0.44 * min((vm_pu - 1.02) / 0.06, 1)
    p_mw = min(12 * (1 - 0.8 * (vm_pu - 1.06) / 0.04), np.sqrt(12**2 - q_mvar**2))
    assert 1.06 < vm_pu < 1.1
    assert [*pv_mw(results), *pv_mw(results, "q_mvar")] == pytest.approx([p_mw, q_mvar], abs=1e-5)
    assert results.summary["inverter_cut_mwh"] == pytest.approx(12 - p_mw, abs=1e-5)


def test_cos_phi_follows_the_active_power():
    results = cosim.run(on(substation(), [0.4, 0.75, 1.0], 1.0, controls={"inverters": {"reactive": "cos-phi"}}))
    power = pv_mw(results) + 1j * pv_mw(results, "q_mvar")
    assert np.cos(np.angle(power)) == pytest.approx([1.0, 0.95, 0.9])
    assert [power[1].real, abs(power[2])] == pytest.approx([0.75, 1.0])
    assert power.imag.max() <= 0


@pytest.mark.parametrize("reactive", ["volt-var", pytest.param("cos-phi", marks=slow)])
def test_the_clearing_buys_just_what_the_curves_leave_to_do(reactive):
    """With one plant, the best award is the one that brings its bus to the limit."""
    net = substation()
    results = cosim.run(on(net, p_mw=10.0, controls={"inverters": {"reactive": reactive}}))
    trial = copy.deepcopy(net)
    pp.create_sgen(trial, 4, 0.0)

    def above_the_limit(p_mw):
        by_power = -p_mw * np.tan(np.arccos(np.interp(p_mw / 10, [0.5, 1], [1, 0.9])))
        trial.sgen.loc[0, ["p_mw", "q_mvar"]] = p_mw, -10 * 0.44 / 3 if reactive == "volt-var" else by_power
        pp.runpp(trial, numba=False)
        return trial.res_bus.vm_pu[4] - 1.04

    assert results.summary["secure_steps"] == 1
    assert pv_mw(results) == pytest.approx([brentq(above_the_limit, 1, 7)], abs=2e-3)


@slow
@pytest.mark.parametrize("taps", ["local", "optimised"])
def test_a_run_with_controls_resumes_and_runs_in_other_processes(taps, tmp_path, monkeypatch):
    band = {"trafo": 0, "min_vm_pu": 0.99, "max_vm_pu": 1.008}
    controls = {"taps": taps, "bands": [band], "tap_moves_per_day": 3, "inverters": {}}
    scenario = on(substation(), [0.1, 1.0, 0.0, 1.0, 0.5], controls=controls, profiles={"load": [1, 1, 3] * 8})
    scenario |= {
        "tso": {"region_every_minutes": 60},
        "uncertainty": {"pv": {"std_percent": 5}, "validation_samples": 20},
    }
    unbroken = cosim.run(scenario)
    assert unbroken.steps.tap_moves[:3].sum() > 0
    assert_same(cosim.run(scenario | {"processes": {"separate": ["dso", "grid"]}}), unbroken)
    stop_after(monkeypatch, 3)
    with pytest.raises(RuntimeError):
        cosim.run(scenario, out=tmp_path)
    assert_same(cosim.run(scenario, out=tmp_path, resume=True), unbroken)


@pytest.mark.parametrize(
    ("controls", "message"),
    [
        ({"taps": "local"}, "no tap changer for 'local' control. State a band"),
        ({"taps": "optimised", "trafos": [3]}, "the grid has no trafo 3"),
        ({"taps": "local", "trafos": [0]}, "trafo 0 has no band"),
        ({"taps": "optimised", "shunts": [0]}, "no energised shunt 0"),
        ({"inverters": {"units": ["pvv"]}}, "Did you mean 'pv'"),
        ({"inverters": {"reactive_points": [[1.05, -0.3], [0.95, 0.3]]}}, "must be above that of the point before"),
    ],
)
def test_wrong_controls_are_refused(controls, message):
    with pytest.raises(cosim.InputError, match=message):
        cosim.run(on(substation(), controls=controls))
