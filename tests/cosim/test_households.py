"""Heat pumps, cars that charge on arrival, placing many of them, and the herding that a tariff causes."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import cosim
from scenarios.build.placements import stated_devices
from scenarios.loading import load_scenario
from tests.cosim.horizons import on_a_copper_plate, power_of
from tests.grids import chain, model_of

PUMP = {"kind": "heat_pump", "p_mw": 0.004, "heat_loss_mw_per_k": 0.0002, "heat_capacity_mwh_per_k": 0.01}
CHEAP = {"up_eur_per_mwh": 1.0, "down_eur_per_mwh": -1.0}
CAR = {"kind": "ev", "p_mw": 0.011, "e_mwh": 0.02, "arrival_hour": 1, "stay_hours": 5, "spread_hours": 0}


def test_a_thermostat_covers_the_loss_at_the_cop_of_the_outdoor_temperature():
    outdoor = pd.Series([0.0, -10.0, 25.0], pd.date_range("2025-01-06", periods=3, freq="h", tz="UTC"))
    results = cosim.run(on_a_copper_plate([50] * 3, [PUMP | {"outdoor_celsius": outdoor}], horizon_steps=1))
    cop = [0.4 * 318.15 / 45, 0.4 * 318.15 / 55]
    assert power_of(results, "load") == pytest.approx([0.0002 * 21 / cop[0], 0.0002 * 31 / cop[1], 0.0])
    assert results.buildings.indoor_celsius.tolist() == pytest.approx([21, 21, 25 - 4 * np.exp(-1 / 50)])


@pytest.mark.parametrize("tank_mwh", [0.0, 0.02])
def test_a_building_preheats_in_cheap_hours_and_follows_its_differential_equation(tank_mwh):
    pump = PUMP | CHEAP | {"outdoor_celsius": 0, "tank_mwh": tank_mwh}
    results = cosim.run(on_a_copper_plate([20] * 4 + [200] * 4, [pump]))
    drawn_mw = power_of(results, "load")
    celsius = [21.0]
    for p_mw in drawn_mw:
        heat_mw = p_mw * 0.4 * 318.15 / 45
        warming = solve_ivp(
            lambda _, t, q=heat_mw: (q - 0.0002 * t) / (0.01 + tank_mwh / 2), (0, 1), celsius[-1:], rtol=1e-10
        )
        celsius.append(warming.y[0, -1])
    assert results.buildings.indoor_celsius.tolist() == pytest.approx(celsius[1:], abs=1e-5)
    assert celsius[-1] == pytest.approx(21)
    assert max(celsius) <= 22 + 1e-6
    assert (drawn_mw[4:].sum() < 1e-9) == bool(tank_mwh)  # only with the tank does the heat last


@pytest.mark.parametrize("horizon", [1, 24])
def test_comfort_that_a_small_pump_cannot_give_is_reported(horizon, tmp_path):
    pump = PUMP | {"p_mw": 0.001, "outdoor_celsius": -15}
    results = cosim.run(on_a_copper_plate([50] * 24, [pump], horizon_steps=horizon), out=tmp_path, report=horizon == 1)
    settles_at = -15 + 0.001 * 0.4 * 318.15 / 60 / 0.0002
    celsius = settles_at + (21 - settles_at) * np.exp(-np.arange(1, 25) / 50)
    assert results.summary["comfort_lost_kelvin_hours"] == pytest.approx(np.maximum(20 - celsius, 0).sum())
    assert horizon > 1 or "kelvin hours of comfort" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"outdoor_celsius": 273}, "devices.0.outdoor_celsius: it is 273 in step 0. Give degrees Celsius"),
        ({"outdoor_celsius": 0, "min_celsius": 23}, "min_celsius .23.0. is not below max_celsius"),
        ({}, "outdoor_celsius"),
    ],
)
def test_a_wrong_heat_pump_is_refused(keys, message):
    with pytest.raises(cosim.InputError, match=message):
        cosim.run(on_a_copper_plate([50], [PUMP | keys]))


@pytest.mark.parametrize(("charging", "kw"), [("even", [0, 4, 4, 4, 4, 4, 0]), ("immediate", [0, 11, 9, 0, 0, 0, 0])])
def test_a_car_charges_evenly_or_on_arrival(charging, kw):
    results = cosim.run(on_a_copper_plate([50] * 7, [CAR | {"charging": charging}], horizon_steps=1))
    assert 1000 * power_of(results, "load") == pytest.approx(kw)


@pytest.mark.parametrize("horizon", [1, 7])
def test_cars_that_follow_the_price_herd_and_the_market_spreads_them(horizon):
    """Both want the hours at 10 and 30, and the line carries 15 kW."""
    scenario = on_a_copper_plate([50, 90, 80, 10, 30, 40, 50], [CAR | CHEAP] * 2, 0.015, horizon_steps=horizon)
    results = cosim.run(scenario | {"fleet": {"strategy": "price-following"}})
    steps = results.steps
    assert 1000 * steps.baseline_interface_p_mw[3] == pytest.approx(22, abs=1e-3)
    assert 1000 * steps.interface_p_mw.to_numpy() == pytest.approx([0, 0, 0, 15, 15, 10, 0], abs=1e-3)
    assert results.summary["unmet_mwh"] == pytest.approx(0, abs=1e-9)


def test_a_schedule_is_cut_to_what_a_battery_holds_and_brought_back_in_time():
    class Selling(cosim.Strategy):
        def schedule(self, situation):
            return {"storage:0": 1.0}

        def bid(self, situation):
            return []

    battery = {"kind": "battery", "p_mw": 1.0, "e_mwh": 3.0, "efficiency_percent": 100}
    results = cosim.run(on_a_copper_plate([50] * 5, [battery]) | {"fleet": {"strategy": Selling}})
    assert power_of(results, "storage") == pytest.approx([-1, -0.5, 0, 0.5, 1])


def placed(placement, seed=0):
    grid = model_of(chain(ohms=[1.0] * 10, loads_mw=[0.1] * 10))
    scenario = load_scenario(on_a_copper_plate([50], []) | {"placements": [placement]}).scenario
    return [spec for _, spec in stated_devices([], scenario.placements, grid, seed, [])]


def test_a_share_of_the_load_buses_gets_every_device_and_the_seed_says_which():
    homes = {"name": "homes", "devices": [PUMP | {"outdoor_celsius": 0}, CAR]}
    few, more, other = (placed(homes | {"share": share}, seed) for share, seed in ((0.3, 0), (0.6, 0), (0.6, 1)))
    buses = [{spec.bus for spec in specs} for specs in (few, more, other)]
    assert [len(more), len(buses[1])] == [12, 6]
    assert buses[0] < buses[1] != buses[2]
    assert {spec.name for spec in few} == {f"homes/{kind}-{bus}" for bus in buses[0] for kind in ("heat_pump", "ev")}


def test_sizes_and_habits_have_the_stated_spreads():
    spreads = {"count": 1000, "size_spread_percent": 20, "habit_spread_hours": 1.5}
    specs = placed(spreads | {"devices": [PUMP | {"outdoor_celsius": 0}, CAR | {"arrival_hour": 12}]})
    pumps, cars = (pd.DataFrame([spec.model_dump() for spec in specs[k::2]]) for k in (0, 1))
    assert pumps.bus.value_counts().eq(100).all()
    assert [pumps.p_mw.mean(), pumps.p_mw.std()] == pytest.approx([0.004, 0.0008], rel=0.07)
    assert (pumps.heat_loss_mw_per_k / pumps.p_mw).tolist() == pytest.approx([0.05] * 1000)
    assert [cars.arrival_hour.mean(), cars.arrival_hour.std(), cars.p_mw.std()] == pytest.approx([12, 1.5, 0], abs=0.12)


@pytest.mark.parametrize(
    ("placement", "message"),
    [
        ({"devices": [CAR]}, "give either count, or the share"),
        ({"share": 60, "devices": [CAR]}, "placements.0.share"),
        ({"count": 1, "devices": [CAR | {"bus": 3}]}, "a placement gives each device its bus"),
        ({"count": 1, "buses": [99], "devices": [CAR]}, "placements.0.buses: .*99"),
        ({"count": 1, "devices": [CAR | {"p_mv": 1}]}, "placements.0.devices.0.*p_mv.*p_mw"),
    ],
)
def test_a_wrong_placement_is_refused(placement, message):
    with pytest.raises(cosim.InputError, match=f"(?s){message}"):
        placed(placement)


def test_stored_placements_run_again(tmp_path):
    outdoor = pd.Series([0.0, -10.0], pd.date_range("2025-01-06", periods=2, freq="h", tz="UTC"))
    homes = {"count": 2, "size_spread_percent": 30, "devices": [PUMP | {"outdoor_celsius": outdoor}]}
    first = cosim.run(on_a_copper_plate([50, 50], []) | {"placements": [homes]}, out=tmp_path, report=False)
    pd.testing.assert_frame_equal(cosim.run(tmp_path / "scenario.toml").setpoints, first.setpoints)


@pytest.mark.slow
def test_the_winter_weeks_tariff_overloads_the_grid_and_the_market_mends_it():
    results = cosim.run("winter-week", overrides={"time.steps": 96, "market.step_by_step_twin": False})
    summary = results.summary
    assert summary["baseline_secure_steps"] < summary["without_market_secure_steps"] == summary["secure_steps"] == 96
    assert cosim.verify(results).agrees.all()
    assert [summary["comfort_lost_kelvin_hours"], summary["unmet_mwh"]] == pytest.approx([0, 0], abs=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        "time,Temperature (°F)\n2025-01-06 00:00,32\n2025-01-06 01:00,14\n",
        "time,T [K]\n2025-01-06 00:00,273.15\n2025-01-06 01:00,263.15\n",
        "MESS_DATUM;TT_TU\n2025010600;0.0\n2025010601;-10.0\n",
    ],
)
def test_a_file_of_temperatures_is_read_in_its_own_unit_and_stamps(text, tmp_path):
    (tmp_path / "weather.csv").write_text(text, encoding="utf-8")
    pump = PUMP | {"outdoor_celsius": {"file": str(tmp_path / "weather.csv")}}
    results = cosim.run(on_a_copper_plate([50, 50], [pump], horizon_steps=1))
    assert results.buildings.outdoor_celsius.tolist() == pytest.approx([0, -10])


def test_a_price_follower_plans_no_waste_at_negative_prices():
    """Full, it makes room in the first hour, and is paid more for filling up in the second."""
    battery = {"kind": "battery", "p_mw": 1.0, "e_mwh": 2.0, "efficiency_percent": 90, "soc_percent": 100}
    results = cosim.run(on_a_copper_plate([-100, -100], [battery]) | {"fleet": {"strategy": "price-following"}})
    assert power_of(results, "storage", column="baseline_p_mw") == pytest.approx([-0.81, 1.0], abs=1e-6)
