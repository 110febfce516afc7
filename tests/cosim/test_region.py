import json
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
import tomli_w

import cosim
from cosim.report.text.notes import order_misses
from cosim.results.verify import apply_setpoints, is_secure
from tests.grids import chain, random_feeder, with_flexible_units


def region_json():
    return json.loads(Path("out/region.json").read_text())


@pytest.mark.slow
def test_vertices_replay_in_plain_pandapower_at_each_interface(command):
    pp.to_json(with_flexible_units(random_feeder(13, meshed=True, second_source=True), every=2), "grid.json")
    assert command("region", "grid.json", "--method", "certified,linear,opf", "--out", "out", "--strict")[0] == 0
    region = region_json()
    net = pp.from_json("out/grid.json")
    assert region["fill"] > 0.97
    assert [part["bus"] for part in region["interfaces"]] == list(net.ext_grid.bus)
    for part, sources in ((region, [0, 1]), (region["interfaces"][1], [1])):
        for vertex in part["vertices"][::8]:
            apply_setpoints(net, pd.DataFrame(vertex["setpoints"]))
            pp.runpp(net, numba=False)
            assert is_secure(net, net.bus.index)
            assert list(net.res_ext_grid.loc[sources].sum()) == pytest.approx(
                [vertex["p_mw"], vertex["q_mvar"]], abs=1e-6
            )


@pytest.mark.slow
def test_a_scenarios_region_knows_the_batterys_charge_and_the_costs(command, small_scenario):
    small_scenario["costs"] = {"reactive_eur_per_mvarh": 5.0}
    Path("day.toml").write_text(tomli_w.dumps(small_scenario))
    for at, most_mw in (("12:00", 1.4), ("13:10", 1.0)):  # by 13:00 the battery is full
        assert command("region", "day.toml", "--at", f"2025-06-01T{at}", "--out", "out", "--force")[0] == 0
        assert max(vertex["p_mw"] for vertex in region_json()["vertices"]) == pytest.approx(most_mw, abs=1e-3)
    cheapest = min(region_json()["costs"], key=lambda point: abs(complex(point["p_mw"] + 0.5, point["q_mvar"])))
    # From an import of -2 MW, each MW more costs 30 for curtailing and 50 for the energy.
    assert cheapest["cost_eur_per_h"] == pytest.approx(
        80 * (cheapest["p_mw"] + 2) + 5 * abs(cheapest["q_mvar"]), abs=0.1
    )


def test_risk_from_a_history(command):
    net = chain(ohms=[0.01], loads_mw=[0.0])
    pp.create_sgen(net, 1, 1.0, sn_mva=2.0, min_p_mw=0.0, max_p_mw=1.0, controllable=True, type="PV")
    pp.to_json(net, "grid.json")
    times = pd.date_range("2010-01-01", "2020-01-01", freq="6h", tz="UTC")
    output = np.random.default_rng(0).uniform(0, 600, len(times)) * (times.hour == 12)
    pd.DataFrame({"time": times, "P": output}).to_csv("pv.csv", index=False)
    options = "--risk", 0.25, "--pv-history", "pv.csv", "--at", "2025-06-01T15:00", "--timezone", "Europe/Berlin"
    assert command("region", "grid.json", *options, "--out", "out")[0] == 0
    # Output is uniform up to twice its mean, so its lower quartile is half the forecast.
    assert min(vertex["p_mw"] for vertex in region_json()["vertices"]) == pytest.approx(-0.5, abs=0.15)
    assert region_json()["availability"]["region"]["value"] == pytest.approx(0.75, abs=0.12)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["pandapower:case33bw"], "no unit is controllable"),
        (["ieee33-day"], "--at: give a time from 2025-06-16T00:00"),
        (["ieee33-day", "--at", "2025-06-16T00:00", "--method", "fem"], "Did you mean 'fme'?"),
        (["ieee33-day", "--at", "2025-06-16T00:00", "--risk", 5], "5.0 is out of range"),
        (["ieee33-day", "--at", "2025-06-16T00:00", "--risk", 0.1], "Add --pv-std or --pv-history"),
    ],
)
def test_bad_input(command, arguments, message):
    code, _, err = command("region", *arguments)
    assert (code, message in err) == (2, True)


def test_orders_by_hand(small_scenario):
    # The region runs from -1 MW to 1 MW and what the battery can take: 0.4, then 0.2, then nothing.
    day = [np.nan] * 24 + [0.0, np.nan, 5.0, -9.0] + [np.nan] * 20
    small_scenario["tso"] = {"region_every_minutes": 30, "orders": "series", "order_p_mw": day}
    steps = cosim.run(small_scenario).steps
    assert list(steps.interface_p_mw) == pytest.approx([0, -1, 0.996, -0.996], abs=1e-3)
    assert list(steps.order_cut_back) == [False, False, True, True]
    assert steps.cost_eur[0] == pytest.approx(0.5 * (1.6 * 30 - 0.4 * 30), abs=1e-2)


def test_orders_from_a_file_are_stored_with_the_run(small_scenario, tmp_path):
    times = pd.date_range("2025-06-01 10:00", periods=3, freq="h", tz="UTC")
    pd.DataFrame({"time": times, "change [kW]": [1500, 2500, 0]}).to_csv(tmp_path / "orders.csv", index=False)
    small_scenario["tso"] = {"orders": "change", "order_p_mw": {"file": str(tmp_path / "orders.csv")}}
    cosim.run(small_scenario, out=tmp_path / "out", report=False)
    (tmp_path / "orders.csv").unlink()
    assert list(cosim.run(tmp_path / "out" / "scenario.toml").steps.interface_p_mw) == pytest.approx(
        [-0.5, -1, 0.5, -1], abs=1e-3
    )


@pytest.mark.slow
def test_every_order_of_tso_activation_is_delivered(tmp_path):
    overrides = {"time.start": "2016-05-20T10:00", "time.steps": 24}
    results = cosim.run("tso-activation", overrides=overrides, out=tmp_path)
    misses = order_misses(results)
    assert (len(misses), misses.max() < 0.01, results.steps.secure.all()) == (24, True, True)
    assert 0 < results.steps.order_cut_back.sum() < 24


@pytest.mark.slow
def test_the_quick_study(command):
    assert command("study", "patig", "--quick", "--out", "out")[0] == 0
    rows = pd.read_csv("out/methods.csv").set_index(["method", "placement"])
    assert (rows.fill["certified"] > 0.97).all()
    assert (rows.secure["certified"] == rows.vertices["certified"]).all()
    assert (rows.fill["gsk"] < rows.fill["fme"]).all()
    assert (rows.error["minkowski"] > rows.error["fme"]).all()
    fill = pd.read_csv("out/polygons.csv").groupby("sides").fill
    assert fill.max()[4] < fill.min()[16]
    # Ten independent units must all be there at once, and ten alike ones are as good as one.
    joint = pd.read_csv("out/joint_risk.csv").set_index(["epsilon", "correlation"]).setpoints_available
    assert list(joint[[(0.05, 0.0), (0.05, 1.0), (0.005, 0.0)]]) == pytest.approx(
        [0.95**10, 0.95, 0.995**10], abs=0.004
    )
