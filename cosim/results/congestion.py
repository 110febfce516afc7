"""Where and when the grid was congested. Neighbouring elements that broke the same kind of limit form one congestion."""

from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from cosim.results.breakdown import names_of
from cosim.results.feeders import Feeders
from cosim.results.relief import NONE, costs, served
from cosim.results.store import ResultTables
from cosim.results.violations import LOADING, LOWER, violations

_PLACE = ("element", "index", "name", "limit", "neighbours", "bound")
_DEPTH = ("worst_without_market", "worst_before", "worst_after", "worst_time")
_DURATION = ("first_time", "last_time", "episodes", "hours", "hours_left")
COLUMNS = (*_PLACE, *_DEPTH, *_DURATION, "up_mwh", "down_mwh", "reactive_mvarh", "cost_eur")


@dataclass(frozen=True)
class Congestions:
    table: pd.DataFrame  # the worst comes first
    relief: pd.DataFrame  # the deliveries, each with the row of its `congestion`
    other_cost_eur: float  # of all that served none


def find_congestions(results: ResultTables, delivered: pd.DataFrame) -> Congestions:
    steps = results.steps.set_index("time")
    total_eur = steps.total_cost_eur.sum()
    if (broken := violations(results)).empty:
        return Congestions(pd.DataFrame(columns=COLUMNS), delivered.assign(congestion=NONE), total_eur)
    feeders = Feeders(results.net)
    broken = broken.sort_values("scaled_violation", ascending=False, kind="stable")
    broken["congestion"] = pd.factorize(_groups(feeders, broken))[0]
    table = pd.DataFrame([_described(results, rows) for _, rows in broken.groupby("congestion")])
    keys = ["time", "limit", "element", "index"]
    broken["is_binding"] = pd.MultiIndex.from_frame(broken[keys]).isin(pd.MultiIndex.from_frame(results.limits[keys]))
    active = broken.groupby(["time", "congestion"], as_index=False)[
        ["scaled_violation", "was_broken", "needs_awards", "is_binding"]
    ].max()
    relief = delivered.assign(congestion=served(feeders, table, active, delivered))
    moved = relief.groupby("congestion")[["up_mwh", "down_mwh", "reactive_mvarh"]].sum().reindex(table.index)
    table = table.join(moved.fillna(0.0)).assign(cost_eur=costs(active, relief, steps))
    return Congestions(table[list(COLUMNS)], relief, total_eur - table.cost_eur.sum())


def _groups(feeders: Feeders, broken: pd.DataFrame) -> pd.Series:
    """Branches join where one feeds the other, or both feed one bus. Two feeders that leave a busbar stay apart."""
    keys = ["limit", "element", "index"]
    elements = broken[keys].drop_duplicates()
    labels: dict[tuple[str, str, Any], int] = {}
    for (limit, element), rows in elements.groupby(keys[:2]):
        indices = rows["index"].tolist()
        touching = nx.Graph(feeders.graph.subgraph(indices)) if element == "bus" else nx.Graph()
        touching.add_nodes_from(indices)
        if limit == LOADING:
            ends = {k: feeders.buses_of(element, k) for k in indices}
            fed = {feeders.path_to(element, k)[-1] for k in indices}
            touching.add_edges_from((k, ("bus", bus)) for k, buses in ends.items() for bus in fed.intersection(buses))
        for part in nx.connected_components(touching):
            label = len(labels)
            labels |= {(limit, element, k): label for k in part}
    elements["group"] = [labels[key] for key in elements.itertuples(index=False, name=None)]
    return broken[keys].merge(elements, how="left").group


def _described(results: ResultTables, rows: pd.DataFrame) -> dict[str, Any]:
    worst = rows.iloc[0]
    step = pd.Timedelta(minutes=results.summary["step_minutes"])
    hours = step / pd.Timedelta(hours=1)
    times = rows.time.drop_duplicates().sort_values()
    sign = -1 if worst.limit == LOWER else 1
    own = rows[rows["index"] == worst["index"]]
    after = sign * (rows.after - rows.bound)
    return {
        "element": worst.element,
        "index": worst["index"],
        "name": names_of(results.net, worst.element).get(worst["index"], "") if worst.element else "",
        "limit": worst.limit,
        "neighbours": rows["index"].nunique() - 1,
        "bound": worst.bound,
        "worst_without_market": sign * (sign * own.without_market).max(),
        "worst_before": sign * (sign * own.before).max(),
        "worst_after": rows.after[after.idxmax()] if after.notna().any() else np.nan,
        "worst_time": worst.time,
        "first_time": times.iloc[0],
        "last_time": times.iloc[-1],
        "episodes": int((times.diff() != step).sum()),
        "hours": hours * len(times),
        "hours_left": hours * rows.time[rows.is_left].nunique(),
    }
