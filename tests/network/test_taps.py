"""Moving taps, and the IEEE feeders that have them."""

import numpy as np
import pandapower as pp
import pytest

import cosim
from network.description import describe_grid
from network.powerflow.security import check_security
from tests.grids import awkward_radial, model_of


@pytest.mark.parametrize(("name", "load_mw", "losses_kw"), [("34", 1.769, 275.0), ("123", 3.49, 86.9)])
def test_the_ieee_feeders_have_the_load_and_losses_of_their_tables(name, load_mw, losses_kw):
    facts = describe_grid(f"ieee:{name}")
    assert (facts["load_mw"], facts["radial"]) == (pytest.approx(load_mw), True)
    assert 1000 * facts["losses_mw"] == pytest.approx(losses_kw, abs=0.1)


def test_moved_taps_give_what_runpp_gives():
    net = awkward_radial()
    pp.create_gen(net, 40, 1.0, vm_pu=1.03)
    pp.create_switch(net, 50, 2, "t", closed=False)
    grid = model_of(net)
    for taps in ({0: 2, 1: 1, 2: -3}, {1: 1, 0: 0}):
        verdict = check_security(tapped := grid.with_taps(taps), grid.injection(grid.stored_power()))
        pp.runpp(plain := tapped.net_with(grid.stored_power()), numba=False)
        np.testing.assert_allclose(grid.at_buses(verdict.vm_pu), plain.res_bus.vm_pu, atol=1e-8)
        np.testing.assert_allclose(verdict.loading_percent[-3:], plain.res_trafo.loading_percent, atol=1e-5)
    assert grid.net.trafo.tap_pos.tolist() == [-1, -2, 2]


@pytest.fixture
def scenario(tmp_path):
    pp.to_json(awkward_radial(), str(tmp_path / "grid.json"))
    time = {"start": "2025-06-01T11:00", "timezone": "UTC", "steps": 2, "step_minutes": 60}
    return {"grid": str(tmp_path / "grid.json"), "time": time, "taps": [{"trafo": 2, "positions": [-2, 2]}]}


@pytest.mark.parametrize("model", ["ac", "lp"])
def test_a_run_follows_its_tap_schedule(scenario, model):
    results = cosim.run(scenario, overrides={"market.model": model})
    assert results.setpoints.query("element == 'trafo'").tap_pos.tolist() == [-2, 2]
    far = results.buses.query("bus == 50")
    for voltage in (far.vm_pu, far.model_vm_pu):
        assert voltage.iloc[1] / voltage.iloc[0] == pytest.approx(1.03 / 0.97, abs=1e-3)
    assert cosim.verify(results).agrees.all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"taps.0.positions": [20]}, "gets 20. Give whole positions from -9 to 9"),
        ({"time.step_minutes": 120, "taps.0.positions": [0, 1]}, "11:00 gets 0.5"),
        ({"taps.0.trafo": 7}, "taps.0.trafo: the grid has no trafo 7"),
    ],
)
def test_a_bad_schedule_is_named(scenario, change, message):
    with pytest.raises(cosim.InputError, match=message):
        cosim.run(scenario, overrides=change)
