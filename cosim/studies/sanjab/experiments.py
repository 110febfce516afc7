"""Clear the paper's markets with both models, and judge each by AC power flow."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from agents.market.auction import NodalAuction
from agents.market.clearing import NodalModel, clear
from agents.market.models import LP, SOCP
from agents.market.models.convex import ConvexMarket
from agents.market.settlement import settle
from cosim.studies.sanjab.free_root import FreeRootCone, FreeRootLinDistFlow
from cosim.studies.sanjab.markets import CASES, RATED_LINES, Draw, draw_market, load_feeder, perturbed
from cosim.studies.sanjab.readings import Reading
from network.arrays import Floats
from network.powerflow.security import check_security

MODELS = (LP.name, SOCP.name)
MEASURES = ("dlmp", "voltage", "flow", "revenue")


@dataclass(frozen=True)
class Outcome:
    """A model's four measures, by bus, line or participant; and its figures against the AC power flow."""

    measures: dict[str, pd.Series]
    figures: dict[str, Any]


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def outcome(model: NodalModel, auction: NodalAuction) -> Outcome | None:
    """None if the bids cannot meet the limits, for then there are no prices to compare."""
    clearing = clear(model, auction)
    grid = auction.grid
    if clearing.prices is None:
        return None
    root_vm_pu = float(clearing.vm_pu[grid.admittances.slack[0]])
    at_root_voltage = grid.with_voltage_setpoints({("ext_grid", int(grid.net.ext_grid.index[0])): root_vm_pu})
    verdict = check_security(at_root_voltage, auction.injection_with(clearing.accepted))
    lines = grid.net.line.loc[grid.limits.rated["index"]]
    mva_per_percent = np.sqrt(3) * grid.net.bus.vn_kv[lines.from_bus].to_numpy() * lines.max_i_ka / 100
    flow = clearing.loading_percent * mva_per_percent
    true_flow = verdict.loading_percent * mva_per_percent * verdict.vm_pu[lines.from_bus.map(grid.node_of)]
    payments = settle(auction, clearing.accepted, clearing.accepted, clearing.bid_prices(auction)).payment_eur
    measures = {
        "dlmp": pd.Series(grid.at_buses(clearing.prices.active.sum(axis=0)), grid.buses),
        "voltage": pd.Series(grid.at_buses(clearing.vm_pu), grid.buses),
        "flow": flow,
        "revenue": pd.Series(payments).groupby([bid.agent for bid in auction.bids]).sum().drop("reactive"),
    }
    binding = [grid.limits.names[int(row)] for row in clearing.prices.binding]
    figures = {
        "root_vm_pu": root_vm_pu,
        "secure": verdict.secure,
        "voltage_excess_pu": verdict.voltage_excess_pu,
        "loading_excess_percent": verdict.loading_excess_percent,
        "mva_excess_percent": max((true_flow / mva_per_percent).max() - 100, 0.0),
        "ac_voltage_rmse_pu": _rms(clearing.vm_pu - verdict.vm_pu),
        "ac_flow_rmse_mva": _rms(flow - true_flow),
        "cone_gap_mva": clearing.cone_gap_mva,
        "congested_lines": sum(limit.element == "line" for limit in binding),
        "binding_voltages": sum(limit.element == "bus" for limit in binding),
    }
    return Outcome(measures, figures)


def _pair(auction: NodalAuction, models: dict[str, NodalModel]) -> dict[str, Outcome] | None:
    found = {name: result for name, model in models.items() if (result := outcome(model, auction))}
    return found if len(found) == len(MODELS) else None


def models_for(auction: NodalAuction, reading: Reading) -> dict[str, NodalModel]:
    if reading.root_vm_pu is None:
        return {
            LP.name: ConvexMarket(auction.grid, FreeRootLinDistFlow, LP.name),
            SOCP.name: ConvexMarket(auction.grid, FreeRootCone, SOCP.name),
        }
    return {choice.name: choice.make(auction.grid) for choice in (LP, SOCP)}


def _compared(pair: dict[str, Outcome]) -> dict[str, Any]:
    lp, socp = (pair[model].measures for model in MODELS)
    gap = (lp["dlmp"] / socp["dlmp"] - 1).abs()
    return {
        **{f"{measure}_rmse": _rms(lp[measure] - socp[measure]) for measure in MEASURES},
        "largest_flow_mva": socp["flow"].max(),
        "price_gap_percent": 100 * gap.max(),
        "root_gap_percent": 100 * gap.iloc[0],
        "lp_price_levels": int((np.diff(np.sort(lp["dlmp"])) > 0.01).sum()) + 1,
        **{f"{model}_root_price": pair[model].measures["dlmp"].iloc[0] for model in MODELS},
        **{f"{model}_{name}": figure for model in MODELS for name, figure in pair[model].figures.items()},
    }


@dataclass(frozen=True)
class Example:
    """The first draw on the 141-bus feeder that clears in every case; it stands for the paper's one draw."""

    seed: int
    draw: Draw
    pairs: dict[str, dict[str, Outcome]]

    def table(self) -> pd.DataFrame:
        """Each model's DLMP by bus, and its flow by line."""
        rows = [
            (case, model, measure, index, value, measure == "flow" and index in self.draw.rated_lines)
            for case, pair in self.pairs.items()
            for model, found in pair.items()
            for measure in ("dlmp", "flow")
            for index, value in found.measures[measure].items()
        ]
        return pd.DataFrame(rows, columns=["case", "model", "measure", "index", "value", "rated"])


def deterministic(seeds: int, reading: Reading, advance: Callable[[], None]) -> tuple[pd.DataFrame, Example | None]:
    """Section 3, once for each seed: one row for each feeder, seed and case that both models can clear."""
    rows = []
    examples = list[Example]()
    for feeder in RATED_LINES:
        net = load_feeder(feeder)
        for seed in range(seeds):
            draw = draw_market(feeder, net, seed, reading)
            pairs = {}
            for case in CASES:
                auction = draw.auction(case)
                if pair := _pair(auction, models_for(auction, reading)):
                    pairs[case] = pair
                    rows.append({"feeder": feeder, "seed": seed, "case": case, **_compared(pair)})
            if feeder == "case141" and len(pairs) == len(CASES) and not examples:
                examples.append(Example(seed, draw, pairs))
            advance()
    return pd.DataFrame(rows), next(iter(examples), None)


def monte_carlo(seed: int, reading: Reading, samples: int, advance: Callable[[], None]) -> list[dict[str, Outcome]]:
    """Section 4: one draw's SL2 market on the 141-bus feeder, with perturbed bids."""
    auction = draw_market("case141", load_feeder("case141"), seed, reading).auction("SL2")
    rng = np.random.default_rng([seed, 4])
    models = models_for(auction, reading)
    pairs = []
    for _ in range(samples):
        if pair := _pair(perturbed(auction, rng), models):
            pairs.append(pair)
        advance()
    return pairs


def moments(pairs: list[dict[str, Outcome]], measure: str, label: str) -> pd.DataFrame:
    """The mean and the coefficient of variation of a measure, for each model."""
    columns = {}
    for model in MODELS:
        values = pd.DataFrame([pair[model].measures[measure] for pair in pairs])
        columns[f"{model}_mean"] = values.mean()
        columns[f"{model}_cv_percent"] = 100 * values.std() / values.mean().where(values.mean().abs() > 1e-6)
    return pd.DataFrame(columns).rename_axis(label).reset_index()
