"""A grid's own DER and constant controllers, against pandapower running them."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl, ContinuousTapControl, DiscreteTapControl
from pandapower.control.controller.DERController import DERController, PQVAreas, QModels
from pandapower.timeseries import DFData

import cosim
from tests.cosim.operated import on, substation, taps_of
from tests.network.test_grid_physics import save

slow = pytest.mark.slow
VOLT_VAR = {"vm_points_pu": (0.93, 0.97, 0.99, 1.03), "q_points_pu": (0.5, 0, 0, -0.5)}


def plants():
    net = substation()
    pp.create_sgens(net, [3, 4], [2.4, 3.0], sn_mva=[2.5, 4.0], type="PV")
    return net


def idle(grid, steps=1, **controls):
    return on(grid, [0.0] * steps, controls=controls) | {"devices": [], "market": {"model": "none"}}


def powers(results, element="sgen"):
    return results.setpoints[results.setpoints.element == element][["p_mw", "q_mvar"]].to_numpy()


@pytest.mark.parametrize(
    "options",
    [
        {"q_model": QModels.QModelQVCurve(VOLT_VAR), "saturate_sn_mva": [2.5, 4.0], "q_prio": False},
        {"q_model": QModels.QModelConstQ(-0.45), "pqv_area": PQVAreas.PQVArea4110(), "saturate_sn_mva": [2.5, 4.0]},
        pytest.param({"q_model": QModels.QModelCosphiPQ(-0.8), "pqv_area": PQVAreas.PQVArea4120V2()}, marks=slow),
        pytest.param(
            {"q_model": QModels.QModelCosphiPCurve({"p_points_pu": (0, 0.5, 1), "cosphi_points": (1, 1, -0.9)})},
            marks=slow,
        ),
    ],
)
def test_der_controllers_in_memory_settle_where_pandapower_has_them(options, tmp_path):
    net = plants()
    DERController(net, net.sgen.index, max_q_error=1e-8, **options)
    DiscreteTapControl(net, 0, 0.975, 0.991)  # only one position fits
    results = cosim.run(idle(net, der_controllers=True, taps="local"), out=tmp_path, report=False)
    pp.runpp(net, run_control=True, numba=False, max_iter=200)
    assert net.sgen.q_mvar.min() < -0.1
    np.testing.assert_allclose(powers(results), net.sgen[["p_mw", "q_mvar"]], atol=2e-4)
    assert taps_of(results) == net.trafo.tap_pos.tolist() != [0]
    assert "not run" not in " ".join(results.summary["caveats"])
    assert cosim.verify(results).agrees.all()
    np.testing.assert_array_equal(powers(cosim.run(tmp_path / "scenario.toml")), powers(results))


def test_a_file_keeps_a_fixed_power_factor_but_no_curve(tmp_path):
    net = plants()
    net.sgen["scaling"] = 0.5
    DERController(net, 0, q_model=QModels.QModelCosphiP(-0.9), max_q_error=1e-8)
    DERController(net, 1, q_model=QModels.QModelQVCurve(VOLT_VAR))
    pp.to_json(net, str(tmp_path / "net.json"))
    results = cosim.run(idle(tmp_path / "net.json", der_controllers=True))
    net.controller.loc[1, "in_service"] = False
    pp.runpp(net, run_control=True, numba=False, max_iter=200)
    np.testing.assert_allclose(powers(results), net.res_sgen, atol=1e-4)
    [caveat] = results.summary["caveats"]
    assert "1 DERController" in caveat
    assert "give the net itself" in caveat


def test_controllers_that_are_not_asked_for_are_a_caveat_and_so_is_a_subclass():
    class Mine(DERController):
        pass

    net = plants()
    DERController(net, 0, q_model=QModels.QModelConstQ(-0.3))
    Mine(net, 1, q_model=QModels.QModelConstQ(-0.3))
    results = cosim.run(idle(net))
    assert powers(results)[:, 1].tolist() == [0, 0]
    assert "1 Mine" in results.summary["caveats"][0]
    assert "controls.der_controllers = true" in results.summary["caveats"][1]
    assert type(net.controller.object[0]) is DERController


@pytest.mark.parametrize("suffix", ["", ".json", pytest.param(".xlsx", marks=slow)])
def test_constant_controllers_give_pandapowers_time_series(suffix, tmp_path):
    net = plants()
    net.load.loc[1, "scaling"] = 0.5
    data = DFData(pd.DataFrame({"a": [0.2, 0.9, 1.4], "b": [1.0, 0.1, 0.7], 7: [1.0, 1.01, 0.99]}))
    ConstControl(net, "load", "p_mw", [0, 1], ["a", "b"], data, scale_factor=2.0)
    ConstControl(net, "sgen", "scaling", 1, "b", data)
    ConstControl(net, "ext_grid", "vm_pu", 0, 7, data)
    grid = save(net, tmp_path / f"net{suffix}") if suffix else copy.deepcopy(net)
    results = cosim.run(idle(grid, 3, const_controllers=True))
    for step, (_, buses) in enumerate(results.buses.groupby("time")):
        for controller in net.controller.object:
            controller.time_step(net, step)
        pp.runpp(net, numba=False)
        np.testing.assert_allclose(buses.vm_pu, net.res_bus.vm_pu, atol=1e-8)
    with pytest.raises(cosim.InputError, match="the controller of load 0, 1 has no value for step 3"):
        cosim.run(idle(grid, 4, const_controllers=True))


def test_a_continuous_tap_control_takes_a_near_whole_position():
    net = substation()
    ContinuousTapControl(net, 0, 0.98, tol=1e-6)
    results = cosim.run(idle(net, taps="local"))
    pp.runpp(net, run_control=True, numba=False)
    assert taps_of(results) == pytest.approx(net.trafo.tap_pos.tolist(), abs=0.57) != [0]  # half a step and 0.001 pu
    assert "whole positions" in " ".join(results.summary["assumptions"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('"q_model": {"class": "Popen", "attributes": {}}', "cannot be followed .KeyError: 'Popen'"),
        ('"q_model": {"class": "QModelQVCurve", "attributes": {}}', "cannot be followed .AttributeError"),
    ],
)
def test_data_that_names_no_working_q_model_is_refused(text, message):
    net = plants()
    rest = '"element": "sgen", "element_index": [0], "pqv_area": null, "saturate_sn_mva": null, "q_prio": true'
    net.controller.loc[0, ["object", "in_service"]] = f"DERController {{{text}, {rest}}}", True
    with pytest.raises(cosim.InputError, match=message):
        cosim.run(idle(net, der_controllers=True))
    with pytest.raises(cosim.InputError, match=r"controls\.const_controllers: the grid has no ConstControl"):
        cosim.run(idle(net, const_controllers=True))
