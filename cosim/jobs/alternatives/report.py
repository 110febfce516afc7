"""The report on the alternatives."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from cosim.jobs.alternatives import narrative
from cosim.jobs.alternatives.figures import HOURS_PER_YEAR, days_of
from cosim.report.page import Page, Section
from cosim.report.style import GREEN, GREY, INK, PALETTE, RED, Clock, house_style, legend_below, panels
from cosim.report.text.wording import count, number
from cosim.results.store import ResultTables

ROW_INCHES = 0.27
SECURE = "#bfe6da"


def write_alternatives_report(results: ResultTables, folder: Path) -> Path:
    summary = results.summary
    with house_style():
        sections = [
            Section(
                "What each costs",
                "An alternative that leaves limits broken is cheap for that reason, and is no choice.",
                _costs(results),
            ),
            Section("When limits stay broken", "Each step is judged by AC power flow.", _verdicts(results)),
            *_reinforcement(results),
        ]
        if summary["assumptions"]:
            sections.append(Section("What was assumed", items=summary["assumptions"]))
        extent = f"{count(summary['steps'])} of {summary['step_minutes']} minutes, with the same draws for all"
        page = Page(
            title=f"Alternatives for {summary['name']}",
            subtitle=" · ".join(filter(None, [summary["description"], summary["grid"], extent])),
            lead=Section(narrative.verdict(results), narrative.COSTS, table=narrative.table(results)),
            sections=sections,
            footer="Each alternative's own run is in the folder runs. Replay them all with: cosim verify FOLDER.",
            findings=narrative.notes(results),
            caveats=summary["caveats"],
        )
        return page.write(folder)


def _costs(results: ResultTables) -> Figure:
    rows = results.alternatives
    is_secure = (rows.secure_steps == rows.steps).to_numpy()
    figure, axes = panels(height=1.2 + ROW_INCHES * len(rows))
    places = np.arange(len(rows))
    for mine, colour, label in ((is_secure, GREEN, "Secure in every step"), (~is_secure, GREY, "Not secure")):
        if mine.any():
            axes.barh(places[mine], rows.true_cost_eur[mine], color=colour, label=label)
    for place, row in zip(places, rows.itertuples(), strict=True):
        axes.annotate(
            _bar_label(row), (max(row.true_cost_eur, 0.0), place), (3, 0), textcoords="offset points", va="center"
        )
    axes.set_yticks(places, rows.alternative)
    axes.set(
        xlabel=f"True cost for {narrative.period(results)}, against doing nothing, EUR", ylim=(len(rows) - 0.4, -0.6)
    )
    axes.use_sticky_edges = False
    axes.margins(x=0.1)
    axes.grid(axis="y", visible=False)
    legend_below(figure)
    return figure


def _bar_label(row: Any) -> str:
    label = number(row.true_cost_eur, 0 if abs(row.true_cost_eur) >= 100 else 2)
    if row.investment_eur:
        label += f", after investing {number(row.investment_eur, 0)}"
    return label + ", not secure" * (row.secure_steps < row.steps)


def _verdicts(results: ResultTables) -> Figure:
    names = results.alternatives.alternative
    secure = results.alternative_steps.pivot(index="alternative", columns="time", values="secure").loc[names]
    clock = Clock(secure.columns.to_series(), results.summary["step_minutes"], results.summary["timezone"])
    figure, axes = panels(height=1.2 + ROW_INCHES * len(names))
    edges = np.arange(len(names) + 1) - 0.5
    axes.pcolormesh(
        clock.edges, edges, secure.to_numpy(float), cmap=ListedColormap([RED, SECURE]), vmin=0, vmax=1, rasterized=True
    )
    axes.hlines(edges, clock.edges[0], clock.edges[-1], color="white", linewidth=3)
    axes.set_yticks(range(len(names)), names)
    axes.invert_yaxis()
    axes.grid(visible=False)
    clock.mark(axes)
    handles = [Patch(color=SECURE, label="Secure"), Patch(color=RED, label="A limit is broken")]
    figure.legend(handles=handles, loc="outside lower center", ncols=2)
    return figure


def _reinforcement(results: ResultTables) -> list[Section]:
    if results.reinforcements.empty:
        return []
    sections = [
        Section(
            "What would be built",
            "Each system is one more line or transformer of the same type, beside the old one.",
            table=narrative.reinforcement_table(results),
            text_columns=2,
        )
    ]
    if results.alternatives.break_even_days_per_year.notna().any():
        text = (
            f"A year's cost with so many {narrative.days_in_words(results)}, if the others needed nothing. "
            "It shows the reinforcements that are secure, and the three cheapest secure alternatives."
        )
        sections.insert(0, Section("When building pays", text, _break_even(results)))
    return sections


def _break_even(results: ResultTables) -> Figure:
    rows = results.alternatives.query("secure_steps == steps and same_as == ''")
    running = rows[rows.investment_eur == 0].nsmallest(3, "operating_cost_eur")
    building = rows[rows.investment_eur > 0]
    run_hours = narrative.run_hours(results)
    run_days = days_of(run_hours)
    soonest = building.break_even_days_per_year.min()
    days = np.array([0.0, min(narrative.DAYS_PER_YEAR, max(3 * soonest, 1.0))])
    figure, axes = panels(height=3.6)
    for k, row in enumerate([*running.itertuples(), *building.itertuples()]):
        run_eur = row.operating_cost_eur - row.iron_losses_eur_per_year * run_hours / HOURS_PER_YEAR
        cost_eur = row.annuity_eur_per_year + row.iron_losses_eur_per_year + days * run_eur / run_days
        style = {"color": PALETTE[k % len(PALETTE)], "linestyle": "--" if row.investment_eur else "-"}
        axes.plot(
            days, cost_eur, label=row.alternative, linewidth=4.0 if k == 0 else 1.4, **style
        )  # a tie hides neither
    if soonest <= narrative.DAYS_PER_YEAR:
        axes.plot(soonest, soonest * running.operating_cost_eur.min() / run_days, "o", color=INK, label="Break-even")
    axes.set(xlabel=f"{narrative.days_in_words(results).capitalize()}, in a year", ylabel="EUR a year", xlim=days)
    axes.yaxis.set_major_formatter("{x:,.0f}")
    legend_below(figure)
    return figure
