"""Promised against measured risk, cost against risk, and the errors behind them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from cosim.report.charts.clock import Clock
from cosim.report.charts.layout import Axis, Chart, Panel
from cosim.report.charts.marks import Level, Line, Mark, points
from cosim.report.page import Section
from cosim.report.security import FROM_ZERO
from cosim.report.style import GREY, INK, LIMIT, ORANGE
from cosim.report.text.wording import number, percent
from cosim.results.errors import PROBABILITIES
from cosim.results.store import ResultTables


def sections(results: ResultTables, clock: Clock) -> Iterator[Section]:
    steps = results.steps
    summary = results.summary
    if "worst_limit_risk" in steps:
        text = (
            f"Each step's plan is set against {summary['validation_samples']:,} fresh draws of the errors, by AC power flow. "
            "The band is a 95 % confidence interval for one limit in one step, so some steps pass the promise by chance."
        )
        yield Section("Promised and measured risk", text, _over_time(results, clock))
    if "worst_limit_risk" in results.tables.get("risk_steps", ()):
        levels = results.tables["risk_steps"].groupby("epsilon", dropna=False)
        totals = levels[["worst_limit_risk", "joint_risk"]].mean().join(levels[["total_cost_eur", "shortfall"]].sum())
        text = "The same bids were cleared at each risk level on the side. Measured risks are means over the steps."
        yield Section("Cost against risk", text, _cost(totals), _cost_rows(totals))
    if "violation_index" in steps:
        text = "These are the DERs' share of the demand, and how often the import then misses its schedule by too much."
        yield Section("Two-stage scheduling", text, _two_stage(results, clock))
    if summary.get("errors"):
        text = "Each group's errors fit a normal law of the same mean and spread where they follow the line."
        yield Section("Forecast errors", text, _quantiles(summary["errors"]))


def _with_interval(clock: Clock, steps: pd.DataFrame, column: str, label: str) -> list[Mark]:
    interval = 100 * steps[f"{column}_low"], 100 * steps[f"{column}_high"]
    return [clock.line(100 * steps[column], label), clock.band(*interval, label, part="95 % interval", opacity=0.18)]


def _over_time(results: ResultTables, clock: Clock) -> Chart:
    marks: list[Mark] = [clock.line(100 * results.steps.joint_risk, "Any limit", colour=GREY, width=1.0)]
    marks += _with_interval(clock, results.steps, "worst_limit_risk", "The most often broken limit")
    if promised := results.summary.get("risk"):
        marks.append(Level(100 * promised, label="Promised for each limit", **LIMIT))
    return Chart([[clock.panel(marks, Axis("Broken in % of draws", limits=FROM_ZERO))]])


def _level(epsilon: float) -> str:
    return "none" if np.isnan(epsilon) else percent(epsilon)


def _cost(totals: pd.DataFrame) -> Chart:
    names = [f"risk level {_level(epsilon)}" for epsilon in totals.index]
    risk = 100 * totals.worst_limit_risk
    look: dict[str, Any] = {"marker": "circle", "names": names, "shows_names": True, "in_legend": False}
    across = Axis("Measured risk of the most often broken limit, %", limits=(0, 1.2 * risk.max() or 1.0))
    return Chart(
        [[Panel([Line(risk, totals.total_cost_eur, label="Total cost", **look)], across, Axis("Total cost, EUR"))]]
    )


def _cost_rows(totals: pd.DataFrame) -> list[list[str]]:
    return [["Risk level", "Worst limit", "Any limit", "Total cost, EUR", "Steps short of bids"]] + [
        [_level(epsilon), percent(worst), percent(joint), number(cost), str(short)]
        for epsilon, worst, joint, cost, short in totals.itertuples()
    ]


def _two_stage(results: ResultTables, clock: Clock) -> Chart:
    steps = results.steps
    shares: list[Mark] = [
        clock.line(100 * steps.first_participation_p, "First stage", colour=GREY),
        clock.line(100 * steps.participation_p, "After the cuts", colour=INK),
    ]
    index = [
        *_with_interval(clock, steps, "confirmed_violation_index", "In fresh draws"),
        clock.line(100 * steps.violation_index, "In the search", colour=ORANGE, width=1.0),
        Level(100 * results.summary["reserve_risk"], label="Allowed", **LIMIT),
    ]
    share = Axis("%", limits=FROM_ZERO)
    return Chart([[clock.panel(shares, share, "Active participation"), clock.panel(index, share, "Violation index")]])


def _quantiles(errors: dict[str, Any]) -> Chart:
    panels = []
    for name, law in errors.items():
        normal = law["mean_percent"] + law["std_percent"] * ndtri(PROBABILITIES)
        marks = [
            Line(normal, normal, label="Normal law", colour=GREY),
            points(normal, law["quantiles_percent"], label="Errors", marker_size=2.5),
        ]
        title = f"{name}: {law['law']}"
        if (p_value := law["normality_p_value"]) is not None:
            title += f";\na normal law {'does not fit' if p_value < 0.01 else 'fits'} (p = {p_value:.2g})"
        panels.append(Panel(marks, Axis("Normal quantile, %"), Axis("Error quantile, %"), title=title))
    return Chart.wrapped(panels, 3)
