"""A TSO and its DSOs in one market, against the common clearing and plain pandapower."""

import copy
from dataclasses import asdict

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import cosim
from agents.coordination.transmission import TransmissionSide
from tests.cosim.operated import on, substation
from tests.grids import empty_net

slow = pytest.mark.slow
CABLE = "NA2XS2Y 1x95 RM/25 12/20 kV"


def transmission():
    """Bus 0 feeds bus 1, and through a weak line bus 2, which has a large load."""
    net = empty_net()
    pp.create_buses(net, 3, 110.0, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0, 1.02)
    pp.create_line_from_parameters(net, 0, 1, 10.0, 0.1, 0.4, 0.0, 1.0)
    pp.create_line_from_parameters(net, 1, 2, 10.0, 0.1, 0.4, 0.0, 0.08)
    pp.create_load(net, 2, 20.0)
    return net


def coupled():
    """Buses 3 to 5 are the zone north, under bus 1. Buses 6 to 8 are south, under bus 2."""
    net = transmission()
    net.bus["zone"] = "tso"
    for zone, host in (("north", 1), ("south", 2)):
        buses = pp.create_buses(net, 3, 20.0, zone=zone, min_vm_pu=0.95, max_vm_pu=1.04)
        pp.create_transformer(net, host, buses[0], "25 MVA 110/20 kV")
        pp.create_lines(net, buses[:-1], buses[1:], 8.0, CABLE)
        pp.create_loads(net, buses[1:], 0.5, 0.1)
    return net


BIDS = pd.DataFrame(
    [
        ("peaker", 2, "up", 10.0, 200.0),
        ("wind", 0, "down", 20.0, 10.0),
        ("far", 8, "up", 8.0, 50.0),
        ("near", 6, "up", 2.0, 90.0),
        ("mill", 5, "down", 1.0, 30.0),
    ],
    columns=["bid", "bus", "direction", "quantity_mw", "price_eur_per_mwh"],
)


def cleared(scheme):
    return cosim.clear(coupled(), BIDS, interface="fixed", coordination=scheme)


@pytest.fixture(scope="module")
def common():
    return cleared("common")


def test_aggregated_reaches_the_common_optimum_and_the_tso_learns_nothing_of_a_feeder(common, monkeypatch):
    heard = []
    clear = TransmissionSide.clear

    def listening(side, offers):
        heard.append((side.auction, offers))
        return clear(side, offers)

    monkeypatch.setattr(TransmissionSide, "clear", listening)
    results = cleared("aggregated")
    assert cosim.verify(results)[["secure", "agrees"]].all(axis=None)
    assert results.summary["total_cost_eur"] == pytest.approx(common.summary["total_cost_eur"], rel=2e-3)
    assert results.steps.interface_p_mw[0] == pytest.approx(results.steps.baseline_interface_p_mw[0], abs=1e-3)
    np.testing.assert_allclose(results.bids.payment_eur, common.bids.payment_eur, rtol=0.02, atol=1)
    for auction, offers in heard:
        assert auction.grid.net.bus.index.tolist() == [0, 1, 2]
        assert [bid.bid for bid in auction.bids] == ["peaker", "wind"]
        for offer in map(asdict, offers):
            assert offer.keys() == {"exchange_mw", "exchange_mvar", "steps"}
            assert not {step["price_eur_per_mwh"] for step in offer["steps"]} & set(BIDS.price_eur_per_mwh)
    assert len(heard) == results.steps.coordination_rounds[0] > 1


@pytest.mark.parametrize("scheme", ["sequential", pytest.param("separate", marks=slow)])
def test_the_simpler_schemes_are_secure_and_dearer(common, scheme):
    results = cleared(scheme)
    accepted = results.bids.set_index("bid").accepted_mw
    assert results.steps.secure.all()
    assert results.summary["total_cost_eur"] > common.summary["total_cost_eur"] + 1
    assert (accepted["far"] > 1) == (scheme == "sequential")


def test_a_blind_tso_breaks_the_feeder_that_it_cannot_see(common):
    results = cleared("blind")
    assert results.steps.violated_limit[0] == "upper voltage limit at bus 8"
    assert results.summary["total_cost_eur"] < common.summary["total_cost_eur"]


def hung(**sections):
    scenario = on(transmission(), [0.3, 1.0], feeders=[{"grid": substation(), "bus": 1, "name": "town"}], **sections)
    peaker = {"name": "peaker", "kind": "battery", "bus": 2, "p_mw": 8.0, "e_mwh": 80.0}
    return scenario | {"devices": [scenario["devices"][0] | {"bus": 4}, peaker]}


def test_a_feeder_hangs_where_its_external_grid_was(tmp_path):
    results = cosim.run(hung(market={"model": "none"}) | {"devices": []}, out=tmp_path, report=False)
    buses = results.net.bus
    vm_pu = results.buses.groupby("bus").vm_pu.first()
    alone = substation()
    alone.ext_grid["vm_pu"] = vm_pu[1]
    pp.runpp(alone, numba=False)
    own = buses.feeder_bus.dropna().sort_values()
    np.testing.assert_allclose(vm_pu[own.index], alone.res_bus.vm_pu, atol=1e-8)
    assert buses.zone[own.index].tolist() == ["tso", "town", "town", "town", "town"]
    pd.testing.assert_frame_equal(cosim.run(tmp_path / "scenario.toml").buses, results.buses)


@slow
def test_compare_sets_the_schemes_side_by_side_with_strategic_bidders():
    scenario = hung(market={"coordination": "aggregated"}, fleet={"strategy": "markup"})
    models = cosim.compare(scenario, ["common", "sequential", "blind"]).summary["models"]
    assert {name: one["secure_steps"] for name, one in models.items()} == {
        "aggregated": 2,
        "common": 2,
        "sequential": 2,
        "blind": 1,
    }
    assert models["aggregated"]["total_cost_eur"] == pytest.approx(models["common"]["total_cost_eur"], rel=2e-3)
    assert models["aggregated"]["numbers_exchanged"] > 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda net: net.update(bus=net.bus.assign(zone="all")), "only one zone"),
        (lambda net: net.update(bus=net.bus.assign(zone=net.bus.zone.drop(4))), "bus 4 has no zone"),
        (lambda net: pp.create_line(net, 5, 8, 1.0, CABLE), "line 6 joins the zones north and south"),
        (
            lambda net: pp.create_transformer(net, 0, 3, "25 MVA 110/20 kV"),
            "the zone north meets the TSO's grid at 2 buses",
        ),
    ],
)
def test_zones_that_cannot_be_cleared_apart_are_refused(change, message):
    change(net := copy.deepcopy(coupled()))
    with pytest.raises(cosim.InputError, match=message):
        cosim.clear(net, BIDS, coordination="aggregated")


@slow
def test_a_scheme_that_is_cheap_because_it_misses_the_order_is_no_reference():
    scenario = hung(tso={"orders": "change", "order_p_mw": [-0.5]})
    scenario["devices"] = [{"name": "store", "kind": "battery", "bus": 4, "p_mw": 2.0, "e_mwh": 20.0}]
    scenario["grid"].load["p_mw"] = 5.0
    summary = cosim.compare(scenario, ["separate"], report=False).summary
    driving, separate = summary["models"].values()
    assert (driving["missed_import_steps"], separate["missed_import_steps"]) == (0, 2)
    assert separate["total_cost_eur"] < driving["total_cost_eur"]
    assert summary["reference_model"] == summary["model"]
