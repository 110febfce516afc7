"""A long run: the whole of it day by day, and its hardest stretch for the detailed figures."""

from dataclasses import replace

import pandas as pd

from cosim.report.page import Section
from cosim.report.style import BLUE, GREY, ORANGE, RED, Clock, legend_below, panels
from cosim.results.parts import StoredTables
from cosim.results.store import ResultTables
from cosim.results.without_market import without_market

MOST_STEPS = 1400
MOST_BUS_ROWS = 1_000_000  # that are drawn one by one
STRETCH_STEPS = 672
FEWEST_STEPS = 24


def hardest_stretch(results: ResultTables) -> ResultTables:
    """The results themselves, unless they are too many to draw. Then the steps most insecure, or else most strained."""
    steps = results.steps
    fitting = max(MOST_BUS_ROWS // len(results.net.bus), FEWEST_STEPS)
    if len(steps) <= min(MOST_STEPS, fitting):
        return results
    length = min(STRETCH_STEPS, fitting)
    strain = without_market(results).strain(steps).fillna(0.0)
    last = (~steps.secure + strain / (strain.sum() + 1)).rolling(length).sum().argmax()
    start = steps.time.iloc[last + 1 - length]
    end = steps.time.iloc[last]
    tables = results.tables

    def cut(name: str) -> pd.DataFrame:
        if isinstance(tables, StoredTables):
            return tables.between(name, start, end)
        return tables[name][tables[name].time.between(start, end)].reset_index(drop=True)

    return replace(results, tables={name: cut(name) for name in tables})


def section(results: ResultTables, stretch: Clock) -> Section:
    steps = results.steps
    summary = results.summary
    per_day = max(1440 // summary["step_minutes"], 1) if len(steps) > MOST_STEPS else 1
    without = without_market(results)
    days = steps.groupby(steps.index // per_day)
    clock = Clock(days.time.first(), per_day * summary["step_minutes"], summary["timezone"])
    figure, (voltage, loading, insecure, cost) = panels(4, 1, 7.0, sharex=True)
    for prefix, colour, label in ((without.prefix, GREY, without.label), ("", BLUE, without.with_label)):
        clock.band(
            voltage,
            days[f"{prefix}vm_min_pu"].min(),
            days[f"{prefix}vm_max_pu"].max(),
            color=colour,
            alpha=0.5,
            label=label,
        )
        clock.line(loading, days[f"{prefix}loading_max_percent"].max(), color=colour, linewidth=1.0)
        clock.line(insecure, 100 * (1 - days[f"{prefix}secure"].mean()), color=colour, linewidth=1.0)
    clock.band(cost, 0 * days.total_cost_eur.sum(), days.total_cost_eur.sum(), color=ORANGE)
    titles = {"Voltage": "pu", "Highest loading": "%", "Insecure steps": "%", "Total cost": "EUR"}
    for axes, (title, unit) in zip(figure.axes, titles.items(), strict=True):
        axes.axvspan(stretch.edges[0], stretch.edges[-1], color=RED, alpha=0.12, linewidth=0, label="Shown below")
        axes.set(title=title, ylabel=unit)
    clock.mark(cost, 13)
    legend_below(figure)
    text = (
        f"All {len(steps):,} steps{', day by day' if per_day > 1 else ''}. The answers above are for the whole run. All figures "
        f"and tables below are for its hardest {len(stretch.times)} steps, from {stretch.label(stretch.times[0])}."
    )
    return Section("The whole run", text, figure)
