"""Grid files as users bring them: read right, or refused plainly; and never run."""

import json
import pickle
import re
import sys

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl
from pandapower.io_utils import to_dict_of_dfs
from pandapower.toolbox import reindex_buses
from scipy.io import savemat

import cosim
from network.description import describe_grid
from network.errors import InputError
from network.sources import load_grid
from tests.grids import awkward_radial, chain, random_feeder

# 1 MW of load and 0.4 MW of generation behind 2 ohms at 10 kV: V (1 - V) / 0.02 = 0.6.
VM_PU = (1 + np.sqrt(1 - 4 * 0.02 * 0.6)) / 2
LINE = {"from_bus": 3, "to_bus": 7, "length_km": 1.0, "r_ohm_per_km": 2.0, "x_ohm_per_km": 1e-6, "c_nf_per_km": 0.0}


def old_tables(in_kw):
    """As version 1 saves them, in kW with generation negative; or as version 2 does."""
    running = {"name": None, "in_service": True}
    load, sgen = (
        ({"p_kw": 1000.0, "q_kvar": 0.0}, {"p_kw": -400.0, "q_kvar": 0.0})
        if in_kw
        else ({"p_mw": 1.0, "q_mvar": 0.0}, {"p_mw": 0.4, "q_mvar": 0.0})
    )
    return {
        "bus": pd.DataFrame({"vn_kv": 10.0, "type": "b", **running}, index=[3, 7]),
        "ext_grid": pd.DataFrame([{"bus": 3, "vm_pu": 1.0, "va_degree": 0.0, **running}]),
        "line": pd.DataFrame([LINE | running | {"max_i_ka": 1.0, "df": 1.0, "parallel": 1, "std_type": None}]),
        "load": pd.DataFrame(
            [load | running | {"bus": 7, "scaling": 1.0, "const_z_percent": 0.0, "const_i_percent": 0.0}]
        ),
        "sgen": pd.DataFrame([sgen | running | {"bus": 7, "scaling": 1.0, "type": "PV"}]),
        "bus_geodata": pd.DataFrame({"x": [0.0, 4.0], "y": [1.0, 2.0]}, index=[3, 7]),
        "line_geodata": pd.DataFrame([{"x0": 0.0, "y0": 1.0, "x1": 4.0, "y1": 2.0}]),
    }


def workbook(path, sheets):
    with pd.ExcelWriter(path) as book:
        for name, table in sheets.items():
            table.to_excel(book, sheet_name=name)
    return str(path)


@pytest.mark.parametrize(
    ("in_kw", "parameters"),
    [
        (True, pd.DataFrame({"parameter": {"version": 1.6, "name": "old", "f_hz": 50.0, "sn_kva": 1000.0}})),
        (False, pd.DataFrame([{"version": "2.10.1", "name": "old", "f_hz": 50.0, "sn_mva": 1.0}])),
    ],
)
def test_workbooks_of_earlier_versions_with_geodata(tmp_path, in_kw, parameters):
    path = workbook(tmp_path / "old.xlsx", old_tables(in_kw) | {"parameters": parameters})
    facts = describe_grid(path)
    assert (facts["load_mw"], facts["generation_mw"], facts["vm_min_pu"]) == pytest.approx((1.0, 0.4, VM_PU))
    assert json.loads(load_grid(path).net.bus.geo[7])["coordinates"] == [4.0, 2.0]


def everything():
    net = awkward_radial()
    low = pp.create_bus(net, 10.0)
    pp.create_transformer3w(net, 5, middle := pp.create_bus(net, 20.0), low, "63/25/38 MVA 110/20/10 kV", tap_pos=2)
    pp.create_impedance(net, middle, behind := pp.create_bus(net, 20.0), 0.01, 0.02, 10.0)
    pp.create_gen(net, behind, 2.0, vm_pu=1.0)
    pp.create_ext_grid(net, 50, 1.03)
    pp.create_asymmetric_load(net, low, 0.1, 0.2, 0.6)
    pp.create_load(net, low, 4.0, 1.0, scaling=0.5)
    pp.create_load(net, 20, 9.0, in_service=False)
    pp.create_load(net, pp.create_bus(net, 20.0, index=90), 0.7)
    net.load["p_kw"] = 1000 * net.load.p_mw  # a column of the user's own
    ConstControl(net, "load", "p_mw", [0])
    return net


@pytest.mark.parametrize(
    ("suffix", "save"), [("json", pp.to_json), ("xlsx", lambda net, path: workbook(path, to_dict_of_dfs(net)))]
)
def test_every_kind_of_element_reads_as_pandapower_solves_it(tmp_path, suffix, save):
    save(net := everything(), path := str(tmp_path / f"grid.{suffix}"))
    pp.runpp(net, numba=False)
    facts = describe_grid(path)
    solved = (
        net.res_load.p_mw.sum(),
        net.res_ext_grid.p_mw.sum(),
        net.res_ext_grid.q_mvar.sum(),
        net.res_bus.vm_pu.min(),
    )
    assert [facts[key] for key in ("load_mw", "interface_p_mw", "interface_q_mvar", "vm_min_pu")] == pytest.approx(
        solved, abs=1e-6
    )
    assert re.search(
        "Bus 90 has no supply.*taken as balanced|taken as balanced.*Bus 90 has no supply", str(facts["caveats"])
    )
    said = " ".join(facts["assumptions"])
    for words in (
        "`scaling` is applied",
        "1 load rows",
    ):
        assert words in said
    assert "controllers are not run (1 in service: 1 ConstControl)" in load_grid(path).net["caveats"][0]


@pytest.mark.parametrize("in_struct", [True, False])
def test_a_mat_file_with_the_slack_last(tmp_path, in_struct):
    case = {
        "baseMVA": 10.0,
        "bus": [[7, 1, 0.6, 0, 0, 0, 1, 1, 0, 0, 1, 1.1, 0.9], [3, 3, 0, 0, 0, 0, 1, 1, 0, 0, 1, 1.1, 0.9]],
        "gen": [[3, 0, 0, 9, -9, 1, 10, 1, 9, 0]],
        "branch": [[3, 7, 0.2, 1e-5, 0, 0, 0, 0, 0, 0, 1]],
    }
    savemat(tmp_path / "case.mat", {"mpc": case} if in_struct else case)
    assert describe_grid(str(tmp_path / "case.mat"))["vm_min_pu"] == pytest.approx(VM_PU)


@pytest.fixture
def trap(tmp_path, monkeypatch):
    """An object from a module that must never be imported."""
    (tmp_path / "trap_module.py").write_text("class Trap: ...")
    monkeypatch.syspath_prepend(tmp_path)
    yield {"_module": "trap_module", "_class": "Trap", "_object": "{}"}
    assert "trap_module" not in sys.modules


def saved(change=lambda tables: None):
    tree = json.loads(pp.to_json(chain(ohms=[2 + 0j], loads_mw=[0.6 + 0j])))
    change(tree["_object"])
    return json.dumps(tree)


def put_in_cell(tables, name, cell, escaped=False):
    rows = json.loads(tables[name]["_object"])
    rows |= {"index": rows["index"] or [0], "data": rows["data"] or [[None] * len(rows["columns"])]}
    rows["data"][0][0] = cell
    tables[name] |= {
        "_object": json.dumps(rows).replace('_module"', '\\u005fmodule"' if escaped else '_module"'),
        "dtype": {},
    }


def test_a_grid_file_imports_nothing(tmp_path, trap):
    path = tmp_path / "grid.json"
    for change in (
        lambda tables: tables.update(name=trap),
        lambda tables: tables.update(name=trap | {"_class": "function", "_object": "Trap"}),
        lambda tables: put_in_cell(tables, "bus", trap),
        lambda tables: put_in_cell(tables, "bus", trap, escaped=True),
    ):
        path.write_text(saved(change))
        with pytest.raises(InputError, match="asks to import trap_module"):
            load_grid(str(path))
    pairs = {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": list(trap.items())}
    series = {
        "_module": "pandas",
        "_class": "Series",
        "_object": pd.Series(trap).to_json(orient="split"),
        "orient": "split",
        "typ": "series",
    }
    for change in (
        lambda tables: put_in_cell(
            tables, "bus", {key.replace("mod", "mod\ud800"): value for key, value in trap.items()}
        ),
        *(
            lambda tables, posing=posing: tables.update(
                name={"_module": "numpy", "_class": "array", "_object": [posing]}
            )
            for posing in (pairs, series)
        ),
    ):
        path.write_text(saved(change))
        with pytest.raises(InputError, match="is damaged"):
            load_grid(str(path))
    path.write_text(saved(lambda tables: put_in_cell(tables, "controller", trap)))
    assert describe_grid(str(path))["vm_min_pu"] == pytest.approx(VM_PU)

    sheets = old_tables(in_kw=False) | {"parameters": pd.DataFrame([{"version": "2.10.1"}])}
    sheets["load"]["object"] = json.dumps(trap)
    with pytest.raises(InputError, match="its load asks to import trap_module"):
        load_grid(workbook(tmp_path / "grid.xlsx", sheets))


@pytest.mark.parametrize(
    ("name", "write", "message"),
    [
        ("grid.p", lambda path: path.write_bytes(pickle.dumps({})), "a pickle can run code"),
        ("grid.json", lambda path: path.write_bytes(pickle.dumps({})), "a pickle can run code"),
        ("grid.json", lambda path: path.write_text(saved()[:500]), "it is not JSON, or it is cut short"),
        ("grid.json", lambda path: path.write_text("[1, 2]"), "it holds no pandapower grid"),
        (
            "grid.json",
            lambda path: path.write_text(saved(lambda t: t.update(version="9.1.0", format_version="9.0.0"))),
            "9.1.0 saved it",
        ),
        (
            "grid.json",
            lambda path: path.write_text(saved(lambda t: t["bus"].update(_object=str(path)))),
            "its bus is damaged",
        ),
        (
            "grid.xlsx",
            lambda path: workbook(path, {"prices": pd.DataFrame({"eur": [1]})}),
            "it has no sheet 'parameters'",
        ),
        (
            "grid.xlsx",
            lambda path: workbook(path, old_tables(True) | {"parameters": pd.DataFrame([{"f_hz": 50}])}),
            "is in kW",
        ),
        ("grid.xlsx", lambda path: path.write_text("a,b"), "it is no .xlsx workbook"),
        (
            "grid.json",
            lambda path: path.write_text(saved().replace("vn_kv", "Vn kV")),
            "its bus table has no column vn_kv",
        ),
        ("grid.json", lambda path: path.write_text(saved(lambda t: t.update(f_hz="n/a"))), "its f_hz is 'n/a'"),
        ("grid.mat", lambda path: savemat(path, {"x": 1.0}), "baseMVA is missing"),
        ("grid.mat", lambda path: path.write_text("text"), "it is no .mat file that can be read"),
    ],
)
def test_what_is_no_grid_is_refused_plainly(tmp_path, name, write, message):
    write(tmp_path / name)
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        load_grid(str(tmp_path / name))


@pytest.mark.parametrize(
    ("limit", "things"), [("network.prepare.MAX_BUSES", "2 buses"), ("network.sources.MAX_GRID_BYTES", "bytes")]
)
def test_limits_are_stated(tmp_path, monkeypatch, limit, things):
    (tmp_path / "grid.json").write_text(saved())
    monkeypatch.setattr(limit, 1)
    with pytest.raises(InputError, match=f"{things}, and the limit is 1"):
        describe_grid(str(tmp_path / "grid.json"))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_renumbering_buses_or_splitting_one_changes_no_result(tmp_path, seed):
    def run(net):
        pp.to_json(net, str(tmp_path / "grid.json"))
        time = {"start": "2025-06-01T12:00", "timezone": "UTC", "steps": 2}
        return cosim.run({"grid": str(tmp_path / "grid.json"), "time": time, "fleet": {"flexible_load_share": 0.5}})

    rng = np.random.default_rng(seed)
    net = random_feeder(2 * seed + 1, meshed=seed % 2, zip_loads=seed == 2)
    plain = run(net)
    split = int(rng.choice(net.bus.index[1:]))
    new = pp.create_bus(net, 10.0, min_vm_pu=net.bus.min_vm_pu[split], max_vm_pu=net.bus.max_vm_pu[split])
    pp.create_switch(net, split, new, "b")
    net.sgen.loc[net.sgen.bus == split, "bus"] = net.line.loc[net.line.from_bus == split, "from_bus"] = new
    number = dict(zip(net.bus.index, rng.choice(5000, len(net.bus), replace=False).tolist(), strict=True))
    reindex_buses(net, number)
    changed = run(net)

    assert plain.steps.down_mwh.sum() > 0
    figures = ["secure", "total_cost_eur", "payments_eur", "losses_mw", "loading_max_percent"]
    pd.testing.assert_frame_equal(changed.steps[figures], plain.steps[figures], atol=1e-5)
    columns = ["vm_pu", "price_eur_per_mwh"]
    theirs = changed.buses.set_index(["time", "bus"])
    np.testing.assert_allclose(
        theirs.loc[list(zip(plain.buses.time, plain.buses.bus.map(number), strict=True)), columns],
        plain.buses[columns],
        atol=1e-4,
    )
    np.testing.assert_allclose(changed.setpoints.p_mw, plain.setpoints.p_mw, atol=1e-5)


@pytest.mark.slow
def test_a_network_that_pandapower_draws_at_random_is_the_same_each_time():
    first, second = (load_grid("pandapower:create_kerber_vorstadtnetz_kabel_1").net.line.std_type for _ in range(2))
    assert first.nunique() > 2
    assert first.tolist() == second.tolist()
