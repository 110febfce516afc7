"""The grid as a map: with a time slider on the page, and at its worst step in print."""

from typing import Any

import numpy as np
import pandas as pd

from cosim.report.charts.clock import Clock
from cosim.report.charts.layout import MOST_NAMED_DOTS, Chart
from cosim.report.charts.marks import ColourScale, Dots, Mark, points, segments
from cosim.report.explorer import explorer_data, voltage_scale
from cosim.report.grid_layout import GridLayout
from cosim.report.page import Section
from cosim.report.style import GREY, INK, PINK, RED
from cosim.report.text.wording import labels_of
from cosim.results.store import ResultTables
from cosim.results.violations import loading_limits
from cosim.results.without_market import before_relief
from network.limits import LOADING_TOLERANCE_PERCENT, VOLTAGE_TOLERANCE_PU

WIDTHS = {"Loaded up to 40 %": (40, 0.8), "Loaded 40 to 80 %": (80, 1.7), "Loaded over 80 %": (np.inf, 2.8)}
OVERLOADED = "Overloaded"
UNKNOWN = "No power flow"


def section(results: ResultTables, clock: Clock) -> Section:
    steps = results.steps
    net = results.net
    without = before_relief(results)
    step = int(without.strain(steps).fillna(-1).argmax())
    time = steps.time.iloc[step]
    buses = results.buses[results.buses.time == time].set_index("bus")
    branches = results.branches[results.branches.time == time]
    layout = GridLayout.of(net, buses.index)
    scale = voltage_scale(buses[[f"{without.prefix}vm_pu", "vm_pu"]].to_numpy(float))
    when = f", {clock.label(time)}" * (len(steps) > 1)
    panels = [
        layout.panel(
            [*_branches(net, layout, branches, prefix), *_buses(net, layout, buses[f"{prefix}vm_pu"], scale)],
            label + when,
        )
        for prefix, label in ((without.prefix, without.label), ("", without.with_label))
    ]
    text = "Click a bus, a line or a device to see its figures."
    if len(steps) > 1:
        text = (
            "Move the slider through the run, and click a bus, a line or a device to see its day. The map opens at the "
            "worst step."
        )
    text += " Voltages and loadings are those of the worst phase." * ("phases" in results.summary)
    text += f" Open branches are left out.{layout.note}"
    return Section("The grid", text, Chart([panels], 4.8), explorer=explorer_data(results, clock, layout, step))


def _branches(net: Any, layout: GridLayout, branches: pd.DataFrame, prefix: str) -> list[Mark]:
    percent = branches[f"{prefix}loading_percent"]
    classes = pd.cut(percent, [-1, *(top for top, _ in WIDTHS.values())], labels=list(WIDTHS)).astype(object)
    classes[percent.isna()] = UNKNOWN
    classes[percent > loading_limits(net, branches) + LOADING_TOLERANCE_PERCENT] = OVERLOADED
    class_of = dict(zip(zip(branches.element, branches["index"], strict=True), classes, strict=True))
    ends: dict[str, list[Any]] = {label: [] for label in (*WIDTHS, OVERLOADED, UNKNOWN)}
    transformers = []
    for (_, _, key), segment in layout.segments().items():
        ends[label := class_of.get(key, next(iter(WIDTHS)))].append(segment)
        if label == OVERLOADED and key[0] != "line":  # a transformer often has both ends in one place
            transformers.append(np.mean(segment, axis=0))
    looks = {label: (GREY, width) for label, (_, width) in WIDTHS.items()} | {
        OVERLOADED: (RED, 4.0),
        UNKNOWN: (PINK, 0.8),
    }
    marks: list[Mark] = [
        segments(ends[label], label=label, colour=colour, width=width)
        for label, (colour, width) in looks.items()
        if ends[label]
    ]
    if transformers:
        x, y = np.transpose(transformers)
        marks.append(points(x, y, label="Overloaded transformer", colour=RED, marker="diamond", marker_size=13))
    return marks


def _buses(net: Any, layout: GridLayout, vm_pu: pd.Series, scale: ColourScale) -> list[Mark]:
    places = layout.places
    limits = net.bus.loc[places.index]
    size = layout.dot_size
    marks: list[Mark] = [layout.sources(net)]
    outside = places[
        (vm_pu > limits.max_vm_pu + VOLTAGE_TOLERANCE_PU) | (vm_pu < limits.min_vm_pu - VOLTAGE_TOLERANCE_PU)
    ]
    if len(outside):
        look = {"colour": INK, "marker_size": 1.7 * size, "hollow": True}
        marks.append(points(outside.x, outside.y, label="Outside its voltage limits", **look))
        worst = places.loc[[np.fmax(vm_pu - limits.max_vm_pu, limits.min_vm_pu - vm_pu).idxmax()]]
        named = {
            "names": labels_of(net, "bus", worst.index),
            "shows_names": len(places) > MOST_NAMED_DOTS,
            "in_legend": False,
        }
        marks.append(points(worst.x, worst.y, label="The worst bus", **look, **named))
    names = labels_of(net, "bus", places.index)
    return [
        *marks,
        Dots(places.x, places.y, vm_pu, scale, label=scale.label, in_legend=False, marker_size=size, names=names),
    ]
