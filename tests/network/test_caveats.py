"""Limits and tap positions that the verdict leaves out are named beside it."""

import copy
import json

import numpy as np
import pandapower as pp
import pytest

import cosim
from network.description import describe_grid
from network.powerflow.security import check_security
from tests.grids import give_tap_table, model_of, substation

ONE_HOUR = {"start": "2025-06-02T12:00", "timezone": "UTC", "steps": 1, "step_minutes": 60}


def saved(net, tmp_path):
    pp.to_json(net, str(path := tmp_path / "grid.json"))
    return str(path)


def caveats(net, tmp_path):
    return describe_grid(saved(net, tmp_path))["caveats"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("element", "cells", "words"),
    [
        ("sgen", {"p_mw": 1.5, "sn_mva": 1.0}, "sn_mva: sgen 0, by up to 0.5 MVA"),
        ("sgen", {"p_mw": 0.8, "q_mvar": -0.6, "sn_mva": 0.9}, "sn_mva: sgen 0, by up to 0.1 MVA"),
        ("sgen", {"p_mw": 1.0, "scaling": 2.0, "max_p_mw": 1.5}, "max_p_mw: sgen 0, by up to 0.5 MW"),
        ("storage", {"p_mw": -1.5, "max_e_mwh": 1.0, "sn_mva": 1.0}, "sn_mva: storage 0, by up to 0.5 MVA"),
        ("storage", {"p_mw": -1.5, "max_e_mwh": 1.0, "min_p_mw": -1.0}, "min_p_mw: storage 0, by up to 0.5 MW"),
        ("storage", {"p_mw": 0.0, "max_e_mwh": 1.0, "q_mvar": 0.3, "max_q_mvar": 0.1}, "max_q_mvar: storage 0"),
        ("load", {"p_mw": 0.4, "q_mvar": 0.3, "sn_mva": 0.4}, "sn_mva: load 2, by up to 0.1 MVA"),
        ("gen", {"p_mw": 2.0, "max_p_mw": 1.25}, "max_p_mw: gen 0, by up to 0.75 MW"),
        ("gen", {"p_mw": 0.5, "min_p_mw": 1.25}, "min_p_mw: gen 0, by up to 0.75 MW"),
        ("gen", {"p_mw": 0.0, "min_p_mw": 1.25}, None),
        ("sgen", {"p_mw": 0.8, "q_mvar": 0.6, "sn_mva": 0.9999, "max_p_mw": 0.8}, None),
        ("load", {"p_mw": 0.003, "q_mvar": 0.0012, "sn_mva": 0.0032}, None),
        ("sgen", {"p_mw": 1.0, "sn_mva": 0.0}, None),
        ("sgen", {"p_mw": 2.0, "sn_mva": 1.0, "in_service": False}, None),
    ],
)
def test_a_unit_past_its_own_limit_is_named(element, cells, words, tmp_path):
    net = substation()
    getattr(pp, f"create_{element}")(net, 3, **cells)
    assert [words in caveat for caveat in caveats(net, tmp_path)] == ([True] if words else [])


@pytest.mark.parametrize("controllable", [False, True])
def test_nominal_figures_do_not_bind_a_profile(controllable):
    net = substation()
    net.load["sn_mva"] = 2.1
    pp.create_storage(net, 3, 0.0, 1.0, sn_mva=1.0, max_p_mw=0.0, controllable=controllable)
    grid = model_of(net)
    power = grid.with_injections(grid.stored_power(), {"load:0": -3.0, "storage:0": -1.5})
    found = check_security(grid, grid.injection(power), power).unit_violations
    expected = [("storage", "sn_mva", 0.5), *[("storage", "max_p_mw", 1.5)] * controllable]
    assert [(one.element, one.limit, one.excess) for one in found] == expected


def test_a_limit_that_runpp_enforces_is_not_passed(tmp_path):
    net = substation()
    pp.create_gen(net, 3, 2.0, max_p_mw=1.25)
    net.user_pf_options = {"enforce_p_lims": True}
    assert caveats(net, tmp_path) == []


@pytest.mark.parametrize("slack", [False, True])
def test_a_gen_is_rated_with_the_power_that_runpp_gives_it(slack, tmp_path):
    net = substation()
    net.ext_grid["in_service"] = not slack
    pp.create_gen(net, 1, 1.5, sn_mva=1.0, slack=slack)
    pp.runpp(net, numba=False)
    [caveat] = caveats(net, tmp_path)
    assert f"sn_mva: gen 0, by up to {np.hypot(net.res_gen.p_mw[0], net.res_gen.q_mvar[0]) - 1:.3g} MVA" in caveat


@pytest.mark.slow
def test_a_run_names_a_unit_that_is_no_device(tmp_path):
    net = substation()
    pp.create_gen(net, 3, 2.0, max_p_mw=1.25, controllable=False)
    pp.create_storage(net, 2, 1.5, 0.0, sn_mva=1.0)
    found = " ".join(cosim.run({"grid": saved(net, tmp_path), "time": ONE_HOUR}).summary["caveats"])
    assert "max_p_mw: gen 0, by up to 0.75 MW" in found
    assert "sn_mva: storage 0, by up to 0.5 MVA" in found


@pytest.mark.slow
@pytest.mark.parametrize("beside_a_gen", [False, True])
@pytest.mark.parametrize(("limit", "value"), [("max_p_mw", 3.0), ("min_p_mw", 5.0)])
def test_an_external_grid_past_its_limit_is_named(limit, value, beside_a_gen, tmp_path):
    net = substation()
    net.ext_grid[limit] = value
    if beside_a_gen:
        pp.create_gen(net, 0, 0.5)
    pp.runpp(net, numba=False)
    [caveat] = caveats(net, tmp_path)
    assert f"past its {limit}: ext_grid 0, by up to {abs(net.res_ext_grid.p_mw[0] - value):.3g} MW" in caveat


@pytest.mark.slow
def test_a_region_names_the_limit_of_an_external_grid_that_a_vertex_passes(tmp_path, command):
    net = substation()
    net.ext_grid["max_q_mvar"] = 1.0
    pp.create_storage(net, 3, 0.0, 1.0, sn_mva=1.0, controllable=True)
    command("region", saved(net, tmp_path), "--out", "region", "--no-report")
    content = json.loads((tmp_path / "region" / "region.json").read_text())
    most_mvar = max(vertex["q_mvar"] for vertex in content["vertices"])
    [caveat] = content["caveats"]
    assert f"past its max_q_mvar: ext_grid 0, by up to {most_mvar - 1:.3g} Mvar" in caveat


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:invalid value:RuntimeWarning:pandapower")
@pytest.mark.parametrize(
    ("element", "cells", "reason"),
    [
        ("trafo", {}, None),
        ("trafo", {"tap_neutral": np.nan}, "tap_neutral is empty"),
        ("trafo", {"tap_step_percent": np.nan}, "tap_step_percent is empty or 0"),
        ("trafo", {"tap_step_percent": 0.0, "tap_step_degree": 5.0}, "tap_step_percent is empty or 0"),
        ("trafo", {"tap_changer_type": "Ideal", "tap_step_percent": np.nan, "tap_step_degree": 5.0}, None),
        ("trafo", {"tap_changer_type": "Ideal", "tap_step_percent": 0.0}, "tap_step_percent is empty or 0"),
        ("trafo", {"tap_side": "mv"}, "tap_side names no winding"),
        ("trafo3w", {}, None),
        ("trafo3w", {"tap_neutral": np.nan}, "tap_neutral is empty"),
        ("trafo3w", {"tap_step_percent": np.nan}, "tap_step_percent is empty or 0"),
        ("trafo3w", {"tap_at_star_point": True, "tap_step_degree": 0.0}, None),
        ("trafo3w", {"tap_at_star_point": True, "tap_step_degree": np.nan}, "tap_step_degree is empty"),
    ],
)
def test_a_tap_position_is_named_if_runpp_ignores_it(element, cells, reason, tmp_path):
    net = substation()
    pp.create_transformer3w(net, 0, *pp.create_buses(net, 2, [20.0, 10.0]), "63/25/38 MVA 110/20/10 kV")
    net[element] = net[element].assign(tap_pos=0.0, **cells)
    assert caveats(net, tmp_path) == []
    at_neutral = copy.deepcopy(net)
    net[element]["tap_pos"] = 2.0
    for one in (net, at_neutral):
        pp.runpp(one, numba=False)
    assert np.allclose(net.res_bus, at_neutral.res_bus) == bool(reason)
    named = [f"tap position of {element} 0: {reason}" in caveat for caveat in caveats(net, tmp_path)]
    assert named == ([True] if reason else [])


def test_a_tap_table_needs_no_neutral_position_and_no_step(tmp_path):
    net = substation()
    give_tap_table(net, [0])
    net.trafo[["tap_pos", "tap_neutral"]] = 1.0, np.nan
    assert caveats(net, tmp_path) == []
