"""A map of the grid at its worst step, without and with the market."""

import json
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from pandapower.topology import create_nxgraph

from cosim.report.page import Section
from cosim.report.security import series_of
from cosim.report.style import GREY, INK, RED, Clock, legend_below, panels
from cosim.results.store import ResultTables
from cosim.results.without_market import without_market
from network.limits import LOADING_TOLERANCE_PERCENT, VOLTAGE_TOLERANCE_PU


def section(results: ResultTables, clock: Clock) -> Section:
    steps = results.steps
    net = results.net
    without = without_market(results)
    time = steps.time[without.strain(steps).fillna(-1).idxmax()]
    buses = results.buses[results.buses.time == time].set_index("bus")
    branches = results.branches[results.branches.time == time].set_index(["element", "index"])
    graph = create_nxgraph(net).subgraph(buses.index)
    places = _coordinates(net.bus.loc[buses.index])
    geographic = True
    if places is None:
        places = _tree_layout(net, graph, buses.index)
        geographic = False

    figure, axes = panels(1, 2, height=5.0)
    reach = np.nanmax([0.01, (buses[[f"{without.prefix}vm_pu", "vm_pu"]] - 1).abs().max().max()])
    for panel, (prefix, label, _) in zip(axes, series_of(results), strict=True):
        _draw_branches(panel, net, graph, places, branches[f"{prefix}loading_percent"])
        dots = _draw_buses(panel, net, places, buses[f"{prefix}vm_pu"], Normalize(1 - reach, 1 + reach))
        panel.set(title=label)
        panel.set_aspect("equal" if geographic else "auto", adjustable="datalim")
        panel.set_axis_off()
    figure.colorbar(dots, ax=axes, label="Voltage, pu", shrink=0.75)
    legend_below(figure)
    when = f"At {clock.label(time)}, the worst step {without.label.lower()}. " if len(steps) > 1 else ""
    layout = "" if geographic else " The grid has no coordinates, so it is drawn as a tree."
    return Section("The grid", f"{when}Thicker branches are more loaded; open ones are left out.{layout}", figure)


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


def _tree_layout(net: Any, graph: nx.MultiGraph, buses: pd.Index) -> pd.DataFrame:
    """Depth from the source across, and a new row for each side branch."""
    rows = 0
    places = dict[int, tuple[int, int]]()
    for root in (*net.ext_grid.bus, *buses):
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


def _draw_branches(axes: Any, net: Any, graph: nx.MultiGraph, places: pd.DataFrame, loading: pd.Series) -> None:
    point = dict(zip(places.index, places.to_numpy(), strict=True))
    percent_of = loading.fillna(0.0).to_dict()
    segments = []
    widths = []
    overloaded = []
    for one, other, (element, index) in graph.edges(keys=True):
        percent = percent_of.get((element, index), 0.0)
        segments.append([point[one], point[other]])
        widths.append(0.7 + 2.3 * min(percent, 150) / 100)
        if percent and percent > net[element].max_loading_percent[index] + LOADING_TOLERANCE_PERCENT:
            overloaded.append(segments[-1])
            if element != "line":  # a transformer often has both ends in one place
                axes.plot(
                    *np.mean(segments[-1], axis=0), "X", color=RED, ms=10, zorder=5, label="Overloaded transformer"
                )
    axes.add_collection(LineCollection(segments, linewidths=widths, colors=GREY, zorder=1))
    if overloaded:
        axes.add_collection(LineCollection(overloaded, linewidths=4, colors=RED, zorder=2, label="Overloaded"))


def _draw_buses(axes: Any, net: Any, places: pd.DataFrame, vm_pu: pd.Series, scale: Normalize) -> Any:
    limits = net.bus.loc[places.index]
    size = float(np.clip(3000 / len(places), 4, 70))
    outside = (vm_pu > limits.max_vm_pu + VOLTAGE_TOLERANCE_PU) | (vm_pu < limits.min_vm_pu - VOLTAGE_TOLERANCE_PU)
    sources = places[places.index.isin(net.ext_grid.bus[net.ext_grid.in_service])]
    axes.scatter(sources.x, sources.y, 170, "none", marker="s", edgecolors=INK, zorder=2, label="External grid")
    if outside.any():
        axes.scatter(
            places.x[outside], places.y[outside], 3 * size, "none", edgecolors=INK, zorder=3, label="Outside its limits"
        )
    return axes.scatter(
        places.x, places.y, size, vm_pu, cmap="RdBu_r", norm=scale, edgecolors=GREY, linewidths=0.4, zorder=4
    )
