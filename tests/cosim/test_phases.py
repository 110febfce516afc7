"""Grids whose phases differ, against `runpp_3ph`, power-grid-model and the balanced results."""

import copy
import itertools

import numpy as np
import pandapower as pp
import pandas as pd
import power_grid_model as pgm
import pytest
from scipy.optimize import minimize

import cosim
from network.phases import referee
from tests.cosim.phased import (
    RATED_MW,
    ROOFS,
    roof_bids,
    stored_vm,
    street,
    sunny_street,
    vm_of,
    with_injections,
    with_roofs,
)
from tests.cosim.test_rules import fed_mw

slow = pytest.mark.slow
IDLE = {"market": {"model": "none"}}


def rows_of(kind, **columns):
    rows = pgm.initialize_array("input", kind, len(columns["id"]))
    for name, values in columns.items():
        rows[name] = values
    return rows


def in_power_grid_model(net):
    """The street and its asymmetric elements, in a second engine."""
    drawn = pd.concat([net.asymmetric_load.assign(scaling=1.0), net.asymmetric_sgen.assign(scaling=-1.0)])
    watts, vars_ = (
        1e6 * drawn[[f"{power}_{phase}_{unit}" for phase in "abc"]].mul(drawn.scaling, axis=0).to_numpy()
        for power, unit in (("p", "mw"), ("q", "mvar"))
    )
    closed = {"from_status": 1, "to_status": 1}
    cable = {"r1": 0.032, "x1": 0.008, "c1": 0, "tan1": 0, "r0": 0.128, "x0": 0.032, "c0": 0, "tan0": 0}
    rating = {"u1": 20e3, "u2": 400, "sn": 250e3, "uk": 0.04, "pk": 0.013 * 250e3, "i0": 0, "p0": 0, "clock": 5}
    windings = {"winding_from": pgm.WindingType.delta, "winding_to": pgm.WindingType.wye_n}
    taps = dict.fromkeys(("tap_side", "tap_pos", "tap_min", "tap_max", "tap_nom", "tap_size"), 0)
    data = {
        "node": rows_of("node", id=range(6), u_rated=1000 * net.bus.vn_kv),
        "source": rows_of("source", id=[10], node=0, status=1, u_ref=1.01, sk=1e13),
        "line": rows_of("line", id=range(20, 24), from_node=range(1, 5), to_node=range(2, 6), **closed, **cable),
        "transformer": rows_of("transformer", id=[30], from_node=0, to_node=1, **closed, **rating, **windings, **taps),
        "asym_load": rows_of(
            "asym_load",
            id=40 + np.arange(len(drawn)),
            node=drawn.bus,
            status=1,
            type=0,
            p_specified=watts,
            q_specified=vars_,
        ),
    }
    return pgm.PowerGridModel(data).calculate_power_flow(symmetric=False, error_tolerance=1e-10)["node"]["u_pu"]


def test_the_verdict_is_that_of_two_other_engines():
    results = cosim.run(sunny_street(**IDLE))
    net = with_roofs(RATED_MW)
    np.testing.assert_allclose(stored_vm(results), vm_of(net), atol=5e-7)
    np.testing.assert_allclose(stored_vm(results), in_power_grid_model(net), atol=5e-7)
    lines = results.branch_phases.query("element == 'line'").loading_percent.to_numpy().reshape(4, 4)
    np.testing.assert_allclose(lines, net.res_line_3ph[[f"i_{one}_ka" for one in "abcn"]] / 0.002, atol=1e-3)
    np.testing.assert_allclose(results.buses.unbalance_percent, net.res_bus_3ph.unbalance_percent, atol=1e-4)
    assert results.steps.violated_limit[0] == "upper voltage limit at bus 5 on phase a"
    assert results.buses.vm_pu[5] == pytest.approx(vm_of(net)[5, 0])
    assert results.steps.interface_p_mw[0] == pytest.approx(
        net.res_ext_grid_3ph.filter(like="p_").sum().sum(), abs=1e-7
    )


def test_taken_as_equal_the_same_street_looks_secure_and_says_so():
    results = cosim.run(sunny_street(power_flow={"phases": 1}, **IDLE))
    assert results.steps.secure.all()
    assert results.summary["caveats"][0].startswith("Phases are not checked: 7 ")


@slow
def test_a_balanced_grid_gives_the_balanced_result():
    noon = {"time.start": "2016-05-20T12:00", "time.steps": 2, "tso.region_every_minutes": 0}
    equal, by_phase = (cosim.run("village-day", overrides=noon | {"power_flow.phases": phases}) for phases in (1, 3))
    assert "Typical values" in " ".join(by_phase.summary["assumptions"])
    assert by_phase.summary["total_cost_eur"] == pytest.approx(equal.summary["total_cost_eur"], rel=1e-5)
    np.testing.assert_allclose(
        stored_vm(by_phase), np.repeat(equal.buses.vm_pu, 3).to_numpy().reshape(-1, 3), atol=1e-6
    )
    np.testing.assert_allclose(by_phase.buses.price_eur_per_mwh, equal.buses.price_eur_per_mwh, atol=0.01)
    assert cosim.verify(by_phase).agrees.all()


@slow
def test_what_runpp_3ph_leaves_out_is_in_the_stored_net(tmp_path):
    net = street()
    pp.create_storage(net, 5, 0.004, 0.01)
    pp.create_sgen(net, 4, 0.006, type="PV")
    pp.create_load(net, 3, 0.003, type=None, phase="c")
    pp.create_motor(net, 2, 0.005, 1.0)
    pp.create_ward(net, 3, 0.002, 0.0, 0.0, 0.0)
    results = cosim.clear(net, roof_bids().iloc[:0], out=tmp_path, report=False)
    by_hand = [(5, "abc", -0.004), (4, "abc", 0.006), (3, "c", -0.003), (2, "abc", -0.005), (3, "abc", -0.002)]
    expected = vm_of(with_injections(street(), by_hand))
    stored = pp.from_json(str(tmp_path / "grid.json"))
    pp.runpp_3ph(stored, numba=False)
    np.testing.assert_allclose(vm_of(stored), expected, atol=1e-7)
    np.testing.assert_allclose(stored_vm(results), expected, atol=5e-7)
    assert cosim.verify(tmp_path).agrees.all()


@pytest.mark.parametrize(
    "change",
    [
        lambda net: net.update(sn_mva=1000.0),
        lambda net: pp.create_load(net, 0, 0.02),
        pytest.param(lambda net: net.bus.__setitem__("in_service", net.bus.index < 5), marks=slow),
        pytest.param(lambda net: pp.create_impedance(net, 3, 4, 0.1, 0.1, 1.0, in_service=False), marks=slow),
        pytest.param(lambda net: pp.create_load(net, 3, 0.001, const_z_p_percent=50, in_service=False), marks=slow),
    ],
    ids=["large base", "load at the source", "dead bus", "idle impedance", "idle load"],
)
def test_a_secure_street_stays_so_whatever_runpp_3ph_stumbles_over(change):
    change(net := street())
    results = cosim.clear(net, roof_bids().iloc[:0])
    assert results.summary["phases"] == 3
    assert cosim.verify(results)[["stored_secure", "secure", "agrees"]].all(axis=None)


def test_a_replay_notices_a_unit_that_runpp_3ph_leaves_out():
    results = cosim.run(sunny_street([0.3], **IDLE))
    assert cosim.verify(results).secure.all()
    results.net.sgen["type"] = "PV"
    assert not cosim.verify(results)[["secure", "agrees"]].any(axis=None)


def test_nothing_is_secure_unless_runpp_3ph_agrees(monkeypatch):
    monkeypatch.setattr(referee, "run_three_phase", lambda *_, **__: False)
    assert not cosim.run(sunny_street([0.3], **IDLE)).steps.secure.any()


@slow
def test_an_overload_without_a_power_flow_is_insecure():
    net = street()
    net.asymmetric_load.loc[3, "p_a_mw"] = 0.3
    results = cosim.clear(net, roof_bids().iloc[:0])
    assert not results.steps[["secure", "converged"]].any(axis=None)
    assert cosim.verify(results).agrees.all()


def sunny_net():
    return with_injections(street(), ROOFS.values())


@slow
def test_the_clearing_is_the_optimum_of_a_search_through_runpp_3ph():
    bids = roof_bids()
    results = cosim.clear(sunny_net(), bids)
    asks = -bids.price_eur_per_mwh.to_numpy()

    def room(cut_kw):
        return 100 * (1.06 - vm_of(with_roofs(RATED_MW - cut_kw / 1000))[1:].ravel())

    best = minimize(
        lambda cut_kw: asks @ cut_kw / 100,
        500 * RATED_MW,
        bounds=[(0, 1000 * mw) for mw in RATED_MW],
        constraints={"type": "ineq", "fun": room},
        options={"eps": 1e-2, "ftol": 1e-5},
    )
    assert results.steps.secure.all()
    assert results.summary["total_cost_eur"] == pytest.approx(best.fun / 10, rel=1e-3)


@slow
@pytest.mark.parametrize("phase", ["a", "b", pytest.param("abc", marks=slow)])
def test_prices_are_the_cost_of_one_more_kilowatt_hour(phase):
    def cleared(more_mw):
        return cosim.clear(
            with_injections(sunny_net(), [(4, phase, -more_mw)]), roof_bids(), interface_price_eur_per_mwh=50
        )

    def cost_eur(results):
        return results.steps.cost_eur[0] + 50 * results.steps.interface_p_mw[0]

    here = cleared(0.0)
    prices = here.bus_phases.query("bus == 4").set_index("phase").price_eur_per_mwh
    price = here.buses.price_eur_per_mwh[4] if phase == "abc" else prices[phase]
    assert price == pytest.approx((cost_eur(cleared(1e-5)) - cost_eur(here)) / 1e-5, abs=0.2)
    assert prices["a"] < 0 < 50 < prices["b"]  # a load on another phase raises the voltage of phase a


@pytest.mark.parametrize(("key", "limit"), [("unbalance", 0.4), ("neutral", 20.0)])
def test_the_market_holds_unbalance_and_the_neutral_at_their_limits(key, limit):
    results = cosim.run(sunny_street(limits={"max_vm_pu": 1.2, f"max_{key}_percent": limit}))
    net = with_roofs(fed_mw(results))
    found = net.res_bus_3ph.unbalance_percent.max() if key == "unbalance" else net.res_line_3ph.i_n_ka.max() / 0.002
    assert found == pytest.approx(limit, rel=1e-3)
    assert results.steps[f"without_market_{key}_max_percent"][0] > 1.5 * limit
    assert results.steps[["secure", "without_market_secure"]].values.tolist() == [[True, False]]
    assert cosim.verify(results).agrees.all()


def test_compare_sets_the_balanced_clearing_beside_it():
    models = cosim.compare(sunny_street(), ["lp"]).summary["models"]
    assert {name: one["secure_steps"] for name, one in models.items()} == {"ac": 1, "lp": 0, "ac-balanced": 0}
    assert models["ac-balanced"]["model_vm_error_pu"] > 0.03


@slow
@pytest.mark.parametrize(
    "sections",
    [
        {"market": {"horizon_steps": 3, "compare": ["socp"]}},
        {"controls": {"taps": "optimised", "inverters": {}}},
        {"controls": {"taps": "local", "bands": [{"trafo": 0, "min_vm_pu": 0.975, "max_vm_pu": 1.002}]}},
        {"processes": {"separate": ["dso", "grid"]}},
    ],
    ids=["horizon", "optimised", "local", "processes"],
)
def test_the_rest_of_a_run_holds_by_phase(sections, tmp_path):
    scenario = sunny_street([0.2, 1.0, 0.9], **sections)
    battery = {"name": "battery", "kind": "battery", "bus": 5, "phase": "a", "p_mw": 0.003, "e_mwh": 0.006}
    results = cosim.run(scenario | {"devices": [*scenario["devices"], battery]}, out=tmp_path)
    assert results.steps.secure.all()
    assert results.summary["total_cost_eur"] > 0
    assert cosim.verify(tmp_path).agrees.all()
    assert "The three phases" in (tmp_path / "report.html").read_text()


@slow
def test_the_alternatives_hold_by_phase_and_so_do_envelopes_at_every_corner():
    results = cosim.alternatives(
        sunny_street(), ["pro-rata", "envelopes", "greatest-sum-envelopes", "reinforcement", "market"]
    )
    assert results.alternatives.secure_steps.tolist() == [0, 1, 1, 1, 1, 1]
    assert cosim.verify(results).agrees.all()
    assert fed_mw(results.by_alternative["pro-rata"])[2] == RATED_MW[2]  # to cut phase b would do harm
    for name in ("envelopes", "greatest-sum-envelopes"):
        most = results.by_alternative[name].envelopes.set_index(["index", "phase"]).max_p_mw
        most_mw = np.array([most[bus, phase] for bus, phase, _ in ROOFS.values()])
        highest = [vm_of(with_roofs(most_mw * on)).max() for on in itertools.product((0, 1), repeat=4)]
        assert max(highest) == pytest.approx(1.06, abs=1e-4)


@slow
def test_a_certified_region_holds_in_runpp_3ph():
    found = cosim.region(sunny_street(costs={"reactive_eur_per_mvarh": 5.0}), at="2025-06-16T00:00")
    assert found.summary["confirmed"]
    highest = []
    for vertex in found.summary["vertices"]:
        net = copy.deepcopy(found.net)
        for row in vertex["setpoints"]:
            for column in row.keys() - {"element", "index"}:
                net[row["element"]].loc[row["index"], column] = row[column]
        pp.runpp_3ph(net, numba=False)
        assert net.res_ext_grid_3ph.filter(like="p_").sum().sum() == pytest.approx(vertex["p_mw"], abs=1e-5)
        highest.append(vm_of(net).max())
    assert max(highest) == pytest.approx(1.06, abs=1e-4)


@slow
def test_a_risk_level_holds_by_phase():
    errors = {"pv": {"std_percent": 8.0}, "validation_samples": 2000}
    results = cosim.run(sunny_street([0.8], uncertainty=errors, market={"risk": 0.1}))
    assert results.steps.worst_limit_risk[0] == pytest.approx(0.1, abs=0.03)
    assert results.steps.riskiest_limit[0].endswith("on phase a")


def test_placements_and_series_give_phases():
    net = street()
    pp.create_loads(net, [2, 3], 0.001, name=["x", "y"])
    times = pd.date_range("2025-06-16", periods=2, freq="h", tz="UTC")
    scenario = sunny_street([0.0], **IDLE) | {
        "grid": net,
        "devices": [],
        "series": {"load": {"p_mw": pd.DataFrame({"x": 0.002}, times), "phase": "c", "phases": {"y": "L2"}}},
        "placements": [{"count": 30, "phase": "random", "devices": [{"kind": "pv", "p_mw": 0.0001}]}],
    }
    setpoints = cosim.run(scenario).setpoints
    assert setpoints.query("element == 'load'").phase.tolist() == ["c", "b"]
    assert set(setpoints.query("element == 'sgen'").phase) == {"a", "b", "c"}


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda net: pp.create_gen(net, 3, 0.001), "gen 0: runpp_3ph cannot hold"),
        (lambda net: net.trafo.__setitem__("vector_group", "Yzn5"), "depends on net.sn_mva"),
        (lambda net: net.trafo.__setitem__("vector_group", "Yd"), "only the vector groups Dyn and YNyn"),
        (lambda net: pp.create_load(net, 3, 0.001, const_z_p_percent=50), "voltage-dependent load"),
        (lambda net: pp.create_load(net, 3, 0.001, type="delta"), "connections in delta"),
        (lambda net: pp.create_sgen(net, 3, 0.001, phase="ab"), "sgen 0: its phase must be a, b, c or abc"),
    ],
)
def test_what_runpp_3ph_cannot_solve_is_refused_or_named(change, reason):
    net = street()
    change(net)
    with pytest.raises(cosim.InputError, match=reason):
        cosim.grid(net, phases=3)
    assert reason in cosim.grid(net)["caveats"][0]


def test_without_zero_sequence_data_auto_says_so_and_3_fills_them_in():
    net = sunny_net()
    net.line = net.line.drop(columns=["r0_ohm_per_km", "x0_ohm_per_km"])
    assert "the grid lacks line.r0_ohm_per_km" in cosim.grid(net)["caveats"][0]
    assert cosim.grid(net, phases=3)["vm_max_pu"] == pytest.approx(vm_of(sunny_net()).max(), abs=1e-6)


def test_a_limit_on_unbalance_is_never_dropped_in_silence():
    scenario = sunny_street(limits={"max_unbalance_percent": 1.0})
    scenario["grid"].line = scenario["grid"].line.drop(columns="r0_ohm_per_km")
    with pytest.raises(cosim.InputError, match="max_unbalance_percent needs a verdict by phase"):
        cosim.run(scenario)
    assert "Nor is max_unbalance_percent" in cosim.run(scenario | {"power_flow": {"phases": 1}}).summary["caveats"][0]


def test_what_does_not_hold_by_phase_is_refused_by_name():
    with pytest.raises(cosim.InputError, match="The region method 'fme' knows only equal phases"):
        cosim.run(sunny_street(power_flow={"phases": 3}, tso={"region_method": "fme"}))
    with pytest.raises(cosim.InputError, match=r"phase is 'ab'\. Write a, b, c or abc"):
        cosim.clear(street(), roof_bids().assign(phase="ab"))
