"""Where and when the grid was congested, and what relieved it.

Neighbouring elements that broke the same kind of limit form one congestion. No stored figure says which award served
which limit, so an award counts for the congestion of its step with which it shares the longest path from the source.
"""

from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from pandapower.topology import create_nxgraph

from cosim.results.breakdown import name_of
from cosim.results.store import ResultTables
from cosim.results.violations import LOADING, LOWER, violations

Paths = dict[Any, list[Any]]  # by bus

NONE = -1  # the congestion of an award in a step that has none
_ENDS = {
    "bus": (),
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
    "switch": ("bus",),
}
COLUMNS = (
    *("element", "index", "name", "limit", "neighbours", "bound", "worst_before", "worst_after", "worst_time"),
    *("first_time", "last_time", "episodes", "hours", "hours_left", "up_mwh", "down_mwh", "reactive_mvarh", "cost_eur"),
)


@dataclass(frozen=True)
class Congestions:
    table: pd.DataFrame  # the worst comes first
    relief: pd.DataFrame  # the deliveries, each with the row of its `congestion`
    other_cost_eur: float  # of the steps that had no congestion


def find_congestions(results: ResultTables, delivered: pd.DataFrame) -> Congestions:
    total_eur = results.steps.set_index("time").total_cost_eur
    if (broken := violations(results)).empty:
        return Congestions(pd.DataFrame(columns=COLUMNS), delivered.assign(congestion=NONE), total_eur.sum())
    graph = create_nxgraph(results.net)
    paths = _paths_from_the_source(results.net, graph)
    broken = broken.sort_values("scaled_violation", ascending=False, kind="stable")
    broken["congestion"] = pd.factorize(_groups(results.net, graph, paths, broken))[0]
    table = pd.DataFrame([_described(results, rows) for _, rows in broken.groupby("congestion")])
    active = broken[["time", "congestion"]].drop_duplicates()
    relief = delivered.assign(congestion=_served(results.net, paths, table, active, delivered))
    moved = relief.groupby("congestion")[["up_mwh", "down_mwh", "reactive_mvarh"]].sum().reindex(table.index)
    table = table.join(moved.fillna(0.0)).assign(cost_eur=_costs(active, relief, total_eur))
    return Congestions(table[list(COLUMNS)], relief, total_eur.drop(active.time.unique()).sum())


def _buses_of(net: Any, element: str, index: int) -> list[int]:
    if element == "bus":
        return [index]
    return [int(net[element][end][index]) for end in _ENDS.get(element, ())]


def _paths_from_the_source(net: Any, graph: nx.MultiGraph) -> Paths:
    sources = set(net.ext_grid.bus[net.ext_grid.in_service]) | set(net.gen.bus[net.gen.slack.astype(bool)])
    rooted = nx.Graph(graph)
    rooted.add_node("source")
    rooted.add_edges_from(("source", bus) for bus in sorted(sources))
    return nx.single_source_shortest_path(rooted, "source")


def _groups(net: Any, graph: nx.MultiGraph, paths: Paths, broken: pd.DataFrame) -> pd.Series:
    """Branches join where one feeds the other, or both feed one bus. Two feeders that leave a busbar stay apart."""
    keys = ["limit", "element", "index"]
    elements = broken[keys].drop_duplicates()
    labels = {}
    for (limit, element), rows in elements.groupby(keys[:2]):
        indices = rows["index"].tolist()
        touching = nx.Graph(graph.subgraph(indices)) if element == "bus" else nx.Graph()
        touching.add_nodes_from(indices)
        if limit == LOADING:
            ends = {k: _buses_of(net, element, k) for k in indices}
            fed = {max(buses, key=lambda bus: len(paths.get(bus, ()))) for buses in ends.values()}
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
    after = sign * (rows.after - rows.bound)
    return {
        "element": worst.element,
        "index": worst["index"],
        "name": name_of(results.net[worst.element].name[worst["index"]]) if worst.element else "",
        "limit": worst.limit,
        "neighbours": rows["index"].nunique() - 1,
        "bound": worst.bound,
        "worst_before": sign * (sign * rows.before[rows["index"] == worst["index"]]).max(),
        "worst_after": rows.after[after.idxmax()] if after.notna().any() else np.nan,
        "worst_time": worst.time,
        "first_time": times.iloc[0],
        "last_time": times.iloc[-1],
        "episodes": int((times.diff() != step).sum()),
        "hours": hours * len(times),
        "hours_left": hours * rows.time[rows.is_left].nunique(),
    }


def _served(net: Any, paths: Paths, table: pd.DataFrame, active: pd.DataFrame, delivered: pd.DataFrame) -> np.ndarray:
    """The congestion of each delivery."""
    own_paths = [
        max((paths.get(bus, []) for bus in _buses_of(net, element, index)), key=len, default=[])
        for element, index in zip(table.element, table["index"], strict=True)
    ]
    on_path = list(map(set, own_paths))

    def affinity(bus: int, congestion: int) -> float:
        """A device that is not behind an overloaded branch hardly moves its flow, and so ranks that last."""
        shared = len(on_path[congestion].intersection(paths.get(bus, ())))
        if table.limit[congestion] == LOADING:
            return shared + 0.5 if shared == len(own_paths[congestion]) else -1.0
        return shared

    pairs = delivered[["time", "bus"]].drop_duplicates().merge(active)
    distinct = pairs[["bus", "congestion"]].drop_duplicates()
    distinct["affinity"] = [affinity(*pair) for pair in distinct.itertuples(index=False)]
    ranked = pairs.merge(distinct).sort_values(["affinity", "congestion"], ascending=[False, True])
    chosen = delivered[["time", "bus"]].merge(ranked.drop_duplicates(["time", "bus"]), how="left")
    return chosen.congestion.fillna(NONE).to_numpy(int)


def _costs(active: pd.DataFrame, relief: pd.DataFrame, total_eur: pd.Series) -> pd.Series:
    """Each has its own bids. The rest of a step's cost, for the import and tap moves, is shared by the energy moved."""
    own = relief.assign(moved_mwh=relief.up_mwh + relief.down_mwh).groupby(["time", "congestion"], as_index=False)
    shares = active.merge(own[["cost_eur", "moved_mwh"]].sum(), how="left").fillna({"cost_eur": 0.0, "moved_mwh": 0.0})
    by_step = shares.groupby("time")
    share = (shares.moved_mwh / by_step.moved_mwh.transform("sum")).fillna(1 / by_step.moved_mwh.transform("size"))
    rest_eur = shares.time.map(total_eur) - by_step.cost_eur.transform("sum")
    return (shares.cost_eur + share * rest_eur.fillna(0.0)).groupby(shares.congestion).sum()
