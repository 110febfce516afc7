"""`cosim hosting` as a user meets it."""

import json

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import cosim
from cosim.jobs.hosting import narrative
from cosim.jobs.hosting.job import QUICK
from tests.grids import chain

SMALL = {"step_hours": 24, "draws": 8, "scenarios": 2, "fresh_draws": 1, "points": 2}


@pytest.fixture
def scenario(tmp_path):
    """A long line, on which the lossless model overstates the voltage of the load at its end."""
    net = chain(ohms=[4 + 3j, 4 + 3j], loads_mw=[0.3 + 0.1j, 0.6 + 0.2j], min_vm_pu=0.95, max_vm_pu=1.05)
    pp.to_json(net, str(tmp_path / "line.json"))
    time = {"start": "2025-01-01T00:00", "timezone": "Europe/Berlin"}
    return {"grid": str(tmp_path / "line.json"), "time": time, "hosting": dict(SMALL)}


@pytest.mark.slow
def test_the_34_bus_plan_is_optimistic_until_it_is_tightened_and_then_plays_a_secure_day(command, tmp_path):
    settings = [word for key, value in SMALL.items() for word in ("--set", f"hosting.{key}={value}")]
    code, out, _ = command("hosting", "ieee34-hosting", "--quick", *settings, "--out", "front", "--strict")
    results = cosim.load(tmp_path / "front")
    linear, confirmed = (
        results.tables["front"].set_index(["point", "model"]).loc[2, model] for model in ("linear", "confirmed")
    )
    assert (code, linear.insecure_percent > 0, confirmed.insecure_percent) == (0, True, 0)
    assert 0 < confirmed.capacity_mw <= linear.capacity_mw + 1e-6
    assert f"How much does pandapower confirm? {confirmed.capacity_mw:.3f} MW" in out
    assert "8 of 8 steps secure" in command("verify", "front", "--strict")[1]
    results.setpoints.loc[results.setpoints.element == "trafo", "tap_pos"] += 1
    assert not cosim.verify(results).agrees.any()

    day = cosim.run(tmp_path / "front" / "plan-2.toml", overrides={"time.steps": 2})
    assert day.net.sgen.p_mw.sum() == pytest.approx(confirmed.capacity_mw, abs=1e-5)
    taps = results.tables["taps"].query("point == 2 and model == 'confirmed'").groupby("period").tap_pos.agg(list)
    assert day.setpoints.query("element == 'trafo'").tap_pos.tolist()[:3] in taps.tolist()
    assert day.steps.secure.all()
    assert cosim.verify(day).agrees.all()
    assert command("report", "front")[0] == 0


@pytest.mark.slow
def test_the_greatest_capacity_alone_is_the_end_of_the_front(scenario, tmp_path):
    scenario["hosting"] |= {"case": 2, "capacity_gap_percent": 0.01}
    whole = cosim.hosting(scenario)
    alone = cosim.hosting(scenario, overrides={"hosting.points": 1}, out=tmp_path / "alone")
    assert alone.front.point.tolist() == [0, 1, 1]
    assert alone.summary["linear_capacity_mw"] == pytest.approx(whole.summary["linear_capacity_mw"], rel=2e-4)
    assert cosim.verify(alone)[["secure", "agrees"]].all(axis=None)
    assert narrative.answers(alone)[0].headline.endswith("MW, from 24-hour means that hide the peaks")


@pytest.mark.slow
def test_at_one_voltage_the_lateral_to_bus_890_drops_a_36th_of_what_it_does_at_its_own():
    drops_pu = []
    for name in ("ieee:34", "ieee:34-single-voltage"):
        results = cosim.run(
            {"grid": name, "time": {"start": "2025-01-01", "timezone": "UTC", "steps": 1}, "market": {"model": "none"}}
        )
        vm_pu = results.buses.set_index("bus").vm_pu
        drops_pu.append((vm_pu[888] - vm_pu[890]) * vm_pu[890])
    assert vm_pu[888] == vm_pu[832]
    assert drops_pu[0] / drops_pu[1] == pytest.approx((24.9 / 4.16) ** 2, rel=0.02)


@pytest.mark.slow
def test_workers_and_the_extensive_form_give_the_same_front(scenario):
    scenario["hosting"] |= {"case": 2, "capacity_gap_percent": 0.01, "energy_gap_percent": 0.01}
    fronts = [cosim.hosting(scenario), cosim.hosting(scenario, workers=2)]
    fronts.append(cosim.hosting(scenario, overrides={"hosting.method": "extensive"}))
    alone, spread, whole = (results.tables["front"] for results in fronts)
    pd.testing.assert_frame_equal(alone, spread)
    np.testing.assert_allclose(whole.energy_mwh[:2], alone.energy_mwh[:2], rtol=3e-4)
    assert whole.capacity_mw[2] == pytest.approx(alone.capacity_mw[2], rel=3e-4)
    assert "wind is sited at the far end of each feeder, at bus 2" in " ".join(fronts[0].summary["assumptions"])


@pytest.mark.slow
def test_a_plan_near_voltage_collapse_is_cut_back_and_not_given_up(scenario):
    results = cosim.hosting(scenario)
    summary = results.summary
    front = results.tables["front"].set_index(["point", "model"])
    assert front.voltage_excess_pu[2, "linear"] > 0.05 or front.diverged_states[2, "linear"]
    without_reactive_power = cosim.hosting(scenario, overrides={"hosting.case": 2}).summary["confirmed_capacity_mw"]
    assert without_reactive_power < summary["confirmed_capacity_mw"] < summary["linear_capacity_mw"]
    assert "Shorter peaks are not seen" in " ".join(summary["assumptions"])


@pytest.mark.slow
def test_a_plan_whose_errors_close_the_voltage_band_is_still_confirmed():
    hosting = QUICK | {"case": 1, "points": 2, "fresh_draws": 0, "sites": [{"bus": 838}, {"bus": 890, "kind": "pv"}]}
    results = cosim.hosting(
        {"grid": "ieee:34", "time": {"start": "2017-04-10T00:00", "timezone": "UTC"}, "hosting": hosting}
    )
    assert results.summary["confirmed_capacity_mw"] > 0.7  # which a search over taps with plain runpp finds secure
    assert cosim.verify(results).secure.all()


def test_a_plan_that_gives_up_a_little_for_energy_is_still_stopped_by_its_max_mw(scenario):
    scenario["hosting"] |= {"case": 1, "sites": [{"bus": 2, "max_mw": 1.0}], "capacity_gap_percent": 3.0}
    greatest = cosim.hosting(scenario).tables["front"].query("point == 2")
    assert set(greatest.stopped_by) == {"sites' max_mw"}


@pytest.mark.slow
def test_a_gap_that_was_not_proven_is_named_without_blaming_a_clock(scenario):
    scenario["hosting"] |= {"case": 1, "points": 1}
    results = cosim.hosting(scenario)
    assert not any("prove" in note for note in narrative.notes(results))
    results.tables["front"].loc[1, "capacity_gap_percent"] = results.summary["capacity_gap_percent"] + 1
    [note] = [note for note in narrative.notes(results) if "point 1" in note]
    assert "did not prove" in note


def test_points_that_share_a_plan_are_named(scenario):
    scenario["hosting"] |= {"case": 1, "sites": [{"bus": 2, "max_mw": 0.1}]}  # too small to do anything but save losses
    assert "Points 1, 2 share one confirmed plan" in " ".join(narrative.notes(cosim.hosting(scenario)))


@pytest.mark.slow
def test_days_are_drawn_from_the_users_series(scenario, tmp_path):
    hours = pd.date_range("2025-02-27", periods=96, freq="h", tz="Europe/Berlin")
    output = np.where(hours.hour == 12, np.where(hours.day == 2, 0.8, 0.4), 0.0)
    pd.DataFrame({"time": hours, "pv": output}).to_csv(tmp_path / "pv.csv", index=False)
    scenario["time"] |= {"start": "2025-02-27T00:00", "steps": 96, "step_minutes": 60}
    scenario["profiles"] = {"load": [0.25], "pv": {"file": str(tmp_path / "pv.csv")}}
    scenario["hosting"] |= {"source": "series", "case": 1, "step_hours": 1, "sites": [{"bus": 2, "kind": "pv"}]}
    results = cosim.hosting(scenario, out=tmp_path / "out", report=False)
    drop = 0.25 * (0.04 * (0.9 + 0.6) + 0.03 * (0.3 + 0.2))
    assert results.summary["linear_capacity_mw"] == pytest.approx((0.05 + drop) / 0.08 / 0.8, rel=0.0031)
    assert results.summary["seasons"] == ["winter", "spring"]
    assert cosim.run(tmp_path / "out" / "plan-2.toml", overrides={"time.steps": 1}).steps.secure.all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"hosting.sites": [{"bus": 9}]}, "hosting.sites.0.bus: the grid has no bus 9"),
        ({"hosting.sites": [{"bus": 1}, {"bus": 1}]}, "hosting.sites.1.bus: bus 1 has a wind site already"),
        ({"hosting.regulators": [0]}, "hosting.regulators: the grid has no trafo 0"),
        ({"hosting.scenarios": 9}, "8 draws cannot be reduced to 9"),
        ({"hosting.source": "series"}, "profiles.wind: the grid has no wind series"),
        ({"limits.min_vm_pu": 0.99}, "no tap schedule keeps the lower voltage limit at bus 2"),
        ({"grid": "builtin:six-bus"}, "hosting needs a radial grid"),
        ({"loads.zip_percent": [50, 20, 20]}, "the shares add up to 90"),
    ],
)
def test_bad_input_is_named(scenario, change, message):
    with pytest.raises(cosim.InputError, match=message):
        cosim.hosting(scenario, overrides=change)


def test_a_grid_in_place_of_a_scenario_and_bare_bus_numbers_are_explained(scenario):
    with pytest.raises(cosim.InputError, match=r'looks like a grid.*grid = "line\.json"'):
        cosim.hosting_map(scenario["grid"])
    with pytest.raises(cosim.InputError, match=r"hosting\.sites\.0: got 2.*keys in braces"):
        cosim.hosting(scenario, overrides={"hosting.sites": [2]})


@pytest.mark.slow
def test_without_taps_the_default_gaps_do_not_hide_a_saving_of_losses(scenario):
    net = chain(ohms=[1 + 1j], loads_mw=[0.6 + 0j], min_vm_pu=0.95, max_vm_pu=1.05)  # it loses under 0.5 %
    front = cosim.hosting(scenario | {"grid": net}, overrides={"hosting.case": 1}).front
    leanest = front.query("model == 'linear' and point == 1").iloc[0]
    assert -0.5 < leanest.energy_change_percent < -0.05


@pytest.mark.slow
def test_the_study_covers_both_feeders_and_all_cases(command, tmp_path):
    assert command("study", "quijano", "--quick", "--out", "study")[0] == 0
    fronts = pd.read_csv(tmp_path / "study" / "fronts.csv")
    greatest = fronts.query("model == 'linear'").groupby(["feeder", "case"]).capacity_mw.max().unstack()
    assert greatest.shape == (2, 3)
    assert (np.diff(greatest) > -0.03 * greatest.to_numpy()[:, :2]).all()
    claims = {
        claim["claim"]: claim["holds"]
        for claim in json.loads((tmp_path / "study" / "study.json").read_text())["claims"]
    }
    assert claims["123 buses: the substation stops every case"]
    assert not claims["34 buses: the greatest linear plans are secure by AC power flow"]
