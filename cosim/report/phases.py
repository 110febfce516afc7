"""The three phases side by side."""

from collections import ChainMap
from dataclasses import replace
from typing import Any

from matplotlib.figure import Figure

from cosim.report.page import Section
from cosim.report.security import series_of, voltage_limits
from cosim.report.style import BLUE, LIMIT, SKY, Clock, legend_below, panels
from cosim.results.store import ResultTables
from network.limits import UNBALANCE
from network.phases import PHASES


def sections(results: ResultTables, clock: Clock) -> list[Section]:
    if "bus_phases" not in results.tables:
        return []
    results = _at_lowest_level(results)
    if len(results.steps) == 1:
        return [Section("The three phases", "Each bus's voltage and price on each phase.", _by_bus(results))]
    text = (
        "For each phase: the highest and the lowest bus voltage, the most loaded branch, and the range of the nodal prices. "
        "Below them are the worst voltage unbalance and the most loaded neutral of a line. Prices elsewhere in this report "
        "are the mean of the three phases."
    )
    return [Section("The three phases", text, _over_time(results, clock))]


def _at_lowest_level(results: ResultTables) -> ResultTables:
    """Without the buses above a low-voltage grid's transformer, whose limits differ."""
    vn_kv = results.net.bus.vn_kv
    lowest = vn_kv.index[vn_kv < 2 * vn_kv.min()]
    kept = {name: results.tables[name][results.tables[name].bus.isin(lowest)] for name in ("buses", "bus_phases")}
    return replace(results, tables=ChainMap(kept, results.tables))  # type: ignore[arg-type]


def _by_bus(results: ResultTables) -> Figure:
    figure, (voltages, prices) = panels(2, 3, height=5.2, sharex=True, sharey="row")
    for voltage, price, (phase, rows) in zip(voltages, prices, results.bus_phases.groupby("phase"), strict=True):
        for prefix, label, colour in series_of(results):
            voltage.plot(rows.bus, rows[f"{prefix}vm_pu"], "o", color=colour, markersize=3, label=label)
        _mark_voltage_limits(voltage, results)
        voltage.set(title=f"Phase {phase}")
        price.plot(rows.bus, rows.price_eur_per_mwh, "o", color=BLUE, markersize=3)
        price.set(xlabel="Bus")
    voltages[0].set(ylabel="Voltage, pu")
    prices[0].set(ylabel="Price, EUR/MWh")
    legend_below(figure)
    return figure


def _over_time(results: ResultTables, clock: Clock) -> Figure:
    figure, _ = panels(height=8.8)
    figure.clear()
    upper, lower = figure.subfigures(2, 1, height_ratios=[3, 1]).ravel()  # type: ignore[union-attr]
    voltages, loadings, prices = upper.subplots(3, 3, sharex=True, sharey="row")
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
    by_phase = results.bus_phases.groupby(["phase", "time"]).price_eur_per_mwh.agg(["min", "max"])
    for phase, panel in zip(PHASES, prices, strict=True):
        clock.band(panel, by_phase["min"][phase], by_phase["max"][phase], color=SKY, label="Range of nodal prices")
        clock.line(panel, by_phase["max"][phase], color=SKY, linewidth=0.8)
    prices[0].set(ylabel="Price, EUR/MWh")
    for panel in voltages:
        _mark_voltage_limits(panel, results)
    if UNBALANCE in results.net.bus:
        unbalance.axhline(results.net.bus[UNBALANCE].min(), **LIMIT)
    voltages[0].set(ylabel="Voltage, pu")
    loadings[0].set(ylabel="Highest loading, %", ylim=(0, None))
    unbalance.set(ylabel="Voltage unbalance, %", ylim=(0, None))
    neutral.set(ylabel="Neutral, % of the rating", ylim=(0, None))
    for panel in (*prices, unbalance, neutral):
        clock.mark(panel, ticks=5)
    legend_below(figure)
    return figure


def _mark_voltage_limits(panel: Any, results: ResultTables) -> None:
    for limit in voltage_limits(results):
        panel.axhline(limit, **LIMIT, label="Limit")
