"""A map of the grid at its worst step, without and with the market."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize

from cosim.report.grid_layout import GridLayout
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
    layout = GridLayout.of(net, buses.index)

    figure, axes = panels(1, 2, height=5.0)
    reach = np.nanmax([0.01, (buses[[f"{without.prefix}vm_pu", "vm_pu"]] - 1).abs().max().max()])
    for panel, (prefix, label, _) in zip(axes, series_of(results), strict=True):
        _draw_branches(panel, net, layout, branches[f"{prefix}loading_percent"])
        dots = _draw_buses(panel, net, layout, buses[f"{prefix}vm_pu"], Normalize(1 - reach, 1 + reach))
        layout.frame(panel, label)
    figure.colorbar(dots, ax=axes, label="Voltage, pu", shrink=0.75)
    legend_below(figure)
    when = f"At {clock.label(time)}, the worst step {without.label.lower()}. " if len(steps) > 1 else ""
    return Section("The grid", f"{when}Thicker branches are more loaded; open ones are left out.{layout.note}", figure)


def _draw_branches(axes: Any, net: Any, layout: GridLayout, loading: pd.Series) -> None:
    percent_of = loading.fillna(0.0).to_dict()
    most_percent = {element: net[element].max_loading_percent.to_dict() for element in loading.index.unique("element")}
    segments = []
    widths = []
    overloaded = []
    for (_, _, (element, index)), segment in layout.segments().items():
        percent = percent_of.get((element, index), 0.0)
        segments.append(segment)
        widths.append(0.7 + 2.3 * min(percent, 150) / 100)
        if percent and percent > most_percent[element][index] + LOADING_TOLERANCE_PERCENT:
            overloaded.append(segments[-1])
            if element != "line":  # a transformer often has both ends in one place
                axes.plot(
                    *np.mean(segments[-1], axis=0), "X", color=RED, ms=10, zorder=5, label="Overloaded transformer"
                )
    axes.add_collection(LineCollection(segments, linewidths=widths, colors=GREY, zorder=1))
    if overloaded:
        axes.add_collection(LineCollection(overloaded, linewidths=4, colors=RED, zorder=2, label="Overloaded"))


def _draw_buses(axes: Any, net: Any, layout: GridLayout, vm_pu: pd.Series, scale: Normalize) -> Any:
    places = layout.places
    limits = net.bus.loc[places.index]
    size = layout.dot_size
    outside = (vm_pu > limits.max_vm_pu + VOLTAGE_TOLERANCE_PU) | (vm_pu < limits.min_vm_pu - VOLTAGE_TOLERANCE_PU)
    layout.draw_sources(axes, net)
    if outside.any():
        axes.scatter(
            places.x[outside], places.y[outside], 3 * size, "none", edgecolors=INK, zorder=3, label="Outside its limits"
        )
    return axes.scatter(
        places.x, places.y, size, vm_pu, cmap="RdBu_r", norm=scale, edgecolors=GREY, linewidths=0.4, zorder=4
    )
