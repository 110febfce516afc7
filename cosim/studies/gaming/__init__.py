"""Nodal against pay-as-bid pricing, with few and many competitors, under six built-in strategies."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import pandas as pd

from cosim.jobs.results import Results
from cosim.jobs.run import Output, run_scenario
from cosim.runtime.progress import progress_bar
from cosim.studies import Claim, Study
from cosim.studies.gaming.figures import means_of
from scenarios.loading import load_scenario

COMPETITORS = (2, 8)
PRICING = ("nodal", "pay-as-bid")
STRATEGIES = ("truthful", "markup", "withholding", "zero-intelligence", "baseline-inflation", "roth-erev")
RANDOM = ("zero-intelligence", "roth-erev")


def scenario(competitors: int, pricing: str, strategy: str, steps: int, seed: int) -> dict[str, Any]:
    devices = [
        {"name": "backstop", "kind": "load", "bus": 17, "p_mw": 1.0, "flexible_share": 1.0, "rebound_ratio": 0.0}
    ]
    devices[0] |= {"down_eur_per_mwh": -120.0, "up_eur_per_mwh": 150.0}
    devices += [{"name": "offset", "kind": "pv", "pv_type": 1, "bus": 17, "p_mw": 1.0, "profile": "constant"}]
    aggregators: list[dict[str, Any]] = [{"name": "backstop", "devices": ["backstop", "offset"]}]
    for k in range(competitors):
        devices.append({"name": f"pv-{k}", "kind": "pv", "bus": 17, "p_mw": 3.0 / competitors, "profile": "constant"})
        devices.append({"name": f"engine-{k}", "kind": "generator", "bus": 17, "p_mw": 0.4 / competitors})
        aggregators.append({"name": f"firm-{k}", "devices": [f"pv-{k}", f"engine-{k}"], "strategy": strategy})
        aggregators[-1]["parameters"] = {"withheld_share": 0.5} if strategy == "withholding" else {}
    return {
        "grid": "pandapower:case33bw",
        "seed": seed,
        "time": {"start": "2025-06-01T00:00", "timezone": "UTC", "steps": steps, "step_minutes": 60},
        "limits": {"max_vm_pu": 1.05},
        "profiles": {"load": [0.4]},
        "market": {"pricing": pricing, "price_cap_eur_per_mwh": 150.0, "truthful_twin": False},
        "tso": {"region_every_minutes": 0},
        "devices": devices,
        "aggregators": aggregators,
    }


def conduct(quick: bool) -> Study:
    steps, seeds = (15, 1) if quick else (300, 3)
    cases = [
        (*case, seed)
        for case in product(COMPETITORS, PRICING, STRATEGIES)
        for seed in range(seeds if case[2] in RANDOM else 1)
    ]
    rows = []
    with progress_bar("Running", len(cases), True) as advance:
        for competitors, pricing, strategy, seed in cases:
            loaded = load_scenario(scenario(competitors, pricing, strategy, steps if strategy in RANDOM else 3, seed))
            results = run_scenario(loaded, Output())
            rows.append(
                {
                    "competitors": competitors,
                    "pricing": pricing,
                    "strategy": strategy,
                    "seed": seed,
                    **_figures(results),
                }
            )
            advance()
    runs = pd.DataFrame(rows)
    means = means_of(runs)
    source = "Our own experiment. The claims are what auction theory leads one to expect."
    settings = {"steps": steps, "seeds": seeds}
    return Study("Gaming a flexibility market", source, settings, list(_claims(means)), {"runs": runs})


def _figures(results: Results) -> dict[str, float]:
    steps = results.steps.iloc[-len(results.steps) // 3 :]
    tables = results.tables["agents"], results.tables["market_power"]
    firms, power = (rows[rows.time.isin(steps.time) & (rows.agent != "backstop")] for rows in tables)
    return {
        "dso_cost_eur_per_h": steps.dso_cost_eur.mean(),
        "profit_eur_per_h": firms.profit_eur.sum() / len(steps),
        "markup_eur_per_mwh": firms.markup_eur_per_mwh.mean(),
        "concentration": steps.concentration.mean(),
        "pivotal_share": power.pivotal.mean(),
        "secure_share": steps.secure.mean(),
    }


def _claims(means: pd.DataFrame) -> Iterator[Claim]:
    cost = means.dso_cost_eur_per_h
    profit = means.profit_eur_per_h
    markup = means.markup_eur_per_mwh

    def claim(text: str, more: float, less: float, unit: str) -> Claim:
        return Claim(text, "theory", f"{more:.1f} against {less:.1f} {unit}", bool(more > less + 1.0))

    most = profit["truthful"].abs().max()
    yield Claim(
        "Truthful bidders of equal cost earn nothing, under either rule",
        "theory",
        f"at most {most:.2f} EUR/h",
        bool(most < 0.01),
    )
    for pricing in PRICING:
        few, many = (markup["roth-erev", n, pricing] for n in COMPETITORS)
        yield claim(f"Learners ask more with few competitors than with many ({pricing})", few, many, "EUR/MWh")
        few, many = (cost["zero-intelligence", n, pricing] for n in COMPETITORS)
        yield claim(
            f"Random bids cost the DSO more with few competitors than with many ({pricing})", few, many, "EUR/h"
        )
        gamed, honest = (cost[name, 8, pricing] for name in ("baseline-inflation", "truthful"))
        yield claim(
            f"The inc-dec game raises the DSO's cost even with many competitors ({pricing})", gamed, honest, "EUR/h"
        )
    nodal, as_bid = (markup["roth-erev", 8, pricing] for pricing in PRICING)
    yield claim("Many learners ask more under pay-as-bid than under nodal prices", as_bid, nodal, "EUR/MWh")
    nodal, as_bid = (profit["withholding", 2, pricing] for pricing in PRICING)
    yield claim("Withholding pays more under nodal prices than under pay-as-bid", nodal, as_bid, "EUR/h")
