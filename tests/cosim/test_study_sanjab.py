import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cosim.studies.sanjab.markets import LATERAL_ENDS, draw_market, load_feeder


def test_bids_follow_the_paper():
    draw = draw_market("case69", load_feeder("case69"), 0)
    bids = {bid.bid: bid for bid in draw.active}
    demand = draw.net.load.set_index("bus").p_mw
    supply = draw.net.sgen.set_index("bus").p_mw
    assert (supply / demand).between(0.1, 0.9).all()
    quantities = [bids[f"{owner}-61/{way}"].quantity for owner in ("load", "generator") for way in ("up", "down")]
    assert quantities == pytest.approx([1.244, 0.622, supply[61] / 2, supply[61]])
    assert {bid.bus for bid in draw.auction("SL1").bids if not bid.reactive} == set(LATERAL_ENDS["case69"])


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
    assert Path("out/report.html").read_text(encoding="utf-8").count("<img") == 4
