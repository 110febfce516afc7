"""Promised against measured risk, cost against risk, and the errors behind them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.special import ndtri

from cosim.report.page import Section
from cosim.report.style import BLUE, GREY, INK, LIMIT, ORANGE, Clock, legend_below, panels
from cosim.report.text.wording import number, percent
from cosim.results.errors import PROBABILITIES
from cosim.results.store import ResultTables


def sections(results: ResultTables, clock: Clock) -> Iterator[Section]:
    steps = results.steps
    summary = results.summary
    if "worst_limit_risk" in steps:
        text = (
            f"Each step's plan against {summary['validation_samples']:,} fresh draws of the errors, by AC power flow. "
            "The band is a 95 % confidence interval for one limit in one step, so some steps pass the promise by chance."
        )
        yield Section("Promised and measured risk", text, _over_time(results, clock))
    if "worst_limit_risk" in results.tables.get("risk_steps", ()):
        levels = results.tables["risk_steps"].groupby("epsilon", dropna=False)
        totals = levels[["worst_limit_risk", "joint_risk"]].mean().join(levels[["total_cost_eur", "shortfall"]].sum())
        text = "The same bids, cleared at each risk level on the side. Measured risks are means over the steps."
        yield Section("Cost against risk", text, _cost(totals), _cost_rows(totals))
    if "violation_index" in steps:
        text = "The DERs' share of the demand, and how often the import then misses its schedule by more than the threshold."
        yield Section("Two-stage scheduling", text, _two_stage(results, clock))
    if summary.get("errors"):
        text = (
            "Each group's errors against a normal law of the same mean and spread. It fits where they follow the line."
        )
        yield Section("Forecast errors", text, _quantiles(summary["errors"]))


def _with_interval(axes: Any, clock: Clock, steps: pd.DataFrame, column: str, label: str) -> None:
    clock.band(axes, 100 * steps[f"{column}_low"], 100 * steps[f"{column}_high"], color=BLUE, alpha=0.18)
    clock.line(axes, 100 * steps[column], color=BLUE, label=label)


def _over_time(results: ResultTables, clock: Clock) -> Figure:
    figure, axes = panels()
    clock.line(axes, 100 * results.steps.joint_risk, color=GREY, linewidth=1.0, label="Any limit")
    _with_interval(axes, clock, results.steps, "worst_limit_risk", "The most often broken limit")
    if promised := results.summary.get("risk"):
        axes.axhline(100 * promised, **LIMIT, label="Promised for each limit")
    axes.set(ylabel="Broken in % of draws", ylim=(0, max(axes.get_ylim()[1], 1.0)))
    clock.mark(axes)
    legend_below(figure)
    return figure


def _level(epsilon: float) -> str:
    return "none" if np.isnan(epsilon) else percent(epsilon)


def _cost(totals: pd.DataFrame) -> Figure:
    figure, axes = panels(height=3.0)
    axes.plot(100 * totals.worst_limit_risk, totals.total_cost_eur, "o-", color=BLUE)
    for epsilon, row in totals.iterrows():
        place = 100 * row.worst_limit_risk, row.total_cost_eur
        axes.annotate(f"risk level {_level(epsilon)}", place, xytext=(6, 6), textcoords="offset points")
    axes.margins(x=0.15, y=0.15)
    axes.set(xlabel="Measured risk of the most often broken limit, %", ylabel="Total cost, EUR", xlim=(0, None))
    return figure


def _cost_rows(totals: pd.DataFrame) -> list[list[str]]:
    return [["Risk level", "Worst limit", "Any limit", "Total cost, EUR", "Steps short of bids"]] + [
        [_level(epsilon), percent(worst), percent(joint), number(cost), str(short)]
        for epsilon, worst, joint, cost, short in totals.itertuples()
    ]


def _two_stage(results: ResultTables, clock: Clock) -> Figure:
    figure, (shares, index) = panels(1, 2)
    steps = results.steps
    clock.line(shares, 100 * steps.first_participation_p, color=GREY, label="First stage")
    clock.line(shares, 100 * steps.participation_p, color=INK, label="After the cuts")
    _with_interval(index, clock, steps, "confirmed_violation_index", "In fresh draws")
    clock.line(index, 100 * steps.violation_index, color=ORANGE, linewidth=1.0, label="In the search")
    index.axhline(100 * results.summary["reserve_risk"], **LIMIT, label="Allowed")
    for axes, title in ((shares, "Active participation, %"), (index, "Violation index, %")):
        axes.set(title=title, ylim=(0, None))
        clock.mark(axes, ticks=6)
    legend_below(figure)
    return figure


def _quantiles(errors: dict[str, Any]) -> Figure:
    figure, axes = panels(1, max(len(errors), 3), height=3.2)
    for panel, (name, law) in zip(axes, errors.items(), strict=False):
        normal = law["mean_percent"] + law["std_percent"] * ndtri(PROBABILITIES)
        panel.plot(normal, normal, color=GREY)
        panel.plot(normal, law["quantiles_percent"], ".", color=BLUE, markersize=4)
        title = f"{name}: {law['law']}"
        p_value = law["normality_p_value"]
        if p_value is not None:
            title += f"\na normal law {'does not fit' if p_value < 0.01 else 'fits'} (p = {p_value:.2g})"
        panel.set(title=title, xlabel="Normal quantile, %", ylabel="Error quantile, %")
    for panel in axes[len(errors) :]:
        panel.set_axis_off()
    return figure
