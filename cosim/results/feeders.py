"""Where a bus or a branch lies, as seen from the grid's sources."""

from itertools import pairwise
from typing import Any

import networkx as nx
from pandapower.topology import create_nxgraph

SOURCE = "source"  # a node that stands above all slack buses
_ENDS = {
    "bus": (),
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
    "switch": ("bus",),
}


class Feeders:
    def __init__(self, net: Any) -> None:
        self._net = net
        self.graph = create_nxgraph(net)
        slack = set(net.ext_grid.bus[net.ext_grid.in_service]) | set(net.gen.bus[net.gen.slack.astype(bool)])
        rooted = nx.Graph(self.graph)
        rooted.add_node(SOURCE)
        rooted.add_edges_from((SOURCE, bus) for bus in sorted(slack))
        self.is_meshed = not nx.is_forest(rooted)
        self._parents = dict(nx.bfs_predecessors(rooted, SOURCE))

    def buses_of(self, element: str, index: int) -> list[int]:
        if element == "bus":
            return [index]
        return [int(self._net[element][end][index]) for end in _ENDS.get(element, ())]

    def path_to(self, element: str, index: int) -> list[int]:
        """The buses from a source to the element's far end."""
        return max(map(self._path, self.buses_of(element, index)), key=len, default=[])

    def _path(self, bus: int) -> list[int]:
        path = [bus]
        while (parent := self._parents.get(path[-1], SOURCE)) != SOURCE:
            path.append(parent)
        return path[::-1]

    def feeder_start(self, path: list[int]) -> int:
        """How many of the path's buses reach to the far end of its first line; all, if it has none."""
        for length, ends in enumerate(pairwise(path), start=2):
            if any(element == "line" for element, _ in self.graph.get_edge_data(*ends)):
                return length
        return len(path)
