"""Ids that would size pandapower's lookups in gigabytes, or index them from their end."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.toolbox import reindex_buses, reindex_elements

import cosim
from network.errors import InputError
from network.sources import grid_source, load_grid
from network.sources.ids import replacements
from tests.grids import chain
from tests.network.test_grid_files import workbook

LARGE = 2_000_000_001


def feeder():
    net = chain(ohms=[1 + 1j, 2 + 1j, 1 + 2j], loads_mw=[0.3 + 0.1j, 0.2 + 0j, 0.4 + 0.1j])
    net.bus["name"] = ["source", "mill", None, None]
    pp.create_switch(net, 3, behind := pp.create_bus(net, 10.0), "b")
    pp.create_switch(net, 1, 1, "l")
    pp.create_gen(net, behind, 0.2, vm_pu=0.99)
    pp.create_shunt(net, 2, 0.1)
    pp.create_xward(net, 1, 0.1, 0.0, 0.0, 0.0, 1.0, 20.0, 1.0)
    pp.create_poly_cost(net, 0, "gen", 30.0)
    return net


@pytest.mark.parametrize("suffix", ["json", "xlsx"])
def test_only_the_unfit_ids_change_and_no_voltage_does(tmp_path, suffix):
    net = feeder()
    pp.runpp(net, numba=False)
    expected = net.res_bus.vm_pu.to_numpy()
    reindex_buses(net, {0: 5, 1: LARGE, 2: -7, 3: 70, 4: 10**12})
    for table, number in (("gen", 10**11), ("ext_grid", -3), ("xward", LARGE)):
        reindex_elements(net, table, [number])
    reindex_elements(net, "line", [-1, LARGE, 10**12])
    path = str(tmp_path / f"grid.{suffix}")
    if suffix == "json":
        pp.to_json(net, path)
    else:
        workbook(path, pp.io_utils.to_dict_of_dfs(net, include_std_types=False, include_empty_tables=False))

    read = load_grid(path).net
    assert list(read.bus.index) == [5, 72, 71, 70, 73]
    assert list(read.bus.original_id) == [5, LARGE, -7, 70, 10**12]
    assert list(read.bus.name[[5, 72, 71]]) == ["source", f"mill ({LARGE})", "-7"]
    assert list(read.line.index) == [-1, LARGE, 10**12]
    assert list(read.poly_cost.element) == list(read.gen.index) == [1]
    assert f"bus -7 is now 71, {LARGE} is now 72" in read["assumptions"][0]
    assert len(read["assumptions"]) == 4
    pp.runpp(read, numba=False)
    np.testing.assert_allclose(read.res_bus.vm_pu, expected, atol=1e-9)


def test_new_ids_fit_even_beside_the_largest_that_does():
    assert replacements(pd.Index([1, 9_999_999, 10_000_000, 3, 10_000_001])) == {10_000_000: 2, 10_000_001: 4}


def test_a_reference_to_a_missing_bus_does_not_come_true():
    net = chain(ohms=[1 + 1j], loads_mw=[0.3 + 0j])
    pp.create_load(net, 1, 0.1)
    reindex_buses(net, {1: LARGE})
    net.load.loc[1, "bus"] = 1
    read = grid_source(net, "grid").net
    assert list(read.load.bus) == [2, 1]
    assert list(read.bus.index) == [0, 2]


def test_buses_that_pandapower_cut_to_32_bits():
    def with_load_at(bus):
        net = chain(ohms=[1 + 1j], loads_mw=[0.3 + 0j])
        pp.create_bus(net, 10.0, index=bus)
        net.load["bus"] = np.array([bus]).astype(np.uint32)
        return net

    assert list(grid_source(with_load_at(2**32 + 9), "grid").net.load.bus) == [2]
    with pytest.raises(InputError, match=r"grid: .* cannot tell bus 1, 4294967297 apart"):
        grid_source(with_load_at(2**32 + 1), "grid")


def test_a_run_replays_in_pandapower_and_refuses_the_old_number(tmp_path):
    (tmp_path / "grid.m").write_text(
        f"mpc.baseMVA = 10; mpc.gen = [1 0 0 9 -9 1 10 1 9 0]; mpc.branch = [1 {LARGE} 0.2 1e-5 0 0 0 0 0 0 1];\n"
        f"mpc.bus = [1 3 0 0 0 0 1 1 0 20 1 1.1 0.9; {LARGE} 1 0.6 0 0 0 1 1 0 20 1 1.1 0.9];"
    )
    scenario = {"grid": str(tmp_path / "grid.m"), "time": {"start": "2025-06-01T12:00", "timezone": "UTC", "steps": 1}}
    cosim.run(scenario).save(tmp_path / "out", report=False)
    net = pp.from_json(str(tmp_path / "out" / "grid.json"))
    assert net.bus.name.to_dict() == {1: "1", 2: str(LARGE)}
    pp.runpp(net, numba=False)
    assert net.res_bus.vm_pu[2] == pytest.approx((1 + np.sqrt(1 - 4 * 0.02 * 0.6)) / 2)
    device = {"name": "pv", "kind": "pv", "bus": LARGE, "p_mw": 1.0, "profile": "constant"}
    with pytest.raises(InputError, match=f"devices.0.bus: .*{LARGE}"):
        cosim.run(scenario | {"devices": [device]})
