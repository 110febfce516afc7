"""Where a bus or a branch lies, as seen from the grid's sources."""

from itertools import pairwise
from typing import Any

import networkx as nx
from pandapower.topology import create_nxgraph

SOURCE = "source"  # a node that stands above all slack buses
_ENDS = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
    "switch": ("bus",),
}


def source_buses(net: Any) -> list[int]:
    slack_gens = net.gen.slack.astype(bool) & net.gen.in_service
    return sorted({*net.ext_grid.bus[net.ext_grid.in_service].tolist(), *net.gen.bus[slack_gens].tolist()})


class Feeders:
    def __init__(self, net: Any) -> None:
        self._net = net
        self.graph = create_nxgraph(net)
        self._rooted = rooted = nx.Graph()
        rooted.add_node(SOURCE)
        rooted.add_edges_from((SOURCE, bus) for bus in source_buses(net))
        for one, other, key in self.graph.edges(keys=True):
            if key[0] == "trafo3w":  # a star, for as a triangle it would make every grid meshed
                rooted.add_edges_from([(one, key), (key, other)])
            else:
                rooted.add_edge(one, other, is_line=key[0] == "line")
        self.is_meshed = not nx.is_forest(rooted)
        self._parents = dict(nx.bfs_predecessors(rooted, SOURCE))

    def buses_of(self, element: str, index: int) -> list[int]:
        if element == "bus":
            return [index]
        if element == "switch" and self._net.switch.et[index] == "b":
            return [int(self._net.switch[end][index]) for end in ("bus", "element")]
        return [int(self._net[element][end][index]) for end in _ENDS.get(element, ())]

    def path_to(self, element: str, index: int) -> list[Any]:
        """The buses from a source to the element's far end."""
        if element == "trafo3w":
            return self._path((element, index))
        return max(map(self._path, self.buses_of(element, index)), key=len, default=[])

    def _path(self, bus: Any) -> list[Any]:
        path = [bus]
        while (parent := self._parents.get(path[-1], SOURCE)) != SOURCE:
            path.append(parent)
        return path[::-1]

    def feeder_start(self, path: list[Any]) -> int:
        """How many of the path's buses reach to the far end of its first line; all, if it has none."""
        for length, ends in enumerate(pairwise(path), start=2):
            if self._rooted.edges[ends].get("is_line"):
                return length
        return len(path)
