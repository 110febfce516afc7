"""What the report says, against hand calculations. test_report_browser.py uses it."""

import json
import re
from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest

import cosim
from cosim.jobs.results import Results
from cosim.report import stretch
from cosim.report.text.wording import duration, without_zeros
from cosim.results import relief, stretches
from cosim.results.store import open_results
from tests.cosim.reported import ODD_NAME, data_of, page_of, table_of, titles_of, two_feeders
from tests.grids import KV, chain


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    cosim.run(two_feeders(), out=(out := tmp_path_factory.mktemp("report")))
    return out


@pytest.fixture(scope="module")
def results(folder):
    return cosim.load(folder)


def test_each_feeder_has_its_own_congestion_with_its_own_cost(results):
    sun, wind = results.congestions.itertuples()
    assert (sun.element, sun.neighbours, sun.hours, sun.episodes, sun.hours_left) == ("line", 1, 12, 1, 0)
    assert (wind.name, wind.neighbours, wind.hours) == ("Hill Road", 0, 6)
    assert [sun.worst_before, wind.worst_before] == pytest.approx([150, 120], abs=0.1)
    assert [sun.down_mwh, wind.down_mwh] == pytest.approx([9, 1.8], abs=0.01)
    assert [sun.cost_eur, wind.cost_eur] == pytest.approx([9 * 80, 1.8 * 150], abs=1)
    assert sun.cost_eur + wind.cost_eur == pytest.approx(results.summary["total_cost_eur"])


def test_a_trade_on_another_feeder_is_no_relief():
    """The engine at the substation runs throughout, for it is 10 EUR/MWh cheaper than the import."""
    scenario = two_feeders() | {"tso": {"region_every_minutes": 0}}
    scenario["devices"].append({"name": "engine", "kind": "generator", "bus": 0, "p_mw": 0.5, "up_eur_per_mwh": 40})
    results = cosim.run(scenario)
    assert results.by_kind.set_index("kind").up_mwh["generator"] == pytest.approx(12)
    assert results.congestions.up_mwh.tolist() == [0, 0]
    assert results.congestions.cost_eur.tolist() == pytest.approx([9 * 80, 1.8 * 150], abs=1)


def test_relief_counts_for_the_limit_that_binds_and_not_the_line_on_its_way():
    """3 MW pass a line of 2.9 MVA, one of 100, and one of 2 at the substation."""
    scenario = two_feeders() | {"grid": chain(ohms=[1e-3] * 3, loads_mw=[0.0] * 3, ratings_mva=[2, 100, 2.9])}
    scenario["devices"] = [scenario["devices"][0] | {"bus": 3}]
    found = cosim.run(scenario, overrides={"tso.region_every_minutes": 0}).congestions
    assert found.set_index("index").down_mwh.to_dict() == pytest.approx({0: 9, 2: 0}, abs=0.01)


def behind(kind):
    """A load of 3 MW at bus 2 stands behind something that carries 2 MVA. Bus 1 is above that, and bus 0 is the source."""
    net = chain(ohms=[1e-3], loads_mw=[0.0])
    pp.create_buses(net, 2, KV, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_load(net, 2, 3.0)
    if kind == "trafo3w":
        ratings = {"sn_hv_mva": 2, "sn_mv_mva": 2, "sn_lv_mva": 2, "pfe_kw": 0, "i0_percent": 0}
        drops = {
            f"{part}_{side}_percent": size
            for part, size in (("vk", 0.5), ("vkr", 0.001))
            for side in ("hv", "mv", "lv")
        }
        pp.create_transformer3w_from_parameters(net, 1, 3, 2, KV, KV, KV, **ratings, **drops)
    else:
        pp.create_switch(net, 1, 2, "b", z_ohm=1e-3, in_ka=2 / (3**0.5 * KV))
    for table in ("bus", "line", "load"):
        del net[table]["name"]
    return net


@pytest.mark.parametrize("kind", ["trafo3w", "switch"])
def test_only_what_lies_behind_a_transformer_or_a_switch_relieves_it(kind, tmp_path):
    bids = pd.DataFrame(
        {
            "bid": ["behind", "above"],
            "bus": [2, 1],
            "direction": "up",
            "quantity_mw": 5.0,
            "price_eur_per_mwh": [10, -20],
        }
    )
    [row] = cosim.clear(behind(kind), bids, out=tmp_path).congestions.itertuples()
    assert (row.element, row.up_mwh, row.cost_eur) == (kind, pytest.approx(1, abs=0.01), pytest.approx(10, abs=0.1))


def test_a_shift_costs_both_of_its_trades():
    """1 MWh is put off at a premium of 5 EUR while energy costs 60, and is taken when it costs 80."""
    times = pd.date_range("2025-01-01", periods=2, freq="h", tz="UTC")
    trades = {"up_mwh": [1.0, 0.0], "down_mwh": [0.0, 1.0], "cost_eur": [5.0, 0.0], "congestion": [0, relief.NONE]}
    steps = pd.DataFrame({"energy_price_eur_per_mwh": [60.0, 80.0], "total_cost_eur": [-55.0, 80.0]}, times)
    active = pd.DataFrame({"time": times[:1], "congestion": 0})
    assert relief.costs(active, pd.DataFrame({"time": times, "element": "load", "index": 0, **trades}), steps)[0] == 25


def test_a_congestion_that_the_bids_cannot_relieve_is_left():
    """The drop over 4 ohms is about 0.04 pu for each MW, and nothing is flexible."""
    net = chain(ohms=[4 + 0j, 1 + 0j], loads_mw=[0j, 1.5 + 0j], min_vm_pu=0.95)
    scenario = two_feeders() | {"grid": net, "devices": [], "profiles": {"load": [1.0, 0.2, 1.0, 0.2]}}
    [row] = cosim.run(scenario).congestions.itertuples()
    assert (row.limit, row.neighbours, row.episodes, row.hours, row.hours_left, row.cost_eur) == (
        "min_vm_pu",
        1,
        2,
        12,
        12,
        0,
    )
    assert row.worst_before == row.worst_after == pytest.approx((1 + (1 - 4 * 0.05 * 1.5) ** 0.5) / 2, abs=1e-4)


def test_the_breakdowns_add_up_to_the_run(results):
    kinds = results.by_kind.set_index("kind")
    assert kinds.down_mwh.to_dict() == pytest.approx({"pv": 9, "wind": 1.8}, abs=0.01)
    assert results.by_device.name.tolist() == [ODD_NAME, "wind"]
    assert (kinds.paid_by_dso_eur - kinds.paid_to_dso_eur).sum() == pytest.approx(results.summary["payments_eur"])
    assert kinds.cost_eur.sum() == pytest.approx(results.summary["cost_eur"])


def test_reading_a_step_at_once_gives_the_same(folder, results, monkeypatch):
    whole = results.congestions, results.by_device
    monkeypatch.setattr(stretches, "BUS_ROWS_AT_ONCE", 1)
    stored = Results._of(open_results(folder))
    pd.testing.assert_frame_equal(stored.congestions, whole[0])
    pd.testing.assert_frame_equal(stored.by_device, whole[1])


def test_the_answer_comes_first_and_then_the_congestions(folder):
    page = page_of(folder)
    verdict = re.search('class="verdict">(.*?)<', page)[1]
    assert "secure in all 4 steps, at a total cost of 9" in verdict
    assert "Without the market, it breaks a limit in 2 of 4 steps" in verdict
    assert re.findall("<h2>(.*?)</h2>", page)[:4] == [
        "Was the grid kept secure?",
        "At what total cost?",
        "How wrong was the model?",
        "Congestion",
    ]
    wind = table_of(page, "congestion")[1]
    assert wind["Where"] == "Overload at line 2 (Hill Road)"
    assert (wind["When"], wind["For how long"]) == ("01 Jun 12:00 to 18:00", "6 h")
    assert (wind["How far"], wind["What relieved it"]) == ("120.0 %, against 100", "Wind: 1.8 MWh down")


def test_names_stay_text_and_zeros_are_left_out(folder):
    page = page_of(folder)
    assert "<b onclick" not in page
    device = table_of(page, "by-device")[0]
    assert device["Device"] == f"sgen 0 ({ODD_NAME})"
    assert "The DSO pays it, EUR" in device
    assert {"Up, MWh", "It pays the DSO, EUR"}.isdisjoint(device)


def test_a_low_voltage_grid_is_reported_in_kilowatts(tmp_path):
    scenario = two_feeders()
    scenario["grid"].bus["vn_kv"] = 0.4
    scenario["grid"].line[["r_ohm_per_km", "max_i_ka"]] *= [1e-3, 25 / 100]
    for device in scenario["devices"]:
        device["p_mw"] /= 100
    cosim.run(scenario, out=tmp_path)
    page = page_of(tmp_path)
    assert float(table_of(page, "by-kind-of-device")[0]["Down, kWh"]) == pytest.approx(90, abs=0.2)
    assert "(108 kWh down)" in page


def test_each_compared_model_has_a_card_of_its_own(tmp_path):
    """A lossless model misses the last 0.006 pu of this drop."""
    net = chain(ohms=[6 + 6j], loads_mw=[1.5 + 0.5j], min_vm_pu=0.92)
    scenario = two_feeders() | {"grid": net, "devices": [], "fleet": {"flexible_load_share": 1.0}}
    cosim.compare(scenario, ["lp"], overrides={"time.steps": 1}, out=tmp_path)
    cards = re.findall(r'class="answer (\w+)">\s*<h2>Did &#39;(\w+)', page_of(tmp_path))
    assert cards == [("good", "ac"), ("bad", "lp")]


def test_a_region_is_carried_on_to_the_next_request(results):
    data = results._page().charts()["feasible-operating-regions"].data()
    own, carried = (data[data.series == name].y_low.tolist() for name in ("Region", "The latest region"))
    assert carried == [own[0], own[0], own[1], own[1]]


def test_a_long_run_is_drawn_in_outline_with_a_stretch_in_detail(folder, command, monkeypatch):
    monkeypatch.setattr(stretch, "MOST_STEPS", 3)
    monkeypatch.setattr(stretch, "STRETCH_STEPS", 2)
    cosim.load(folder).save("long")
    page = page_of(Path("long"))
    assert data_of(page, "the-grid")["times"] == ["01 Jun 2025 06:00", "01 Jun 2025 12:00"]
    assert "Insecure steps" in titles_of(page, "the-whole-run")
    assert command("report", "long", "--start", "2025-06-01T13:00")[0] == 0
    page = page_of(Path("long"))
    assert data_of(page, "the-grid")["times"] == ["01 Jun 2025 12:00", "01 Jun 2025 18:00"]
    assert table_of(page, "congestion")[0]["For how long"] == "12 h"
    for start, message in (("noon", "not a time. Write it like 2025-06-01T00:00"), ("2024-01-01", "outside the run")):
        code, _, error = command("report", "long", "--start", start)
        assert (code, message in error) == (2, True)


@pytest.mark.slow
def test_figures_are_written_for_print_with_their_data(results, command):
    cosim.run(two_feeders(), overrides={"tso.region_every_minutes": 0}, out="day", report=False)
    assert command("report", "day", "--figures", "pdf,SVG,png")[0] == 0
    for suffix, start in (("pdf", b"%PDF"), ("svg", b"<?xml"), ("png", b"\x89PNG")):
        files = sorted(Path("day/figures").glob(f"*.{suffix}"))
        assert [file.stem for file in files] == sorted(cosim.load("day").plot())
        assert all(file.read_bytes().startswith(start) for file in files)
    data = pd.read_csv("day/figures/voltage-and-loading.csv")
    loading = data[(data.y_label == "Highest loading, %") & (data.series == "Without the market")]
    assert loading.y.tolist() == pytest.approx(results.steps.without_market_loading_max_percent.tolist())
    assert loading.x.iloc[1] == "2025-06-01 06:00:00+02:00"


def test_an_unknown_format_or_figure_is_named(results, command):
    code, _, error = command("report", "nowhere", "--figures", "jpg")
    assert (code, "no format 'jpg'" in error) == (2, True)
    with pytest.raises(cosim.InputError, match="Did you mean 'prices'"):
        results.plot("price")


def test_a_notebook_gets_matplotlibs_figure_with_the_tables_values(results):
    figure = results.plot("voltage-and-loading")
    assert figure.axes[1].lines[1].get_ydata()[::2].tolist() == results.steps.loading_max_percent.tolist()
    narrow = results.plot("voltage-and-loading", width=3.5)
    narrow.draw_without_rendering()
    assert narrow.get_figwidth() == 3.5
    assert narrow.legends[0].get_window_extent().width <= narrow.bbox.width
    assert figure._repr_png_().startswith(b"\x89PNG")


@pytest.mark.slow
def test_a_sweep_counts_whole_steps_and_draws_only_what_varies(command):
    varied = {"fleet.parameters.markup_eur_per_mwh": [0, 10]}
    changes = {"fleet.strategy": "markup", "market.pricing": "pay-as-bid", "tso.region_every_minutes": 0}
    cosim.sweep(two_feeders(), varied, overrides=changes).save("swept", report=False)
    assert command("report", "swept")[0] == 0
    page = page_of(Path("swept"))
    honest, greedy = table_of(page, "every-point")
    assert honest["Secure steps"] == "4 of 4"
    assert float(greedy["Providers' profit, EUR"]) == pytest.approx(10 * 10.8, abs=0.2)
    assert titles_of(page, "by-fleet-parameters-markup-eur-per-mwh") == [
        "Total cost, EUR",
        "The DSO's cost, EUR",
        "The DSO pays providers, EUR",
        "Providers' profit, EUR",
    ]


def test_a_stored_region_is_drawn_again(command):
    cosim.region(two_feeders(), at="2025-06-01T06:00", method="linear", out="region")
    first = Path("region/report.html").read_bytes()
    Path("region/report.html").unlink()
    assert command("report", "region")[0] == 0
    assert Path("region/report.html").read_bytes() == first
    content = json.loads(Path("region/region.json").read_text())
    newer = ("confirmed", "miss_mva", "reached", "operating_point", "timezone", "caveats")
    Path("region/region.json").write_text(json.dumps({key: content[key] for key in content if key not in newer}))
    assert command("report", "region")[0] == 0
    assert "import from -3 to " in page_of(Path("region"))


def test_rows_and_columns_of_zeros_go():
    table = [["Name", "A", "B"], ["x", "0.00", "1,000"], ["y", "0.0", "n/a"], ["z", "", "-0.10"]]
    assert without_zeros(table) == [["Name", "B"], ["x", "1,000"], ["z", "-0.10"]]
    assert list(map(duration, (0.25, 1, 26.5))) == ["15 min", "1 h", "26 h 30 min"]
