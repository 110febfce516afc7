"""The draws of a day-ahead market's validation follow its policy only as far as plants and devices can."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scipy.stats import norm

import cosim
from agents import assessment
from network.uncertainty.errors import Uncertainty

HOURS = {"start": "2025-06-16T00:00", "timezone": "UTC", "step_minutes": 60}


def one_line(rating_mw):
    """It feeds 10 MW, and is so short that it carries just what its far end lacks."""
    net = pp.create_empty_network()
    near, far = pp.create_buses(net, 2, 20.0, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, near, min_p_mw=-50.0, max_p_mw=50.0)
    pp.create_poly_cost(net, 0, "ext_grid", 10.0)
    pp.create_line_from_parameters(net, near, far, 0.01, 0.1, 0.1, 0.0, rating_mw / 20 / np.sqrt(3))
    pp.create_load(net, far, 10.0)
    return net


def line_risk(net, **day_ahead):
    scenario = {
        "grid": net,
        "time": HOURS | {"steps": 1},
        "market": {"model": "day-ahead"},
        "uncertainty": {"load": {"std_percent": 10.0}, "validation_samples": 20_000},
        "day_ahead": {"line_risk": 0.05} | day_ahead,
    }
    results = cosim.run(scenario)
    return results.tables["schedule"].iloc[1], results.tables["risks"].query("element == 'line'").risk.item()


@pytest.mark.slow
def test_the_line_takes_what_a_plant_cannot_give():
    net = one_line(8.0)
    pp.create_sgen(net, 1, 1.0, controllable=True, min_p_mw=0.0, max_p_mw=3.0)
    pp.create_poly_cost(net, 0, "sgen", 50.0, cp2_eur_per_mw2=0.1)
    plant, risk = line_risk(net, generator_risk=0.4)
    assert plant.share > 0.5
    # With all 3 MW of the plant, the line is full at a load of 11 MW: one standard deviation. Unclipped, it is 0.05.
    assert risk == pytest.approx(norm.sf(1.008), abs=0.01)


@pytest.mark.parametrize(("discharge_mw", "release_mwh"), [(3.0, 9.0), (9.0, 3.0)])
def test_the_line_takes_what_a_battery_lacks_in_power_or_energy(discharge_mw, release_mwh):
    bid = {"name": "store", "bus": 1, "discharge_mw": discharge_mw, "release_mwh": release_mwh}
    dear = {"power_reward_eur_per_mw": 50.0, "energy_reward_eur_per_mwh": 50.0}
    battery, risk = line_risk(one_line(8.0), bids=[bid], power_risk=0.4, energy_risk=0.4, **dear)
    assert battery.share > 0.5
    assert risk == pytest.approx(norm.sf(1.008), abs=0.01)


@pytest.mark.slow
def test_on_the_ac_network_a_plant_keeps_the_room_that_the_line_risk_needs():
    net = one_line(8.0)
    pp.create_sgen(net, 1, 1.0, controllable=True, min_p_mw=0.0, max_p_mw=3.0)
    pp.create_poly_cost(net, 0, "sgen", 50.0, cp2_eur_per_mw2=0.1)
    pp.create_sgen(net, 1, 1.0, controllable=True, min_p_mw=0.0, max_p_mw=3.0)
    pp.create_poly_cost(net, 1, "sgen", 90.0, cp2_eur_per_mw2=0.1)
    assert line_risk(net, generator_risk=0.4, network="dc")[1] > 0.1
    assert line_risk(net, generator_risk=0.4, network="ac")[1] == pytest.approx(0.05, abs=0.005)


@pytest.mark.slow
def test_a_draw_with_the_errors_of_the_played_day_has_its_powers(monkeypatch):
    def played_factors(self, name, step, forecast_mw, count, rng):
        return self.factors(np.tile(self.groups[name].trajectory(3)[step], (count, 1)), forecast_mw, name)

    def record(uncertain, draws, rng, batch):
        units = uncertain.grid.units.index
        drawn.append(pd.Series(uncertain._unit_powers(1, rng)[0].real, units))
        return count_violations(uncertain, draws, rng, batch)

    drawn = []
    count_violations = assessment.count_violations
    monkeypatch.setattr(Uncertainty, "fresh_factors", played_factors)
    monkeypatch.setattr(assessment, "count_violations", record)
    battery = {"kind": "battery", "bus": 5, "efficiency_percent": 90}
    results = cosim.run(
        "nine-bus-wind",
        overrides={
            "seed": 3,
            "devices": [
                *(
                    {"name": f"wind-{bus}", "kind": "wind", "bus": bus, "p_mw": 36.0, "sn_mva": 63.0}
                    for bus in (4, 6, 8)
                ),
                battery | {"name": "long", "p_mw": 8.0, "e_mwh": 40.0},
                battery | {"name": "short", "p_mw": 4.0, "e_mwh": 12.0},
                {"name": "mill", "kind": "load", "bus": 7, "p_mw": 6.0, "flexible_share": 0.5},
            ],
            "aggregators": [{"name": "pool", "devices": ["long", "short", "mill"]}],
            "uncertainty.load.std_percent": 5.0,
            "uncertainty.wind.cloudy": {"probability": 0.3, "mean_percent": -40.0, "std_percent": 20.0},
            "uncertainty.validation_samples": 1,
            "day_ahead": {
                **dict.fromkeys(("generator_risk", "power_risk", "energy_risk"), 0.45),
                **dict.fromkeys(("power_reward_eur_per_mw", "energy_reward_eur_per_mwh"), 0.01),
                "bids": [{"name": "pool", "start": "02:00", "end": "18:00"}],
                "generators": [{"unit": "gen:0", "max_p_mw": 80.0}],
            },
        },
    )
    setpoints = results.setpoints.assign(unit=lambda rows: rows.element + ":" + rows["index"].astype(str))
    played = setpoints.pivot(index="time", columns="unit", values="p_mw")
    np.testing.assert_allclose(pd.DataFrame(drawn), played[drawn[0].index], atol=1e-9)
    asked = results.tables["schedule"].pivot(index="time", columns="name", values="steered_mw")
    assert (asked["gen:0"] - played["gen:0"]).max() > 1
    assert (asked["pool/5"] + played["storage:0"] + played["storage:1"]).abs().max() > 1
