"""Voltage and loading against their limits, with and without the market, and the model's error."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from cosim.report.charts.clock import Clock
from cosim.report.charts.layout import Axis, Chart, Panel
from cosim.report.charts.marks import Bars, Level, Mark, Spans, Steps, edges_around, points, segments
from cosim.report.page import Section
from cosim.report.style import BLUE, GREY, LIMIT, ORANGE, PINK, RED
from cosim.report.text.units import Units
from cosim.report.text.wording import labels_of
from cosim.results.store import ResultTables
from cosim.results.traits import traits_of
from cosim.results.violations import loading_limits
from cosim.results.without_market import SCHEDULED, has_schedules, without_market
from network.limits import LOADING_TOLERANCE_PERCENT, VOLTAGE_TOLERANCE_PU

MODEL_LABEL = "As the model saw it"
UNRATED_BELOW_PERCENT = 0.01
MOST_BRANCHES = 10
FROM_ZERO = (0, None)


def sections(results: ResultTables, clock: Clock) -> Iterator[Section]:
    rated = results.steps.baseline_loading_max_percent.max() > UNRATED_BELOW_PERCENT
    unrated = "" if rated else " No branch has a rating that matters, so loading is not drawn."
    if len(results.steps) == 1:
        text = "This shows each bus, and the most loaded branches, by pandapower's AC power flow."
        panels = [_by_bus(results), *([_most_loaded(results)] if rated else ())]
        yield Section("Voltage and loading", text + unrated, Chart([panels], 3.6))
        return
    text = (
        "These are the highest and the lowest bus voltage and the most loaded branch, by pandapower's AC power flow. Where "
        "limits differ, the dashed lines are those of the bus and the branch that come nearest to theirs."
    )
    panels = [_voltage(results, clock), *([_loading(results, clock)] if rated else ())]
    yield Section("Voltage and loading", text + unrated, Chart.stacked(panels, 2.7))
    if _is_approximate(results):
        text = "This is the largest gap between the model and the AC power flow of the model's own dispatch."
        yield Section("Model error", text, _errors(results, clock))


def _is_approximate(results: ResultTables) -> bool:
    traits = traits_of(results.summary)
    return traits.predicts_state and not traits.exact_ac


def series_of(results: ResultTables) -> list[tuple[str, str, str]]:
    """The prefix, label and colour of each."""
    without = without_market(results)
    return [(without.prefix, without.label, GREY), ("", without.with_label, BLUE)]


def _with_schedules(results: ResultTables) -> list[tuple[str, str, str]]:
    without, market = series_of(results)
    return [without, *[("baseline_", SCHEDULED, PINK)] * has_schedules(results), market]


def voltage_limits(results: ResultTables) -> list[Level]:
    by_bus = results.buses.groupby("bus")[[f"{prefix}vm_pu" for prefix, *_ in series_of(results)]]
    limits = results.net.bus.loc[results.buses.bus.unique()]
    limits = limits[limits.min_vm_pu < limits.max_vm_pu]  # a slack bus may be pinned to its setpoint
    low = by_bus.min().min(axis=1) - limits.min_vm_pu
    high = limits.max_vm_pu - by_bus.max().max(axis=1)
    if low.isna().all():
        return []
    nearest = limits.min_vm_pu[low.idxmin()], limits.max_vm_pu[high.idxmin()]
    return [
        Level(limit, label="Limit", part=part, **LIMIT) for limit, part in zip(nearest, ("lower", "upper"), strict=True)
    ]


def _with_limits(results: ResultTables) -> pd.DataFrame:
    """Each branch's highest loadings and its limit, the nearest to its limit first."""
    branches = results.branches.drop(columns="time").groupby(["element", "index"], as_index=False).max()
    branches["limit"] = loading_limits(results.net, branches)
    nearness = branches[[f"{prefix}loading_percent" for prefix, *_ in series_of(results)]].max(axis=1) - branches.limit
    return branches.loc[nearness.sort_values(ascending=False).index]


def _voltage(results: ResultTables, clock: Clock) -> Panel:
    steps = results.steps
    marks: list[Mark] = []
    for prefix, label, colour in _with_schedules(results):
        extremes = steps[f"{prefix}vm_max_pu"], steps[f"{prefix}vm_min_pu"]
        marks += highest_and_lowest(clock, *extremes, label, colour)
    if _is_approximate(results):
        believed = results.buses.groupby("time").model_vm_pu
        marks += highest_and_lowest(clock, believed.max(), believed.min(), MODEL_LABEL, ORANGE)
    marks += voltage_limits(results)
    if not steps.secure.all():
        marks.append(Spans(clock.edges, ~steps.secure, label="Insecure step", colour=RED, height=0.025))
    return clock.panel(marks, "Voltage, pu", "The highest and the lowest bus voltage")


def highest_and_lowest(clock: Clock, high: pd.Series, low: pd.Series, label: str, colour: str) -> list[Steps]:
    return [
        clock.line(values, label, part=part, colour=colour) for values, part in ((high, "highest"), (low, "lowest"))
    ]


def _loading(results: ResultTables, clock: Clock) -> Panel:
    marks: list[Mark] = [
        clock.line(results.steps[f"{prefix}loading_max_percent"], label, colour=colour)
        for prefix, label, colour in _with_schedules(results)
    ]
    if _is_approximate(results):
        marks.append(
            clock.line(results.branches.groupby("time").model_loading_percent.max(), MODEL_LABEL, colour=ORANGE)
        )
    marks.append(Level(_with_limits(results).limit.iloc[0], label="Limit", **LIMIT))
    return clock.panel(marks, Axis("Highest loading, %", limits=FROM_ZERO), "The most loaded branch")


def _errors(results: ResultTables, clock: Clock) -> Chart:
    units = Units.of(results.net)
    measures = [
        ("model_vm_error_pu", "Voltage error, pu", VOLTAGE_TOLERANCE_PU),
        ("model_loading_error_percent", "Loading error, points", LOADING_TOLERANCE_PERCENT),
        ("cone_gap", f"Cone gap, {units['VA']}", None),
    ]
    steps = results.steps.assign(cone_gap=units.per_mega * results.steps.cone_gap_mva)
    panels = []
    for column, title, tolerance in measures:
        if (errors := steps[column]).notna().any() or tolerance:
            marks: list[Mark] = [clock.line(errors, "Error", colour=ORANGE)]
            marks += [Level(tolerance, label="Tolerance of the verdict", **LIMIT)] if tolerance else []
            panels.append(clock.panel(marks, Axis(limits=FROM_ZERO), title))
    return Chart([panels], 2.7)


def _by_bus(results: ResultTables) -> Panel:
    buses = results.buses.sort_values("bus")
    names = labels_of(results.net, "bus", buses.bus)
    marks: list[Mark] = [
        points(buses.bus, buses[f"{prefix}vm_pu"], label=label, colour=colour, marker_size=3.5, names=names)
        for prefix, label, colour in series_of(results)
    ]
    if traits_of(results.summary).predicts_state:
        look = {"colour": ORANGE, "marker": "x", "marker_size": 3, "names": names}
        marks.append(points(buses.bus, buses.model_vm_pu, label=MODEL_LABEL, **look))
    for column, part in (("min_vm_pu", "lower"), ("max_vm_pu", "upper")):
        marks.append(
            Steps(edges_around(buses.bus), results.net.bus[column][buses.bus], label="Limit", part=part, **LIMIT)
        )
    return Panel(marks, Axis("Bus", integer=True), Axis("Voltage, pu"), width=1.3)


def _most_loaded(results: ResultTables) -> Panel:
    branches = _with_limits(results).head(MOST_BRANCHES)
    rows = np.arange(len(branches))
    marks: list[Mark] = [
        Bars(
            rows + offset, branches[f"{prefix}loading_percent"], label=label, colour=colour, width=0.38, horizontal=True
        )
        for (prefix, label, colour), offset in zip(series_of(results), (-0.19, 0.19), strict=True)
    ]
    names = [
        labels_of(results.net, element, [index])[0] for element, index in branches[["element", "index"]].to_numpy()
    ]
    if traits_of(results.summary).predicts_state:
        marks.append(points(branches.model_loading_percent, rows + 0.19, label=MODEL_LABEL, colour=ORANGE, marker="x"))
    ends = [[(limit, row - 0.49), (limit, row + 0.49)] for row, limit in zip(rows, branches.limit, strict=True)]
    return Panel(
        [*marks, segments(ends, label="Limit", **LIMIT)], Axis("Loading, %"), Axis.of_names(names, reverse=True)
    )
