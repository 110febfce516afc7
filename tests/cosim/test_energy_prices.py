"""A price of energy for each step."""

import pandas as pd
import pytest

import cosim
from cosim.report.text.notes import notes

PRICES = [80.0, 10.0, -20.0, -45.0]
TIMES = pd.date_range("2025-06-01 12:00", periods=4, freq="30min", tz="Europe/Berlin")
ENTSO_E = """"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|DE-LU"
"01.06.2025 12:00 - 01.06.2025 12:30","80.00","EUR"
"01.06.2025 12:30 - 01.06.2025 13:00","10.00","EUR"
"01.06.2025 13:00 - 01.06.2025 13:30","-20.00","EUR"
"01.06.2025 13:30 - 01.06.2025 14:00","-45.00","EUR"
"""
KEY = "market.energy_price_eur_per_mwh"


@pytest.fixture
def pv_alone(small_scenario):
    return small_scenario | {"devices": small_scenario["devices"][:1], "tso": {"region_every_minutes": 0}}


@pytest.mark.parametrize("model", ["ac", "lp", "socp", "acopf"])
def test_pv_is_cut_off_once_importing_earns_more_than_it_asks(pv_alone, model):
    # The line takes 2 of its 3 MW, and it asks 30 EUR/MWh for a cut.
    results = cosim.run(pv_alone, overrides={KEY: pd.Series(PRICES, TIMES), "market.model": model})
    assert results.steps.energy_price_eur_per_mwh.tolist() == PRICES
    if model == "socp":  # which burns energy at a negative price, and must show that
        assert results.steps.cone_gap_mva[2:].min() > 0.1
        return
    cut_mw = [1, 1, 1, 3]
    assert results.bids.accepted_mw.tolist() == pytest.approx(cut_mw, abs=1e-3)
    costs = [0.5 * mw * (30 + price) for mw, price in zip(cut_mw, PRICES, strict=True)]
    assert results.steps.total_cost_eur.tolist() == pytest.approx(costs, abs=0.05)
    assert results.buses.query("bus == 0").price_eur_per_mwh.tolist() == pytest.approx(PRICES, abs=1e-3)


def test_a_list_an_export_and_cents_give_the_same_prices(pv_alone, tmp_path):
    (tmp_path / "entsoe.csv").write_text(ENTSO_E)
    (pd.Series(PRICES, TIMES, name="Preis [ct/kWh]") / 10).to_csv(tmp_path / "cents.csv")
    for stated in ([0] * 24 + PRICES + [0] * 20, {"file": tmp_path / "entsoe.csv"}, tmp_path / "cents.csv"):
        assert cosim.run(pv_alone, overrides={KEY: stated}).steps.energy_price_eur_per_mwh.tolist() == PRICES


def test_a_longer_step_gets_the_mean_and_bidders_know_it(pv_alone):
    heard = []

    class Listening(cosim.Strategy):
        def bid(self, situation):
            heard.append(situation.energy_price_eur_per_mwh)
            return []

    hourly = {"time.steps": 2, "time.step_minutes": 60, "market.truthful_twin": False}
    cosim.run(pv_alone, overrides={KEY: pd.Series(PRICES, TIMES), "fleet.strategy": Listening} | hourly)
    assert heard == [45.0, -32.5]


def test_trades_for_the_price_alone_and_a_list_that_looks_like_steps_are_named(pv_alone):
    results = cosim.run(pv_alone, overrides={KEY: [80, 10, -45, 0], "devices.0.p_mw": 1.0})
    assert "In 4 steps that needed no relief" in " ".join(notes(results))
    assert any("divide the day from midnight" in line for line in results.summary["assumptions"])


def test_a_file_of_power_is_no_price(pv_alone, tmp_path):
    pd.Series(PRICES, TIMES, name="Load [MW]").to_csv(tmp_path / "load.csv")
    with pytest.raises(cosim.InputError, match=f"{KEY}: .*MW"):
        cosim.run(pv_alone, overrides={KEY: tmp_path / "load.csv"})
