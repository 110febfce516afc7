"""The shape of a grid: its feeders, and its tree if it has one."""

from dataclasses import dataclass

import networkx as nx
import numpy as np

from network.arrays import Complexes, Floats, Ints
from network.errors import InputError, shorten
from network.model import GridModel

UPSTREAM = -1  # stands for the grid above, which joins all slack nodes


def node_graph(grid: GridModel) -> nx.Graph:
    """Nodes joined by branches, and the slack nodes joined to UPSTREAM. Parallel branches are one edge."""
    admittances = grid.admittances
    graph = nx.Graph()
    graph.add_edges_from((UPSTREAM, int(node)) for node in admittances.slack)
    ends = zip(admittances.from_node.tolist(), admittances.to_node.tolist(), strict=True)
    graph.add_edges_from((one, other) for one, other in ends if one != other)
    return graph


def feeders(grid: GridModel) -> Ints:
    """The feeder of each node, numbered from 1 in the order of their lowest bus; 0 in the substation.

    The substation is all that the external grids reach without passing a line.
    """
    graph = node_graph(grid)
    admittances = grid.admittances
    lines = admittances.branches_of("line")
    inner = graph.copy()
    inner.remove_edges_from((admittances.from_node[k], admittances.to_node[k]) for k in lines[lines >= 0])
    graph.remove_nodes_from(nx.node_connected_component(inner, UPSTREAM))
    lowest_bus = {node: bus for bus, node in sorted(grid.node_of.items(), reverse=True)}
    parts = [part for part in nx.connected_components(graph) if part & lowest_bus.keys()]
    number = np.zeros(grid.size, dtype=int)
    for k, part in enumerate(sorted(parts, key=lambda nodes: min(lowest_bus[n] for n in nodes if n in lowest_bus))):
        number[list(part)] = k + 1
    return number


@dataclass(frozen=True)
class Tree:
    """A radial grid with one branch into each node: an ideal transformer at the parent, then a series impedance.

    A root's branch is the interface and has no impedance. Phase shifts are dropped, for they move no power in a tree.
    """

    parent: Ints  # UPSTREAM for a root
    order: Ints  # parents before their children
    ratio: Floats
    turn: Complexes  # times a voltage, undoes the phase shifts above its node
    impedance: Complexes  # in pu on 1 MVA
    shunt: Complexes  # admittance at each node, with the branches' own shunts
    end_node: Ints  # for each rated branch end, the node whose branch it is part of
    end_percent_per_mva: Floats  # and its loading per MVA through that branch, at 1 pu


def as_tree(grid: GridModel, asker: str, instead: str) -> Tree:
    """Merge parallel branches exactly. Refuse a meshed grid in the name of `asker`, and point to `instead`."""
    grid.refuse_options(asker, instead)
    graph = node_graph(grid)
    a = grid.admittances
    if not nx.is_tree(graph):
        _refuse_loop(grid, [node for node, _ in nx.find_cycle(graph)], asker, instead)
    for k in np.flatnonzero(~np.isclose(a.yft * np.exp(-2j * a.shift_rad), a.ytf, rtol=1e-9, atol=0)):
        bus = next(bus for bus, node in grid.node_of.items() if node in (a.from_node[k], a.to_node[k]))
        raise InputError(f"{grid.name}: {asker} cannot take the asymmetric impedance at bus {bus}. Use {instead}.")
    parent = np.full(grid.size, UPSTREAM)
    order, above = np.array(list(nx.bfs_predecessors(graph, UPSTREAM))).T
    parent[order] = above

    forward = parent[a.to_node] == a.from_node
    child = np.where(forward, a.to_node, a.from_node)
    in_tree = a.from_node != a.to_node
    coupling = np.where(in_tree, -a.yft * np.exp(-1j * a.shift_rad), 0)  # series admittance over ratio
    shift = np.exp(1j * np.where(forward, a.shift_rad, -a.shift_rad))
    node_shift = np.ones(grid.size, dtype=complex)
    node_shift[child[in_tree]] = shift[in_tree]
    for k in np.flatnonzero(in_tree & (np.abs(shift - node_shift[child]) > 1e-9)):
        _refuse_loop(grid, [a.from_node[k], a.to_node[k]], asker, instead)  # unequal shifts drive power around the pair
    total, at_child = np.zeros((2, grid.size), dtype=complex)
    np.add.at(total, child, coupling)
    np.add.at(at_child, child, coupling * np.where(forward, a.ratio, 1 / a.ratio))

    below = np.flatnonzero(parent != UPSTREAM)
    ratio = np.ones(grid.size)
    ratio[below] = np.abs(at_child[below] / total[below])  # gives unlike parallel taps their true no-load voltage
    series = total * ratio
    impedance = np.zeros(grid.size, dtype=complex)
    impedance[below] = 1 / series[below]
    shunt = a.ybus.diagonal() - series
    np.subtract.at(shunt, parent[below], (series / ratio**2)[below])
    ends = grid.limits.end_branch
    share = np.abs(coupling[ends]) / np.maximum(np.abs(total[child[ends]]), 1e-300)
    turn = np.exp(-1j * np.angle(a.idle_voltage))
    for node in order[above != UPSTREAM]:
        turn[node] = turn[parent[node]] * node_shift[node]
    return Tree(parent, order, ratio, turn, impedance, shunt, child[ends], share * grid.limits.end_percent_per_mva)


def _refuse_loop(grid: GridModel, nodes: list[int], asker: str, instead: str) -> None:
    bus_at = {node: bus for bus, node in sorted(grid.node_of.items(), reverse=True)}
    closing = ", closed through the external grids" if UPSTREAM in nodes else ""
    raise InputError(
        f"{grid.name}: {asker} needs a radial grid, but there is a loop through buses "
        f"{shorten([bus_at[node] for node in nodes if node in bus_at], 30)}{closing}. "
        f"Use {instead}, which takes meshed grids, or open a switch in the loop."
    )
