import json
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import cosim
from network.formulations.bus_injection import BusInjectionCone
from network.powerflow.security import check_security
from network.solvers.convex import solve_convex
from tests.grids import auction_on, awkward_radial

NOON = {"time.start": "2025-06-16T12:00", "time.steps": 1}


def test_the_bus_injection_cone_is_the_power_flow():
    auction = auction_on(awkward_radial(), [])
    cone = BusInjectionCone(auction.grid, 5.0, auction.injection.real / 5, auction.injection.imag / 5)
    assert solve_convex(cp.Problem(cp.Minimize(cone.imports[0]), cone.equations), conic=True)
    verdict = check_security(auction.grid, auction.injection)
    np.testing.assert_allclose(cone.vm_pu(), verdict.vm_pu, atol=1e-5)
    assert cone.imports.value == pytest.approx([verdict.interface_p_mw, verdict.interface_q_mvar], abs=1e-3)


def test_the_cut_by_hand(small_scenario):
    # The import misses by 10 % of the PV that is taken. 0.196 MW is 1.96 standard deviations of 1 MW.
    small_scenario["devices"] = [
        {"name": "pv", "kind": "pv", "bus": 1, "p_mw": 2.0, "sn_mva": 9.0, "profile": "constant"}
    ]
    settings = {"market.model": "two-stage", "uncertainty.pv.std_percent": 10.0, "time.steps": 1}
    step = cosim.run(
        small_scenario | {"two_stage": {"threshold_mw": 0.196, "samples": 20_000, "cut": 0.02}}, overrides=settings
    ).steps.iloc[0]
    assert (step.first_participation_p, step.participation_p) == pytest.approx((2.0, 1.0), abs=0.03)
    assert step.violation_index <= 0.05
    assert step.confirmed_violation_index == pytest.approx(0.05, abs=0.008)
    assert step.confirmed_violation_index != step.violation_index


@pytest.mark.slow
def test_the_three_pv_types_demand_response_and_capacitors(tmp_path):
    results = cosim.run("ieee33-two-stage", overrides=NOON, out=tmp_path)
    step = results.steps.iloc[0]
    bids = results.bids
    net = results.net
    assert (step.secure, step.iterations > 1, step.model_vm_error_pu < 1e-5) == (True, True, True)
    names = bids.unit.map(lambda unit: net[unit.split(":")[0]].name[int(unit.split(":")[1])] or "load")
    cut = bids[names.str.startswith("pv1") & (bids.quantity_mw > 0)]
    np.testing.assert_allclose(
        1 - cut.accepted_mw / cut.quantity_mw, step.participation_p / step.first_participation_p, atol=1e-4
    )
    assert bids.quantity_mvar[names.str.startswith(("pv2", "storage"))].sum() == 0
    assert bids.accepted_mvar[names.str.startswith("capacitor")].sum() > 0.1
    assert cosim.verify(results).agrees.all()


def test_without_variance_nothing_is_cut_and_the_first_stage_is_the_ac_optimum():
    certain = {"uncertainty": {"pv": {"std_percent": 0.0}}, "fleet.flexible_load_share": 0.0}
    results = cosim.compare("ieee33-two-stage", ["ac"], overrides=NOON | certain)
    assert (results.steps.iterations[0], results.steps.violation_index[0]) == (1, 0)
    assert results.summary["models"]["two-stage"]["total_cost_eur"] == pytest.approx(
        results.summary["models"]["ac"]["total_cost_eur"], abs=1e-3
    )
    prices = results.tables["model_buses"].pivot(index="bus", columns="model", values="price_eur_per_mwh")
    np.testing.assert_allclose(prices["two-stage"], prices["ac"], atol=0.02)


def test_a_reserve_that_no_cut_can_keep_is_named():
    step = cosim.run(
        "ieee33-two-stage", overrides=NOON | {"uncertainty.load.std_percent": 50.0, "two_stage.cut": 0.2}
    ).steps.iloc[0]
    assert (step.status, "no cut in participation" in step.status_detail) == ("shortfall", True)


def test_the_quick_study(command):
    assert command("study", "he", "--quick", "--out", "out")[0] == 0
    table = pd.read_csv("out/table_1.csv")
    assert table.participation_p.is_monotonic_increasing
    assert table.participation_p.iloc[0] < 0.5 * table.participation_p.iloc[-1]
    claims = json.loads(Path("out/study.json").read_text())["claims"]
    assert [claim["claim"][:5] for claim in claims if claim["by_construction"]] == ["Table"] * 6
    assert all(claim["experiment"] for claim in claims if not claim["holds"])
    assert pd.read_csv("out/participation.csv").import_miss_kw.max() < 1


def test_a_loose_cone_is_not_blamed_on_the_risk_level():
    results = cosim.run("ieee33-two-stage", overrides=NOON | {"market.energy_price_eur_per_mwh": -5.0})
    step = results.steps.iloc[0]
    assert (step.status, step.iterations) == ("failed", 1)
    assert "cone relaxation is not exact" in step.status_detail
