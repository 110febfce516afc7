"""What a file says of physics and limits survives our reading, and what is left out is a caveat."""

import json

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl, DiscreteTapControl, SplineCharacteristic
from pandapower.control.util.auxiliary import create_q_capability_characteristics_object
from pandapower.io_utils import to_dict_of_dfs

from network.sources import load_grid
from network.tap_bands import TapBand, stated_bands
from tests.grids import empty_net
from tests.network.test_grid_files import workbook

pytestmark = pytest.mark.filterwarnings("ignore:.*tap_dependency_table:DeprecationWarning")


def substation():
    net = empty_net()
    pp.create_buses(net, 4, [110.0, 20.0, 20.0, 20.0])
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV", tap_pos=1)
    pp.create_switch(net, 1, 2, "b", z_ohm=0.01, in_ka=0.25)
    pp.create_line_from_parameters(net, 2, 3, 1.0, 1.0, 2.0, 10.0, 1.0, temperature_degree_celsius=70.0, alpha=0.004)
    pp.create_load(net, 3, 12.0, 5.0)
    return net


def with_tables():
    net = substation()
    steps = {"id_characteristic": 0, "step": [0, 1, 2]}
    net["trafo_characteristic_table"] = pd.DataFrame(
        steps | {"voltage_ratio": [1.0, 1.04, 1.06], "angle_deg": 0.0, "vk_percent": [12, 15, 16], "vkr_percent": 0.3}
    )
    net.trafo = net.trafo.assign(tap_dependency_table=True, id_characteristic_table=pd.array([0], "Int64"))
    net["shunt_characteristic_table"] = pd.DataFrame(steps | {"q_mvar": [0.0, -0.7, -2.0], "p_mw": 0.01})
    pp.create_shunt(net, 3, -0.1, step=1, max_step=2, step_dependency_table=True, id_characteristic_table=0)
    net["q_capability_curve_table"] = pd.DataFrame(
        {"id_q_capability_curve": 0, "p_mw": [0.0, 4.0], "q_min_mvar": [-2.0, -1.0], "q_max_mvar": [2.0, 1.0]}
    )
    curve = {"id_q_capability_characteristic": 0, "curve_style": "straightLineYValues"}
    pp.create_gen(net, 3, 2.0, 1.05, min_q_mvar=-9.0, max_q_mvar=9.0, reactive_capability_curve=True, **curve)
    create_q_capability_characteristics_object(net)
    pp.set_user_pf_options(net, enforce_q_lims=True, consider_line_temperature=True, trafo_model="pi", max_iteration=30)
    return net


def with_splines():
    """As pandapower 2 described an impedance that depends on the tap."""
    net = substation()
    spline = SplineCharacteristic(net, [-2, 0, 1, 2], [10.0, 12.0, 18.0, 19.0])
    net.trafo = net.trafo.drop(columns=["tap_dependency_table", "id_characteristic_table"], errors="ignore")
    net.trafo = net.trafo.assign(tap_dependent_impedance=True, vk_percent_characteristic=spline.index)
    net.trafo = net.trafo.drop(columns="tap_changer_type").assign(tap_phase_shifter=False)
    net.update(version="2.14.0", format_version="2.14.0")
    return net


def save(net, path):
    if path.suffix == ".json":
        pp.to_json(net, str(path))
    else:
        workbook(path, to_dict_of_dfs(net, include_std_types=False, include_empty_tables=False))
    return str(path)


@pytest.mark.slow
@pytest.mark.parametrize("build", [with_tables, with_splines])
@pytest.mark.parametrize(("suffix", "theirs"), [("json", pp.from_json), ("xlsx", pp.from_excel)])
def test_our_reading_solves_as_pandapowers_own(tmp_path, build, suffix, theirs):
    path = save(build(), tmp_path / f"grid.{suffix}")
    net = load_grid(path).net
    reference = theirs(path)
    for one in (net, reference):
        pp.runpp(one, numba=False)
    for table in ("res_bus", "res_line", "res_trafo", "res_switch", "res_shunt", "res_gen"):
        pd.testing.assert_frame_equal(net[table], reference[table], rtol=0, atol=1e-12)
    assert net.user_pf_options == reference.user_pf_options
    assert net.switch.in_ka[0] == 0.25
    if build is with_tables:
        assert net.res_gen.q_mvar[0] == pytest.approx(1.5)  # halfway along the curve
    else:
        lost_mvar = 3 * net.res_trafo.i_lv_ka[0] ** 2 * 0.18 * 20**2 / 25
        assert net.res_trafo.ql_mvar[0] == pytest.approx(lost_mvar, rel=0.01)


def test_capability_curves_that_are_not_read_are_built_from_their_points(tmp_path):
    tree = json.loads(pp.to_json(with_tables()))
    curves = tree["_object"]["q_capability_characteristic"]
    curves["_object"] = curves["_object"].replace("pandapower.control.util.characteristic", "pandapower.elsewhere")
    (tmp_path / "grid.json").write_text(json.dumps(tree))
    net = load_grid(str(tmp_path / "grid.json")).net
    pp.runpp(net, numba=False)
    assert net.res_gen.q_mvar[0] == pytest.approx(1.5)


@pytest.mark.parametrize("suffix", ["json", "xlsx"])
def test_controllers_in_service_are_a_caveat(tmp_path, suffix):
    net = substation()
    for column in ("p_mw", "q_mvar", "scaling"):
        ConstControl(net, "load", column, [0], in_service=column != "scaling")
    DiscreteTapControl(net, 0, 0.99, 1.01)
    read = load_grid(save(net, tmp_path / f"grid.{suffix}")).net
    assert read.controller.empty
    assert read["caveats"] == [
        "The grid's controllers are not run (2 in service: 2 ConstControl): taps and setpoints stay as stored."
    ]
    assert stated_bands(read) == {0: TapBand("lv", 0.99, 1.01)}
    net.controller["in_service"] = np.False_
    assert "caveats" not in load_grid(save(net, tmp_path / f"grid.{suffix}")).net


@pytest.mark.parametrize(
    ("stored", "kept"),
    [
        ({"caveats": ["One."], "ratings_are_mva": True}, {"caveats": ["One."], "ratings_are_mva": True}),
        ({"caveats": "text", "ratings_are_mva": "no"}, {}),
    ],
)
def test_our_own_keys_survive_json(tmp_path, stored, kept):
    net = substation()
    net.update(stored)
    read = load_grid(save(net, tmp_path / "grid.json")).net
    assert {key: read[key] for key in stored if key in read} == kept


@pytest.mark.parametrize(
    ("spec", "in_mva"),
    [
        ("pandapower:case9", True),
        ("pandapower:case33bw", False),  # it has no ratings
        ("pandapower:simple_four_bus_system", False),
        ("builtin:six-bus", True),
        ("builtin:nine-bus", True),
    ],
)
def test_converted_cases_are_marked_as_rated_in_mva(spec, in_mva):
    assert load_grid(spec).net.get("ratings_are_mva", False) is in_mva
