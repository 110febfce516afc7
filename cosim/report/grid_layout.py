"""Where a grid's buses stand in a figure."""

import json
from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from pandapower.topology import create_nxgraph

from cosim.report.charts.layout import Panel
from cosim.report.charts.marks import Line, Mark, points
from cosim.report.style import INK
from cosim.results.feeders import source_buses
from network.arrays import Floats

MOST_SPREAD_BUSES = 400  # beyond which spreading a meshed grid takes too long


@dataclass(frozen=True)
class GridLayout:
    graph: nx.MultiGraph  # without the open branches
    places: pd.DataFrame  # x and y by bus
    is_geographic: bool

    @classmethod
    def of(cls, net: Any, buses: pd.Index) -> "GridLayout":
        graph = create_nxgraph(net)
        graph.remove_nodes_from(set(graph) - set(buses))  # a view of a subgraph is slow to walk
        places = _coordinates(net.bus.loc[buses])
        return cls(graph, _made_up(net, graph, buses) if places is None else places, places is not None)

    @property
    def note(self) -> str:
        return "" if self.is_geographic else " The grid has no coordinates, so its buses' places are made up."

    @property
    def dot_size(self) -> float:
        """The diameter of a bus, in points."""
        return float(np.sqrt(np.clip(3000 / len(self.places), 6, 70)))

    def segments(self) -> dict[tuple[Any, Any, tuple[str, int]], list[Floats]]:
        """The two ends of each edge, by its buses and its element and index."""
        point = dict(zip(self.places.index, self.places.to_numpy(), strict=True))
        return {(one, other, key): [point[one], point[other]] for one, other, key in self.graph.edges(keys=True)}

    def ranges(self) -> list[list[float]]:
        """Of x and of y, with room for what stands around a bus."""
        places = self.places.to_numpy(float)
        margin = 0.04 * np.ptp(places, axis=0) + 0.5 * self.usual_distances()
        return np.column_stack([places.min(axis=0) - margin, places.max(axis=0) + margin]).tolist()

    def usual_distances(self) -> Floats:
        """Between neighbouring buses, along x and along y."""
        extents = np.ptp(self.places.to_numpy(float), axis=0)
        lengths = [length for one, other in self.segments().values() if (length := np.hypot(*(one - other)))]
        usual = np.median(lengths) if lengths else 1.0
        if self.is_geographic:
            return np.full(2, min(usual, extents.max() / 12))
        return np.minimum(usual, np.maximum(extents, usual) / 12)  # the two axes then have scales of their own

    def sources(self, net: Any) -> Line:
        at = self.places[self.places.index.isin(source_buses(net))]
        return points(at.x, at.y, label="Source", colour=INK, marker="square", marker_size=13, hollow=True)

    def panel(self, marks: list[Mark], title: str) -> Panel:
        return Panel(marks, title=title, is_map=True, equal_scales=self.is_geographic)


def _coordinates(buses: pd.DataFrame) -> pd.DataFrame | None:
    try:
        points = [json.loads(geo)["coordinates"][:2] for geo in buses.geo]
    except (AttributeError, TypeError, ValueError, KeyError):
        return None
    places = pd.DataFrame(points, index=buses.index, columns=["x", "y"], dtype=float)
    spread = np.ptp(places.to_numpy(), axis=0).max()
    if spread < 5 and 20 < places.y.abs().max() <= 90:  # degrees, in which a step east is shorter than one north
        places["x"] *= np.cos(np.radians(places.y.mean()))
    return places if spread > 0 else None


def _made_up(net: Any, graph: nx.MultiGraph, buses: pd.Index) -> pd.DataFrame:
    """In a tree's rows, the branch that closes a ring would hide behind the others."""
    simple = nx.Graph(graph)
    if len(simple) == len(buses) <= MOST_SPREAD_BUSES and nx.is_connected(simple) and not nx.is_tree(simple):
        places = nx.kamada_kawai_layout(simple, weight=None)
        return pd.DataFrame.from_dict(places, "index", columns=["x", "y"]).loc[buses]
    return _tree_layout(net, graph, buses)


def _tree_layout(net: Any, graph: nx.MultiGraph, buses: pd.Index) -> pd.DataFrame:
    """Depth from the source across, and a new row for each side branch."""
    rows = 0
    places = dict[int, tuple[int, int]]()
    for root in (*source_buses(net), *buses):
        if root in places:
            continue
        places[root] = (0, rows)
        last = root
        for parent, bus in nx.dfs_edges(graph, root, sort_neighbors=sorted) if root in graph else ():
            rows += parent != last
            places[bus] = (places[parent][0] + 1, rows)
            last = bus
        rows += 1
    return pd.DataFrame.from_dict(places, "index", columns=["x", "y"]).loc[buses] * [1, -1]
