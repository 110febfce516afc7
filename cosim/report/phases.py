"""The three phases side by side."""

from typing import Any

from matplotlib.figure import Figure

from cosim.report.page import Section
from cosim.report.security import series_of, voltage_limits
from cosim.report.style import LIMIT, Clock, legend_below, panels
from cosim.results.store import ResultTables
from network.limits import UNBALANCE
from network.phases import PHASES


def sections(results: ResultTables, clock: Clock) -> list[Section]:
    if "bus_phases" not in results.tables:
        return []
    if len(results.steps) == 1:
        return [Section("The three phases", "Each bus's voltage on each phase.", _by_bus(results))]
    text = (
        "For each phase, the highest and the lowest bus voltage and the most loaded branch. Below them are the worst "
        "voltage unbalance and the most loaded neutral of a line."
    )
    return [Section("The three phases", text, _over_time(results, clock))]


def _by_bus(results: ResultTables) -> Figure:
    figure, axes = panels(1, 3, height=3.4, sharey=True)
    for panel, (phase, rows) in zip(axes, results.bus_phases.groupby("phase"), strict=True):
        for prefix, label, colour in series_of(results):
            panel.plot(rows.bus, rows[f"{prefix}vm_pu"], "o", color=colour, markersize=3, label=label)
        _mark_voltage_limits(panel, results)
        panel.set(title=f"Phase {phase}", xlabel="Bus")
    axes[0].set(ylabel="Voltage, pu")
    legend_below(figure)
    return figure


def _over_time(results: ResultTables, clock: Clock) -> Figure:
    figure, _ = panels(height=7.2)
    figure.clear()
    upper, lower = figure.subfigures(2, 1, height_ratios=[2, 1]).ravel()  # type: ignore[union-attr]
    voltages, loadings = upper.subplots(2, 3, sharex=True, sharey="row")
    unbalance, neutral = lower.subplots(1, 2)
    for prefix, label, colour in series_of(results):
        vm_pu = results.bus_phases.groupby(["phase", "time"])[f"{prefix}vm_pu"].agg(["min", "max"])
        loading = results.branch_phases.groupby(["phase", "time"])[f"{prefix}loading_percent"].max()
        for phase, voltage, loaded in zip(PHASES, voltages, loadings, strict=True):
            clock.line(voltage, vm_pu["max"][phase], color=colour, label=label)
            clock.line(voltage, vm_pu["min"][phase], color=colour)
            clock.line(loaded, loading[phase], color=colour)
            voltage.set(title=f"Phase {phase}")
        clock.line(unbalance, results.steps[f"{prefix}unbalance_max_percent"], color=colour)
        clock.line(neutral, results.steps[f"{prefix}neutral_max_percent"], color=colour)
    for panel in voltages:
        _mark_voltage_limits(panel, results)
    if UNBALANCE in results.net.bus:
        unbalance.axhline(results.net.bus[UNBALANCE].min(), **LIMIT)
    voltages[0].set(ylabel="Voltage, pu")
    loadings[0].set(ylabel="Highest loading, %", ylim=(0, None))
    unbalance.set(ylabel="Voltage unbalance, %", ylim=(0, None))
    neutral.set(ylabel="Neutral, % of the rating", ylim=(0, None))
    for panel in (*loadings, unbalance, neutral):
        clock.mark(panel, ticks=5)
    legend_below(figure)
    return figure


def _mark_voltage_limits(panel: Any, results: ResultTables) -> None:
    for limit in voltage_limits(results):
        panel.axhline(limit, **LIMIT, label="Limit")
