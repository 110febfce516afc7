"""He, Soltani and Khorsand: two-stage scheduling of DERs, at noon of `ieee33-two-stage`."""

from collections.abc import Iterator, Mapping
from typing import cast

import numpy as np
import pandas as pd

from agents.dso import DSO
from agents.market.models.two_stage import FirstStage, TwoStageMarket
from cosim.jobs.run import recorder_for
from cosim.runtime.progress import progress_bar
from cosim.simulation.world import co_simulate
from cosim.studies import Study
from cosim.studies.he.claims import EPSILON, THRESHOLD_KW, of_tables
from cosim.studies.he.figures import TABLE_I, TABLE_II
from network.powerflow.security import check_security
from scenarios.build.case import build_case
from scenarios.loading import load_scenario

SOURCE = (
    "M. He, Z. Soltani and M. Khorsand, Two-Stage Distributed Energy Resources Scheduling via Chance-Constrained AC "
    "Optimal Power Flow: A Second-Order Cone Programming Approach."
)
DEAR_PV_EUR_PER_MWH = 39.0  # above demand response and storage and below the import, so that PV is cut first


def conduct(quick: bool) -> Study:
    settings = {"two_stage.samples": 300 if quick else 1000, "two_stage.cut": 0.05 if quick else 0.01}
    cuts = pd.DataFrame(_cuts(settings))
    dear_pv = pd.DataFrame(_cuts(settings | {"costs.renewable_down_eur_per_mwh": DEAR_PV_EUR_PER_MWH}))
    tables = {
        "participation": cuts,
        "table_1": pd.DataFrame(_first_that_meets(cuts, threshold, EPSILON) for threshold in TABLE_I),
        "table_1_dear_pv": pd.DataFrame(_first_that_meets(dear_pv, threshold, EPSILON) for threshold in TABLE_I),
        "table_2": pd.DataFrame(_first_that_meets(cuts, THRESHOLD_KW, epsilon) for epsilon in TABLE_II),
    }
    samples = int(settings["two_stage.samples"])
    return Study(
        title="Two-stage DER scheduling",
        source=SOURCE,
        settings=settings,
        claims=list(of_tables(tables, samples)),
        tables=tables,
    )


def _cuts(settings: Mapping[str, float]) -> Iterator[dict[str, float]]:
    """Every round that the search could take, from the first stage down to no DERs."""
    loaded = load_scenario("ieee33-two-stage", {"time.start": "2025-06-16T12:00", "time.steps": 1, **settings})
    case = build_case(loaded)
    dso = cast(DSO, case.area.operator)
    co_simulate(case, recorder_for(case))
    market = cast(TwoStageMarket, dso.models[dso.rules.model])
    auction = dso.auction
    rules = market.rules
    scenario = loaded.scenario
    stage = FirstStage(auction, rules.pv_types)
    first = stage.solve()
    assert first, "the run has just solved it"
    all_pv_mw = sum(auction.unit_power[auction.grid.unit_position[unit]].real for unit in rules.pv_types)
    shares = 1 - np.arange(0, first.participation.real, rules.cut) / first.participation.real
    with progress_bar("Sampling", len(shares), True) as advance:
        for share in shares:
            if (schedule := stage.solve(share, first.participation)) is None:
                return
            searched, fresh = (
                market.compensation(auction, schedule, purpose) for purpose in ("search", "confirmation")
            )
            # (1) pays for all PV that is taken, and a down bid gives that back for what is not.
            cost = auction.interface_price * schedule.imports.real + auction.cost @ schedule.clearing.accepted
            verdict = check_security(auction.grid, auction.injection_with(schedule.clearing.accepted))
            yield {
                "participation_p": schedule.participation.real,
                "participation_q": schedule.participation.imag,
                "cost": cost + scenario.costs.renewable_down_eur_per_mwh * all_pv_mw,
                "cone_gap_mva": schedule.clearing.cone_gap_mva or 0.0,
                "secure": verdict.secure,
                "import_miss_kw": 1000 * abs((verdict.interface_p_mw or np.inf) - schedule.imports.real),
                "most_kw": 1000 * np.abs(searched.real).max(),
                "most_kvar": 1000 * np.abs(searched.imag).max(),
                **{f"index_{kw}": np.mean(1000 * np.abs(searched.real) > kw) for kw in TABLE_I},
                **{f"confirmed_{kw}": np.mean(1000 * np.abs(fresh.real) > kw) for kw in TABLE_I},
            }
            advance()


def _first_that_meets(cuts: pd.DataFrame, threshold_kw: int, epsilon: float) -> dict[str, float]:
    row = cuts[cuts[f"index_{threshold_kw}"] <= epsilon].iloc[0]
    found = {"index": row[f"index_{threshold_kw}"], "confirmed": row[f"confirmed_{threshold_kw}"]}
    return {
        "threshold_kw": threshold_kw,
        "epsilon": epsilon,
        **row[["participation_p", "participation_q", "cost"]],
        **found,
    }
