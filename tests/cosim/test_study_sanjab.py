import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cosim.studies.sanjab.experiments import models_for, outcome
from cosim.studies.sanjab.markets import LATERAL_ENDS, draw_market, load_feeder
from cosim.studies.sanjab.readings import FIXED_ROOT, OURS


def test_bids_follow_the_paper():
    draw = draw_market("case69", load_feeder("case69"), 0)
    bids = {bid.bid: bid for bid in draw.active}
    demand = draw.net.load.set_index("bus").p_mw
    supply = draw.net.sgen.set_index("bus").p_mw
    assert (supply / demand).between(0.1, 0.9).all()
    quantities = [bids[f"{owner}-61/{way}"].quantity for owner in ("load", "generator") for way in ("up", "down")]
    assert quantities == pytest.approx([1.244, 0.622, supply[61] / 2, supply[61]])
    assert {bid.bus for bid in draw.auction("SL1").bids if not bid.reactive} == set(LATERAL_ENDS["case69"])


@pytest.mark.parametrize(
    ("reading", "case", "root_vm_pu"), [(OURS, "SL2", 1.01), (OURS, "SL2-s2", 1.1), (FIXED_ROOT, "SL2", 1)]
)
def test_a_free_root_rises_to_its_bound_and_no_further(reading, case, root_vm_pu):
    auction = draw_market("case141", load_feeder("case141"), 0, reading).auction(case)
    found = {name: outcome(model, auction).figures for name, model in models_for(auction, reading).items()}
    assert [figures["root_vm_pu"] for figures in found.values()] == pytest.approx([root_vm_pu] * 2, abs=1e-5)
    assert found["socp"]["ac_voltage_rmse_pu"] < 1e-6


def test_a_free_root_does_not_stay_at_the_voltage_that_the_grid_states():
    auction = draw_market("case69", load_feeder("case69"), 0, FIXED_ROOT).auction("SL2-s2")
    figures = outcome(models_for(auction, OURS)["socp"], auction).figures
    assert figures["root_vm_pu"] > 1.09
    assert figures["ac_voltage_rmse_pu"] < 1e-6


@pytest.mark.slow
def test_the_quick_study(command):
    assert command("study", "sanjab", "--quick", "--out", "out")[0] == 0
    claims = {claim["claim"]: claim for claim in json.loads(Path("out/study.json").read_text())["claims"]}
    draws = pd.read_csv("out/draws.csv")
    spread = draws.query("feeder == 'case141' and case == 'SL2'")
    # The loads' up bids meet all down bids near 41.7 EUR/MWh, and congestion lowers the root price.
    assert spread.lp_root_price.between(36, 43).all()
    assert (spread.socp_root_price < spread.lp_root_price).all()
    assert draws[draws.socp_cone_gap_mva < 1e-5].socp_ac_voltage_rmse_pu.max() < 1e-6
    assert claims["141-bus, SL2: DLMPs differ by under 5 %"]["share"] == np.mean(spread.price_gap_percent < 5)
    assert Path("out/report.html").read_text(encoding="utf-8").count('<figure class="chart"') == 4
    assert all(claim["experiment"] for claim in claims.values() if not claim["holds"])
    holds = pd.read_csv("out/readings.csv").set_index(["claim", "reading"]).holds
    assert holds["141-bus, SL1: the LP has three price levels (0.01 EUR/MWh apart or more)", OURS.words]
    assert not holds["141-bus, SL1: the LP has three price levels (0.01 EUR/MWh apart or more)", FIXED_ROOT.words]
