"""Voltage and loading against their limits, with and without the market, and the model's error."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cosim.report.page import Section
from cosim.report.style import BLUE, GREY, LIMIT, ORANGE, PINK, RED, Clock, legend_below, panels
from cosim.report.text.look_ahead_narrative import SCHEDULED
from cosim.results.store import ResultTables
from cosim.results.traits import traits_of
from cosim.results.without_market import has_schedules, without_market
from network.limits import LOADING_TOLERANCE_PERCENT, VOLTAGE_TOLERANCE_PU

MODEL_LABEL = "As the model saw it"
UNRATED_BELOW_PERCENT = 0.01


def sections(results: ResultTables, clock: Clock) -> Iterator[Section]:
    rated = results.steps.baseline_loading_max_percent.max() > UNRATED_BELOW_PERCENT
    unrated = "" if rated else " No branch has a rating that matters, so loading is not drawn."
    if len(results.steps) == 1:
        text = "Each bus, and the most loaded branches, by pandapower's AC power flow."
        yield Section("Voltage and loading", text + unrated, _snapshot(results, rated))
        return
    text = (
        "The highest and lowest bus voltage and the most loaded branch, by pandapower's AC power flow. Where limits "
        "differ, the lines are those of the bus and the branch that come nearest to theirs."
    )
    yield Section("Voltage and loading", text + unrated, _over_time(results, clock, rated))
    if _is_approximate(results):
        text = "The largest gap between the model and the AC power flow of the model's own dispatch."
        yield Section("Model error", text, _errors(results, clock))


def _is_approximate(results: ResultTables) -> bool:
    traits = traits_of(results.summary)
    return traits.predicts_state and not traits.exact_ac


def series_of(results: ResultTables) -> list[tuple[str, str, str]]:
    """The prefix, label and colour of each."""
    without = without_market(results)
    return [(without.prefix, without.label, GREY), ("", without.with_label, BLUE)]


def voltage_limits(results: ResultTables) -> list[float]:
    by_bus = results.buses.groupby("bus")[[f"{prefix}vm_pu" for prefix, *_ in series_of(results)]]
    limits = results.net.bus.loc[results.buses.bus.unique()]
    limits = limits[limits.min_vm_pu < limits.max_vm_pu]  # a slack bus may be pinned to its setpoint
    low = by_bus.min().min(axis=1) - limits.min_vm_pu
    high = limits.max_vm_pu - by_bus.max().max(axis=1)
    if low.isna().all():
        return []
    return [limits.min_vm_pu[low.idxmin()], limits.max_vm_pu[high.idxmin()]]


def _with_limits(results: ResultTables) -> pd.DataFrame:
    """Each branch's highest loadings and its limit, the nearest to its limit first."""
    branches = results.branches.drop(columns="time").groupby(["element", "index"]).max()
    limits = {
        element: results.net[element].max_loading_percent.to_dict() for element in branches.index.unique("element")
    }
    branches["limit"] = [limits[element][index] for element, index in branches.index]
    nearness = branches[[f"{prefix}loading_percent" for prefix, *_ in series_of(results)]].max(axis=1) - branches.limit
    return branches.loc[nearness.sort_values(ascending=False).index]


def _over_time(results: ResultTables, clock: Clock, rated: bool) -> Figure:
    steps = results.steps
    figure, grid = panels(1 + rated, height=5.6 if rated else 3.4, sharex=True, squeeze=False)
    voltage = grid[0, 0]
    loading = grid[-1, 0]
    without, market = series_of(results)
    for prefix, label, colour in (without, *[("baseline_", SCHEDULED, PINK)] * has_schedules(results), market):
        low = steps[f"{prefix}vm_min_pu"]
        high = steps[f"{prefix}vm_max_pu"]
        clock.band(voltage, low, high, color=colour, alpha=0.13)
        clock.line(voltage, high, color=colour, label=label)
        clock.line(voltage, low, color=colour)
        if rated:
            clock.line(loading, steps[f"{prefix}loading_max_percent"], color=colour)
    if _is_approximate(results):
        believed = results.buses.groupby("time").model_vm_pu
        for extreme in (believed.max(), believed.min()):
            clock.line(voltage, extreme, color=ORANGE, linewidth=1.1, label=MODEL_LABEL)
        if rated:
            clock.line(
                loading, results.branches.groupby("time").model_loading_percent.max(), color=ORANGE, linewidth=1.1
            )
    for limit in voltage_limits(results):
        voltage.axhline(limit, **LIMIT, label="Limit")
    voltage.set(ylabel="Voltage, pu")
    if rated:
        loading.axhline(_with_limits(results).limit.iloc[0], **LIMIT)
        loading.set(ylabel="Highest loading, %", ylim=(0, None))
    if not steps.secure.all():
        strip = np.where(steps.secure, np.nan, 0.025)
        clock.band(voltage, 0 * strip, strip, transform=voltage.get_xaxis_transform(), color=RED, label="Insecure step")
    clock.mark(loading)
    legend_below(figure)
    return figure


def _errors(results: ResultTables, clock: Clock) -> Figure:
    steps = results.steps
    conic = results.steps.cone_gap_mva.notna().any()
    figure, axes = panels(1, 2 + int(conic), height=2.9)
    measures = [
        ("model_vm_error_pu", "Voltage error, pu", VOLTAGE_TOLERANCE_PU),
        ("model_loading_error_percent", "Loading error, points", LOADING_TOLERANCE_PERCENT),
        ("cone_gap_mva", "Cone gap, MVA", None),
    ]
    for panel, (column, title, tolerance) in zip(axes, measures, strict=False):
        clock.line(panel, steps[column], color=ORANGE)
        if tolerance:
            panel.axhline(tolerance, **LIMIT, label="Tolerance of the verdict")
        panel.set(title=title, ylim=(0, None))
        clock.mark(panel, ticks=5)
    legend_below(figure)
    return figure


def _snapshot(results: ResultTables, rated: bool) -> Figure:
    figure, grid = panels(1, 1 + rated, height=3.8, squeeze=False, width_ratios=[3, 2][: 1 + rated])
    voltage = grid[0, 0]
    buses = results.buses.sort_values("bus")
    for prefix, label, colour in series_of(results):
        voltage.plot(buses.bus, buses[f"{prefix}vm_pu"], "o", color=colour, markersize=3.5, label=label)
    if traits_of(results.summary).predicts_state:
        voltage.plot(
            buses.bus, buses.model_vm_pu, "x", color=ORANGE, markersize=3, markeredgewidth=0.7, label=MODEL_LABEL
        )
    for column in ("min_vm_pu", "max_vm_pu"):
        voltage.plot(buses.bus, results.net.bus[column][buses.bus], drawstyle="steps-mid", **LIMIT, label="Limit")
    voltage.set(xlabel="Bus", ylabel="Voltage, pu")
    voltage.xaxis.set_major_locator(MaxNLocator(integer=True))
    if rated:
        _most_loaded(grid[0, 1], results)
    legend_below(figure)
    return figure


def _most_loaded(axes: Any, results: ResultTables) -> None:
    branches = _with_limits(results).head(10).iloc[::-1]
    rows = np.arange(len(branches))
    for (prefix, _, colour), offset in zip(series_of(results), (0.19, -0.19), strict=True):
        axes.barh(rows + offset, branches[f"{prefix}loading_percent"], 0.38, color=colour)
    axes.plot(branches.model_loading_percent, rows - 0.19, "x", color=ORANGE, markersize=4)
    axes.vlines(branches.limit, rows - 0.5, rows + 0.5, **LIMIT)
    axes.set_yticks(rows, [f"{element} {index}" for element, index in branches.index])
    axes.set(xlabel="Loading, %")
