"""What a grid file says about physics and limits holds for the verdict, the market, the regions and the replay."""

import copy
import json

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import DiscreteTapControl
from pandapower.control.util.auxiliary import create_q_capability_characteristics_object

import cosim
from network.reactive_curves import ReactiveCurve
from tests.grids import give_curve, give_tap_table, substation

ONE_HOUR = {"start": "2025-06-02T12:00", "timezone": "UTC", "steps": 1, "step_minutes": 60}


def gen_at_its_limit(net):
    pp.create_gen(net, 3, 0.5, min_q_mvar=-0.2, max_q_mvar=0.2)
    net.user_pf_options = {"enforce_q_lims": True}


def two_gens_with_a_tolerance(net):
    pp.create_gens(net, [2, 3], 0.5, vm_pu=[0.97, 1.0], min_q_mvar=-0.2, max_q_mvar=[0.1, 0.3])
    net.user_pf_options = {"enforce_q_lims": True, "delta_q": 0.05}


def gen_with_a_curve(net):
    pp.create_gen(net, 3, 1.0, min_q_mvar=-5, max_q_mvar=5, scaling=0.5)
    give_curve(net, "gen", 0, [0.0, 2.0], [-0.5, -0.1], [0.5, 0.1])
    create_q_capability_characteristics_object(net)
    net.user_pf_options = {"enforce_q_lims": True}


def sgens_past_their_limits(net):
    pp.create_sgens(net, [2, 3], 1.0, 2.0, max_p_mw=0.6, max_q_mvar=0.1, scaling=0.8)
    give_curve(net, "sgen", 1, [0.0, 2.0], [-0.5, -0.1], [0.5, 0.1])
    create_q_capability_characteristics_object(net)
    net.user_pf_options = {"enforce_q_lims": True, "enforce_p_lims": True}


def hot_lines(net):
    net.line[["temperature_degree_celsius", "alpha"]] = 80.0, 0.004
    net.user_pf_options = {"consider_line_temperature": True}


def lines_that_heat_up(net):
    weather = {"air_temperature_degree_celsius": 35.0, "wind_speed_m_per_s": 3.0, "wind_angle_degree": 45.0}
    weather |= {"solar_radiation_w_per_sq_m": 900.0, "solar_absorptivity": 0.5, "emissivity": 0.5}
    conductor = {"conductor_outer_diameter_m": 0.03, "alpha": 0.004, "reference_temperature_degree_celsius": 20.0}
    net.line = net.line.assign(tdpf=True, temperature_degree_celsius=20.0, **weather, **conductor)
    net.user_pf_options = {"tdpf": True}


def distributed_slack(net):
    pp.create_gen(net, 1, 1.0, vm_pu=0.98, slack_weight=1.0)
    net.user_pf_options = {"distributed_slack": True}


def two_distributed_slacks(net):
    net.trafo["shift_degree"] = 0.0
    pp.create_gen(net, 1, 1.0, vm_pu=0.98, slack=True, slack_weight=3.0)
    net.user_pf_options = {"distributed_slack": True}


def transformer_rated_by_power(net):
    net.ext_grid["vm_pu"] = 1.08
    net.trafo["max_loading_percent"] = 35.0
    net.user_pf_options = {"trafo_loading": "power"}


def other_equations(net):
    net.load["const_z_p_percent"] = 100.0
    net.trafo["i0_percent"] = 3.0
    net.user_pf_options = {"voltage_depend_loads": False, "trafo_model": "pi", "calculate_voltage_angles": False}


def solver_settings(net):
    pp.runpp(net, numba=False)
    net.user_pf_options = {"algorithm": "iwamoto_nr", "init": "results", "numba": False, "max_iteration": 20}


def rated_switches(net):
    net.ext_grid["vm_pu"] = 1.08
    pp.create_switches(net, [1, 1, 0], [0, 0, 0], ["l", "t", "t"], in_ka=[0.2, 0.63, np.nan])


def coupler_with_an_impedance(net):
    net.ext_grid["vm_pu"] = 1.08
    net.line.loc[0, "from_bus"] = pp.create_bus(net, 20.0)
    pp.create_switch(net, 1, 4, "b", z_ohm=0.05, in_ka=0.2)
    net.user_pf_options = {"switch_rx_ratio": 0.5}


def tap_table(net):
    give_tap_table(net, [0])
    net.trafo["tap_pos"] = 1


STATEMENTS = [
    gen_at_its_limit,
    two_gens_with_a_tolerance,
    gen_with_a_curve,
    sgens_past_their_limits,
    hot_lines,
    lines_that_heat_up,
    distributed_slack,
    two_distributed_slacks,
    transformer_rated_by_power,
    other_equations,
    solver_settings,
    rated_switches,
    coupler_with_an_impedance,
    tap_table,
]


def congested(statement):
    net = substation(load_mw=5.0)
    statement(net)
    return net


def saved(net, tmp_path):
    pp.to_json(net, str(path := tmp_path / "grid.json"))
    return str(path)


def run(net, tmp_path, **tables):
    return cosim.run({"grid": saved(net, tmp_path), "time": ONE_HOUR, **tables})


def worst_excess(net):
    """By plain pandapower: in hundredths of a pu, or tens of points."""
    pp.runpp(net, numba=False)
    loading = [
        net[f"res_{e}"].loading_percent - net[e].get("max_loading_percent", 100) for e in ("line", "trafo", "switch")
    ]
    return max(100 * ((net.res_bus.vm_pu - 1).abs().max() - 0.1), pd.concat(loading).max() / 10)


def clear(net, tmp_path, model):
    (tmp_path / "bids.csv").write_text("bid,bus,direction,quantity_mw,price_eur_per_mwh\nmill,3,up,9,80\n")
    return cosim.clear(saved(net, tmp_path), tmp_path / "bids.csv", model=model)


@pytest.mark.slow
@pytest.mark.parametrize("statement", STATEMENTS)
def test_the_verdict_is_that_of_runpp_on_the_users_file_and_the_market_just_mends_it(statement, tmp_path):
    net = congested(statement)
    results = clear(net, tmp_path, "ac")
    assert worst_excess(net) > 0.1
    np.testing.assert_allclose(results.buses.baseline_vm_pu, net.res_bus.vm_pu, atol=1e-6)
    for row in results.branches.itertuples():
        assert row.baseline_loading_percent == pytest.approx(
            net[f"res_{row.element}"].loading_percent[row.index], abs=1e-3
        )
    pp.create_sgen(net, 3, results.bids.accepted_mw[0])
    assert worst_excess(net) == pytest.approx(0.0, abs=1e-3)
    assert (results.steps.secure[0], results.steps.baseline_secure[0], results.steps.status[0]) == (
        True,
        False,
        "optimal",
    )
    results.save(tmp_path / "out", report=False)
    assert cosim.verify(tmp_path / "out").agrees.all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "statement",
    [
        gen_at_its_limit,
        two_gens_with_a_tolerance,
        distributed_slack,
        two_distributed_slacks,
        transformer_rated_by_power,
    ],
)
def test_ipopt_finds_the_same_awards_and_prices(statement, tmp_path):
    ours, reference = (clear(congested(statement), tmp_path, model) for model in ("ac", "acopf"))
    assert ours.bids.accepted_mw[0] == pytest.approx(reference.bids.accepted_mw[0], abs=1e-4)
    np.testing.assert_allclose(ours.buses.price_eur_per_mwh, reference.buses.price_eur_per_mwh, atol=0.02)


def test_the_cone_keeps_a_generator_at_its_limit(tmp_path):
    exact, cone = (clear(congested(gen_at_its_limit), tmp_path, model) for model in ("ac", "socp"))
    assert cone.bids.accepted_mw[0] == pytest.approx(exact.bids.accepted_mw[0], abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("statement", [gen_at_its_limit, distributed_slack, transformer_rated_by_power, rated_switches])
def test_a_certified_region_holds_in_runpp_and_reaches_its_limits(statement, tmp_path, command):
    net = congested(statement)
    pp.create_storage(net, 3, 0.0, 1.0, sn_mva=4.0, controllable=True)
    assert command("region", saved(net, tmp_path), "--out", "region", "--no-report")[0] == 0
    content = json.loads((tmp_path / "region" / "region.json").read_text())
    assert content["confirmed"]
    excess = []
    for vertex in content["vertices"][::4]:
        net.storage.loc[0, ["p_mw", "q_mvar"]] = [vertex["setpoints"][0][name] for name in ("p_mw", "q_mvar")]
        excess.append(worst_excess(net))
        assert net.res_ext_grid.p_mw.sum() == pytest.approx(vertex["p_mw"], abs=1e-5)
    assert -0.05 < max(excess) <= 0.01


@pytest.mark.parametrize(
    ("statement", "model", "option"),
    [(distributed_slack, "lp", "distributed_slack"), (lines_that_heat_up, "acopf", "tdpf")],
)
def test_a_model_that_cannot_follow_an_option_names_it(statement, model, option, tmp_path):
    with pytest.raises(cosim.InputError, match=f"cannot follow the grid's stored power flow option {option}"):
        clear(congested(statement), tmp_path, model)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"ac": False}, "ac is False, but only an AC power flow"),
        ({"trafo_loading": "energy"}, "trafo_loading is 'energy', and must be 'current' or 'power'"),
        ({"consider_line_temperature": True}, "line 0, 1: temperature_degree_celsius is empty"),
        ({"tdpf": True}, "TDPF: required columns"),
    ],
)
def test_an_option_that_cannot_be_used_is_refused_by_name(options, words, tmp_path):
    net = substation()
    net.user_pf_options = options
    with pytest.raises(cosim.InputError, match=words):
        run(net, tmp_path)


def test_marks_for_no_limit_are_no_limits(tmp_path):
    net = substation(load_mw=5.0)
    pp.create_bus(net, 20.0, min_vm_pu=0.95, max_vm_pu=1.05)  # which writes 0 and 2 into the other rows
    pp.create_gen(net, 1, 0.0, min_vm_pu=0.98, max_p_mw=1e9)
    net.line["max_loading_percent"] = [0.0, np.inf]
    results = run(net, tmp_path)
    assert results.net.bus.min_vm_pu.tolist() == [0.9, 0.98, 0.9, 0.9, 0.95]
    assert results.net.bus.max_vm_pu.tolist() == [1.1, 1.1, 1.1, 1.1, 1.05]
    assert results.net.line.max_loading_percent[0] == 100
    assert results.steps.violated_limit[0] == "lower voltage limit at bus 3"
    assert run(net, tmp_path, limits={"min_vm_pu": 0.0}).steps.secure[0]  # a scenario means what it says


@pytest.mark.parametrize("mark", [None, "", "nan"])
def test_a_schedule_moves_a_tap_changer_without_a_type(mark, tmp_path):
    net = substation()
    typed = run(net, tmp_path, taps=[{"trafo": 0, "positions": [-3]}]).steps.vm_max_pu[0]
    net.trafo["tap_changer_type"] = mark
    assert run(net, tmp_path, taps=[{"trafo": 0, "positions": [-3]}]).steps.vm_max_pu[0] == typed > 1.03


def test_a_schedule_follows_a_tap_table_that_two_transformers_share(tmp_path):
    net = substation()
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    by_hand = copy.deepcopy(net)
    by_hand.trafo[["vn_hv_kv", "vk_percent", "vkr_percent"]] = [[110 * 0.95, 11.0, 0.3], [110 * 1.02, 12.5, 0.3]]
    pp.runpp(by_hand, numba=False)
    give_tap_table(net, [0, 1])
    results = run(net, tmp_path, taps=[{"trafo": 0, "positions": [-2]}, {"trafo": 1, "positions": [1]}])
    np.testing.assert_allclose(results.buses.vm_pu, by_hand.res_bus.vm_pu, atol=1e-7)
    assert cosim.verify(results).agrees.all()


def test_a_position_that_the_tap_table_lacks_is_refused(tmp_path):
    net = substation()
    give_tap_table(net, [0])
    net.trafo["tap_max"] = 3
    with pytest.raises(cosim.InputError, match="the table of trafo 0 lacks position 3"):
        run(net, tmp_path, taps=[{"trafo": 0, "positions": [1]}])
    net.trafo["tap_pos"] = 3
    with pytest.raises(cosim.InputError, match="trafo 0: trafo_characteristic_table has no row for its tap_pos 3"):
        run(net, tmp_path)


def test_a_coupler_without_an_impedance_is_rated_too(tmp_path):
    net = substation()
    net.line.loc[0, "from_bus"] = pp.create_bus(net, 20.0)
    pp.create_switch(net, 1, 4, "b", in_ka=0.1)
    pp.runpp(net, numba=False)
    results = run(net, tmp_path)
    assert results.branches.query("element == 'switch'").loading_percent.item() == pytest.approx(
        100 * net.res_line.i_from_ka[0] / 0.1, abs=0.01
    )
    np.testing.assert_allclose(results.buses.vm_pu, net.res_bus.vm_pu, atol=3e-6)
    assert results.steps.violated_limit[0] == "loading limit of switch 0"
    assert cosim.verify(results).agrees.all()
    pp.create_switch(net, 4, 1, "b")
    assert "The rating of switch 0 is not checked" in run(net, tmp_path).summary["caveats"][0]


@pytest.mark.parametrize("limit_percent", [100.0, 30.0])
def test_a_transformer_with_a_dead_tertiary_is_loaded_by_its_live_windings(limit_percent, tmp_path):
    net = substation()
    mv, lv = pp.create_buses(net, 2, [20.0, 10.0], in_service=[True, False])
    pp.create_transformer3w(net, 0, mv, lv, "63/25/38 MVA 110/20/10 kV", max_loading_percent=limit_percent)
    pp.create_switch(net, mv, 0, "t3", in_ka=1.0)
    pp.create_load(net, mv, 10.0)
    results = run(net, tmp_path)
    loading = results.branches.set_index("element").loading_percent
    vm_pu = results.buses.vm_pu[mv]
    assert (loading["trafo3w"], loading["switch"]) == pytest.approx((40 / vm_pu, 100 * 10 / (np.sqrt(3) * 20 * vm_pu)))
    assert results.steps.secure[0] == (limit_percent == 100)
    assert cosim.verify(results).agrees.all()


@pytest.mark.parametrize("cut", ["trafo", "switch", "bus"])
def test_an_external_grid_that_reaches_nothing_is_refused(cut, tmp_path, command):
    net = substation()
    pp.create_switch(net, 1, 0, "t", closed=cut != "switch")
    net.trafo["in_service"] = cut != "trafo"
    net.bus.loc[1, "in_service"] = cut != "bus"
    code, _, error = command("grid", saved(net, tmp_path))
    assert code == 2
    assert "the external grid reaches no other bus" in error


@pytest.mark.parametrize("model", ["ac", "lp", "socp", "acopf"])
def test_the_market_keeps_an_inverter_inside_its_curve(model, tmp_path):
    """At its 2 MW the curve allows 0.3 Mvar, and the circle 2.2. Reactive power is cheap, so it is used in full."""
    net = substation(load_mw=5.5)
    pp.create_sgen(net, 3, 2.0, sn_mva=3.0, type="PV")
    give_curve(net, "sgen", 0, [0.0, 1.0, 3.0], [-0.4, -0.4, -0.2], [0.4, 0.4, 0.2])
    market = {
        "costs": {"reactive_eur_per_mvarh": 1.0},
        "fleet": {"flexible_load_share": 0.5},
        "market": {"model": model},
    }
    sgen = run(net, tmp_path, **market).setpoints.query("element == 'sgen'")
    assert (sgen.p_mw.item(), sgen.q_mvar.item()) == pytest.approx((2.0, 0.3), abs=1e-5)


def test_a_region_is_the_curve_of_its_only_unit(tmp_path, command):
    net = substation()
    pp.create_sgen(net, 0, 1.0, controllable=True, min_p_mw=0.0, max_p_mw=3.0)
    give_curve(net, "sgen", 0, [0.0, 1.0, 3.0], [-0.4, -0.4, -0.2], [0.4, 0.4, 0.2])
    command("region", saved(net, tmp_path), "--out", "region", "--no-report")
    assert json.loads((tmp_path / "region" / "region.json").read_text())["area_mva2"] == pytest.approx(
        0.8 + 1.2, rel=1e-3
    )


@pytest.mark.parametrize("seed", range(20))
def test_the_edges_of_any_curve_lie_inside_it_and_touch_it_at_the_baseline(seed):
    rng = np.random.default_rng(seed)
    curve = ReactiveCurve(
        tuple(np.sort(rng.uniform(0, 1, 6))), tuple(-rng.uniform(0, 1, 6)), tuple(rng.uniform(0, 1, 6))
    )
    p_mw = np.append(np.linspace(-0.5, 1.5, 401), baseline := rng.uniform(-0.1, 1.1))
    normals, offsets = curve.edges(baseline)
    for side, bound in zip((-1, 1), curve.at(p_mw), strict=True):
        own = normals.imag == side
        allowed = (offsets[own, None] - normals.real[own, None] * p_mw).min(axis=0)
        assert (allowed <= side * bound + 1e-9).all()
        assert allowed[-1] == pytest.approx(side * bound[-1])


@pytest.mark.slow
def test_what_is_left_out_stands_beside_the_verdict(tmp_path, command):
    net = substation()
    pp.create_gen(net, 3, 0.5, min_q_mvar=-0.2, max_q_mvar=0.2, name="mill")
    pp.create_asymmetric_load(net, 2, p_a_mw=0.3)
    DiscreteTapControl(net, 0, 0.99, 1.01)
    net["ratings_are_mva"] = True
    pp.runpp(net, numba=False)
    (tmp_path / "bids.csv").write_text("bid,bus,direction,quantity_mw,price_eur_per_mwh\nmill,3,up,9,80\n")
    _, printed, _ = command("clear", saved(net, tmp_path), "bids.csv", "--out", "out")
    summary = cosim.load(tmp_path / "out").summary
    page = (tmp_path / "out" / "report.html").read_text()
    past = f"past its reactive limit: gen 0 (mill), by up to {net.res_gen.q_mvar[0] - 0.2:.3g} Mvar"
    for words in (past, "not run", "unequal phases", "ratings are in MVA"):
        assert printed.index("kept secure?") < printed.index(words) < printed.index("At what total cost?")
        assert words in " ".join(summary["caveats"])
        assert words not in " ".join(summary["assumptions"])
        assert page.index(words) < page.index("<section id=")
        assert words in command("verify", "out")[1]
        assert words in command("grid", "grid.json")[1]


def test_a_plain_grid_has_no_caveat(tmp_path):
    assert run(substation(), tmp_path).summary["caveats"] == []


def gen_with_a_falling_curve(load_mw):
    net = substation(load_mw)
    pp.create_gen(net, 3, 0.5, 1.05, min_p_mw=0.0, max_p_mw=6.0, controllable=True)
    give_curve(net, "gen", 0, [0.0, 1.0, 6.0], [-3.0, -3.0, -0.5], [3.0, 3.0, 0.5])
    create_q_capability_characteristics_object(net)
    net.user_pf_options = {"enforce_q_lims": True}
    return net


@pytest.mark.parametrize("job", ["clear", "run"])
def test_a_gen_that_is_moved_along_its_curve_just_mends_the_grid(job, tmp_path):
    net = gen_with_a_falling_curve(5.5)
    (tmp_path / "bids.csv").write_text("bid,bus,direction,quantity_mw,price_eur_per_mwh,unit\nmill,3,up,5,80,gen:0\n")
    results = run(net, tmp_path) if job == "run" else cosim.clear(saved(net, tmp_path), tmp_path / "bids.csv")
    assert (results.steps.status[0], results.steps.secure[0]) == ("optimal", True)
    net.gen["p_mw"] = results.setpoints.query("element == 'gen'").p_mw.item()
    assert worst_excess(net) == pytest.approx(0.0, abs=1e-3)
    assert cosim.verify(results).agrees.all()


def test_a_region_that_runpp_misses_says_by_how_much(tmp_path, command):
    net = gen_with_a_falling_curve(3.0)
    code, out, _ = command(
        "region", saved(net, tmp_path), "--method", "linear", "--out", "r", "--no-report", "--strict"
    )
    content = json.loads((tmp_path / "r" / "region.json").read_text())
    misses = []
    for vertex in content["vertices"]:
        net.gen["p_mw"] = vertex["setpoints"][0]["p_mw"]
        assert worst_excess(net) < 0
        misses.append(np.hypot(*(net.res_ext_grid[name][0] - vertex[name] for name in ("p_mw", "q_mvar"))))
    assert (code, content["confirmed"], content["miss_mva"]) == (1, False, pytest.approx(max(misses)))
    assert f"pandapower misses a vertex by {max(misses):.3g} MVA" in " ".join(out.split())
