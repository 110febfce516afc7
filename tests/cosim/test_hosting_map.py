"""The hosting map, against bisection on plain pandapower."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from pandapower.control import DiscreteTapControl

import cosim
from cosim.jobs.hosting.map.narrative import answers
from network.hosting.map.capacity import curtailed_sizes
from tests.cosim.operated import on, substation
from tests.cosim.phased import RATED_MW, sunny_street, vm_of, with_injections, with_roofs
from tests.grids import chain

slow = pytest.mark.slow
SUN = [0.0, 0.3, 0.1]


def keeps_limits(net):
    buses = net.bus.loc[net.res_bus.index]
    loading = [*net.res_line.loading_percent, *net.res_trafo.loading_percent]
    return net.res_bus.vm_pu.between(buses.min_vm_pu, buses.max_vm_pu).all() and max(loading) <= 100


def solved(net, **options):
    try:
        pp.runpp(net, numba=False, **options)
    except pp.LoadflowNotConverged:
        return False
    return keeps_limits(net)


def with_unit(net, bus, p_mw):
    net = copy.deepcopy(net)
    pp.create_sgen(net, bus, p_mw)
    return net


def assert_is_the_edge(net, bus, p_mw, holds=solved):
    """Which is what a bisection would find, to half a percent."""
    assert holds(with_unit(net, bus, 0.995 * p_mw))
    assert not holds(with_unit(net, bus, 1.005 * p_mw))


def at_sun(results, factor, p_mw=7.0):
    net = copy.deepcopy(results.net)
    net.sgen["p_mw"] = factor * p_mw
    return net


def row_of(results, bus):
    return results.hosting_map.set_index("bus").loc[bus]


@pytest.mark.parametrize("ring", [False, pytest.param(True, marks=slow)])
def test_each_bus_takes_what_runpp_allows_in_its_worst_hour(ring):
    results = cosim.hosting_map(on(substation(ring=ring), SUN))
    for bus in (1, 4):
        row = row_of(results, bus)
        assert (row.generation_time.hour, row.load_time.hour, row.confirmed) == (1, 0, True)
        assert_is_the_edge(at_sun(results, 0.3), bus, row.generation_mw)
        assert_is_the_edge(at_sun(results, 0.0), bus, -row.load_mw)
    assert row_of(results, 1).generation_limit == "loading limit of trafo 0"
    assert row_of(results, 4).generation_limit == "upper voltage limit at bus 4"
    assert row_of(results, 0)[["generation_mw", "load_mw", "load_limit"]].tolist() == [np.inf, np.inf, ""]


def test_a_limit_that_is_met_within_the_tolerance_is_not_pushed_past_it():
    """Each MW raises the voltage by 0.001 pu, and it stands 0.00009 pu above its limit."""
    net = chain(ohms=[0.1 + 0j], loads_mw=[-0.09 + 0j], max_vm_pu=1.0)
    row = row_of(cosim.hosting_map({"grid": net, "time": {"start": "2025-06-01", "timezone": "UTC", "steps": 1}}), 1)
    pp.runpp(net := with_unit(net, 1, row.generation_mw), numba=False)
    assert row.confirmed
    assert 1.00009 < net.res_bus.vm_pu[1] <= 1.0001


def test_a_congested_grid_takes_load_but_no_generation():
    results = cosim.hosting_map(on(substation(), [1.0]))
    assert results.summary["secure_steps"] == 0
    assert results.hosting_map.generation_mw[2:].tolist() == [0, 0, 0]
    assert set(results.hosting_map.generation_limit[2:]) == {"upper voltage limit at bus 4"}
    assert_is_the_edge(at_sun(results, 1.0), 4, -row_of(results, 4).load_mw)


def test_an_overload_in_one_direction_excuses_none_in_the_other():
    net = substation()
    net.line["max_i_ka"] = [0.1, 1.0, 1.0]
    net.bus[["min_vm_pu", "max_vm_pu"]] = 0.8, 1.2
    results = cosim.hosting_map(on(net, [1.0]))
    assert results.summary["secure_steps"] == 0
    assert_is_the_edge(at_sun(results, 1.0), 2, -row_of(results, 2).load_mw)
    assert 2 not in results.summary["stopped_by_broken_limits"]["load"]


@slow
def test_without_limits_the_voltage_collapses():
    net = substation()
    net.bus[["min_vm_pu", "max_vm_pu"]] = 0.1, 1.9
    net.line["max_i_ka"] = 100.0
    net.trafo["max_loading_percent"] = 1e4
    results = cosim.hosting_map(on(net, [0.0], hosting={"map": {"buses": [4]}}))
    assert row_of(results, 4).load_limit == "voltage collapse"
    assert_is_the_edge(
        at_sun(results, 0.0), 4, -row_of(results, 4).load_mw, lambda net: solved(net, max_iteration=50) or net.converged
    )


@slow
def test_a_meshed_grid_with_generators_at_their_reactive_limits():
    net = pandapower.networks.case39()
    net.bus[["min_vm_pu", "max_vm_pu"]] = 0.95, 1.1
    pp.set_user_pf_options(net, enforce_q_lims=True)
    results = cosim.hosting_map(on(net, hosting={"map": {"buses": [3, 15, 26]}}) | {"devices": []})
    for row in results.hosting_map.itertuples():
        assert_is_the_edge(results.net, row.bus, row.generation_mw)
        assert_is_the_edge(results.net, row.bus, -row.load_mw)


def test_a_budget_of_curtailment_by_hand():
    """At 4.5 MW the unit loses 3.5 and 0.25 of its 11.25 MWh, which is a third. It rests in the last step."""
    sizes_mw = np.array([[1.0], [9.0], [4.0], [np.inf]])
    profile = np.array([[1.0], [1.0], [0.5], [0.0]])
    assert curtailed_sizes(sizes_mw, profile, 1 / 3) == pytest.approx([4.5])
    assert curtailed_sizes(sizes_mw, profile, 0.0) == pytest.approx([1.0])


@slow
def test_a_profile_and_a_budget_follow_from_each_hours_capacity():
    by_hour = np.array([row_of(cosim.hosting_map(on(substation(), [sun])), 4).generation_mw for sun in SUN])
    shape = np.array([0.0, 0.8, 0.5])
    hosting = {"curtailment_percent": 20, "map": {"generation_profile": [*shape, *[0.0] * 21]}}
    row = row_of(cosim.hosting_map(on(substation(), SUN, hosting=hosting)), 4)
    assert row.generation_mw == pytest.approx(by_hour[1] / 0.8, rel=2e-3)
    offered_mw = row.curtailable_generation_mw * shape
    assert np.maximum(offered_mw - by_hour, 0).sum() / offered_mw.sum() == pytest.approx(0.2, abs=2e-3)


@slow
def test_local_taps_move_as_pandapowers_controller_moves_them():
    controls = {"taps": "local", "bands": [{"trafo": 0, "min_vm_pu": 0.99, "max_vm_pu": 1.01}]}
    results = cosim.hosting_map(on(substation(), [0.0], controls=controls))
    net = at_sun(results, 0.0)
    DiscreteTapControl(net, 0, 0.99, 1.01)
    assert solved(net, run_control=True)
    assert net.trafo.tap_pos[0] != 0
    for bus in (1, 4):
        for p_mw in (row_of(results, bus).generation_mw, -row_of(results, bus).load_mw):
            assert_is_the_edge(net, bus, p_mw, lambda net: solved(net, run_control=True))


@slow
def test_a_firm_size_lies_in_no_steps_window_before_a_local_tap_moves():
    net = substation()
    net.line[["max_i_ka", "length_km"]] = 2.0, 2.0
    net.trafo[["vk_percent", "vkr_percent"]] = 16.0, 1.5
    levels = [0.4, 0.6, 0.8, 1.0, 1.2, 1.4]
    controls = {"taps": "local", "bands": [{"trafo": 0, "min_vm_pu": 0.99, "max_vm_pu": 1.01}]}
    results = cosim.hosting_map(on(net, [0.0] * 6, controls=controls, profiles={"load": levels + [1.0] * 18}))
    net = at_sun(results, 0.0)
    DiscreteTapControl(net, 0, 0.99, 1.01)

    def in_every_step(net):
        without = copy.deepcopy(net)
        without.sgen["p_mw"] = 0.0
        for level in levels:
            for own in (without, net):
                own.load[["p_mw", "q_mvar"]] = 0.8 * level, 0.3 * level
                own.trafo["tap_pos"] = without.trafo.tap_pos
                if not solved(own, run_control=True):
                    return False
        return True

    assert_is_the_edge(net, 2, -row_of(results, 2).load_mw, in_every_step)


@slow
def test_optimised_taps_take_what_the_best_position_takes():
    results = cosim.hosting_map(on(substation(), [0.0], controls={"taps": "optimised"}))

    def at_some_tap(net):
        return any(solved(net) for net.trafo.loc[0, "tap_pos"] in range(-9, 10))

    row = row_of(results, 4)
    assert_is_the_edge(at_sun(results, 0.0), 4, row.generation_mw, at_some_tap)
    assert_is_the_edge(at_sun(results, 0.0), 4, -row.load_mw, at_some_tap)


def with_overloaded_stub(net, bus):
    """No tap cures it. It is the last line."""
    end = pp.create_bus(net, 20.0, min_vm_pu=0.96, max_vm_pu=1.04)
    line = pp.create_line(net, bus, end, 0.5, "NA2XS2Y 1x95 RM/25 12/20 kV", max_loading_percent=100)
    net.line.loc[line, "max_i_ka"] = 0.02
    pp.create_load(net, end, 1.0)
    return net


def stub_percent_by_tap(net):
    """At each position of trafo 0 that keeps all limits but the stub's."""
    found = {}
    for tap in range(-9, 10):
        net.trafo.loc[0, "tap_pos"] = tap
        solved(net)
        loading = [*net.res_line.loading_percent[:-1], *net.res_trafo.loading_percent]
        if (
            net.converged
            and net.res_bus.vm_pu.between(net.bus.min_vm_pu, net.bus.max_vm_pu).all()
            and max(loading) <= 100
        ):
            found[tap] = net.res_line.loading_percent.iloc[-1]
    return found


@slow
def test_a_distant_bus_may_add_a_point_to_an_overload_and_the_headline_says_so():
    results = cosim.hosting_map(on(with_overloaded_stub(substation(), 1), [0.0]))
    allowed_percent = stub_percent_by_tap(at_sun(results, 0.0))[0] + 1.0

    def within_the_allowance(net):
        return stub_percent_by_tap(net).get(0, np.inf) <= allowed_percent

    assert_is_the_edge(at_sun(results, 0.0), 1, -row_of(results, 1).load_mw, within_the_allowance)
    assert_is_the_edge(at_sun(results, 0.0), 4, -row_of(results, 4).load_mw, within_the_allowance)
    assert row_of(results, 5).load_mw == 0
    assert results.summary["stopped_by_broken_limits"]["load"] == [1, 5]
    assert answers(results)[1].headline.endswith("limits that were already broken stop 2 of 6 buses")


@slow
def test_optimised_taps_break_no_voltage_limit_to_ease_an_overload():
    net = with_overloaded_stub(substation(), 1)
    results = cosim.hosting_map(on(net, [0.0], controls={"taps": "optimised"}))
    allowed_percent = min(stub_percent_by_tap(at_sun(results, 0.0)).values()) + 1.0

    def at_some_tap(net):
        return any(percent <= allowed_percent for percent in stub_percent_by_tap(net).values())

    assert_is_the_edge(at_sun(results, 0.0), 4, row_of(results, 4).generation_mw, at_some_tap)
    assert row_of(results, 5).load_mw == 0


@slow
def test_an_overload_behind_one_trafo_does_not_stop_the_taps_of_another():
    net = substation()
    busbar = pp.create_bus(net, 20.0, min_vm_pu=0.96, max_vm_pu=1.04)
    pp.create_transformer(net, 0, busbar, "25 MVA 110/20 kV", max_loading_percent=100)
    results = cosim.hosting_map(on(with_overloaded_stub(net, busbar), [0.8], controls={"taps": "optimised"}))
    assert 0 not in stub_percent_by_tap(at_sun(results, 0.8))
    assert_is_the_edge(at_sun(results, 0.8), 4, row_of(results, 4).generation_mw, stub_percent_by_tap)


@slow
def test_inverters_answer_the_new_power():
    results = cosim.hosting_map(on(substation(), [0.3], controls={"inverters": {"standard": "ieee-1547"}}))

    def settled(net):
        for _ in range(25):
            holds = solved(net)
            wanted = net.sgen.sn_mva[0] * np.interp(net.res_bus.vm_pu[4], (0.92, 0.98, 1.02, 1.08), (0.44, 0, 0, -0.44))
            net.sgen.loc[0, "q_mvar"] += 0.6 * (wanted - net.sgen.q_mvar[0])
        return holds

    p_mw = row_of(results, 4).generation_mw
    assert_is_the_edge(at_sun(results, 0.3), 4, p_mw, settled)
    assert not solved(with_unit(at_sun(results, 0.3), 4, 0.9 * p_mw))


@slow
@pytest.mark.parametrize("phase", ["a", "c", "abc"])
def test_a_phase_takes_what_runpp_3ph_allows(phase):
    results = cosim.hosting_map(sunny_street([0.3], hosting={"map": {"phase": phase, "buses": [5]}}))
    [row] = results.hosting_map.itertuples()
    assert row.generation_limit.startswith("upper voltage limit at bus 5 on phase")
    highest_pu = [
        vm_of(with_injections(with_roofs(0.3 * RATED_MW), [(5, phase, share * row.generation_mw)])).max()
        for share in (0.995, 1.005)
    ]
    assert highest_pu[0] < 1.06 < highest_pu[1]


@slow
def test_it_is_stored_drawn_and_opened_again(command, tmp_path):
    code, printed, _ = command("hosting", "village-day", "--map", "--set", "time.steps=2", "--out", "map", "--strict")
    assert code == 0
    assert "How much more load does one bus take?" in printed
    assert list(cosim.load("map").hosting_map) == list(cosim.Results({}, None, {}).hosting_map)
    assert "More generation, kW" in (tmp_path / "map" / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"buses": [7]}, "hosting.map.buses: the grid has no bus 7"),
        ({"phase": "a"}, "hosting.map.phase: this grid is judged with equal phases"),
        ({"load_profile": [0.0]}, "hosting.map.load_profile: it must be above 0"),
    ],
)
def test_what_cannot_be_mapped_is_refused(spec, message):
    with pytest.raises(cosim.InputError, match=message):
        cosim.hosting_map(on(substation(), hosting={"map": spec}))
