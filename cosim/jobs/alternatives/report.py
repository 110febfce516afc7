"""The report on the alternatives."""

from typing import Any

import numpy as np

from cosim.jobs.alternatives import narrative
from cosim.jobs.alternatives.figures import HOURS_PER_YEAR, days_of
from cosim.report.charts.clock import Clock
from cosim.report.charts.layout import Axis, Chart, Panel
from cosim.report.charts.marks import Bars, Cells, ColourScale, Level, Line, Mark, points
from cosim.report.page import Page, Section, assumed
from cosim.report.style import GREEN, GREY, INK, PALETTE, RED
from cosim.report.text.wording import count, number
from cosim.results.store import ResultTables

ROW_INCHES = 0.27
SECURE = "#bfe6da"


def alternatives_page(results: ResultTables) -> Page:
    summary = results.summary
    extent = f"{count(summary['steps'])} of {summary['step_minutes']} minutes, with the same draws for all"
    cheap = "An alternative that leaves limits broken is cheap for that reason, and is no choice."
    return Page(
        title=f"Alternatives for {summary['name']}",
        subtitle=" · ".join(filter(None, [summary["description"], summary["grid"], extent])),
        verdict=narrative.verdict(results),
        sections=[
            Section("Side by side", narrative.COSTS, table=narrative.table(results)),
            Section("What each costs", cheap, _costs(results)),
            Section(
                "When limits stay broken",
                "Each step is judged by AC power flow. Red marks those with a broken limit.",
                _verdicts(results),
            ),
            *_reinforcement(results),
            *assumed(summary["assumptions"]),
        ],
        footer=(
            "Each alternative's own run is in the folder runs, and cosim report draws its congestions and its map. "
            "Replay them all with: cosim verify FOLDER."
        ),
        findings=narrative.notes(results),
        caveats=summary["caveats"],
    )


def _costs(results: ResultTables) -> Chart:
    rows = results.alternatives.reset_index(drop=True)
    is_secure = rows.secure_steps == rows.steps
    bars = [
        Bars(
            own.index,
            own.true_cost_eur,
            label=label,
            colour=colour,
            horizontal=True,
            texts=list(map(_bar_label, own.itertuples())),
        )
        for own, colour, label in (
            (rows[is_secure], GREEN, "Secure in every step"),
            (rows[~is_secure], GREY, "Not secure"),
        )
        if len(own)
    ]
    low = min(rows.true_cost_eur.min(), 0.0)
    high = max(rows.true_cost_eur.max(), 0.0)
    room = 0.4 * (high - low) or 1.0  # for the bars' texts
    across = Axis(
        f"True cost for {narrative.period(results)}, against doing nothing, EUR",
        limits=(low and low - room, high + room),
    )
    return Chart([[Panel(bars, across, Axis.of_names(rows.alternative, reverse=True))]], 0.9 + ROW_INCHES * len(rows))


def _bar_label(row: Any) -> str:
    label = number(row.true_cost_eur, 0 if abs(row.true_cost_eur) >= 100 else 2)
    if row.investment_eur:
        label += f", after investing {number(row.investment_eur, 0)}"
    return label + ", not secure" * (row.secure_steps < row.steps)


def _verdicts(results: ResultTables) -> Chart:
    names = results.alternatives.alternative
    secure = results.alternative_steps.pivot(index="alternative", columns="time", values="secure").loc[names]
    clock = Clock(secure.columns, results.summary["step_minutes"], results.summary["timezone"])
    rows = np.arange(len(names) + 1) - 0.5
    scale = ColourScale("", 0, 1, (RED, SECURE))
    cells = Cells(clock.edges, rows, secure.to_numpy(float), scale, label="1 if secure", in_legend=False)
    gaps = [Level(row, label="", colour="#ffffff", width=3, in_legend=False) for row in rows]
    return Chart([[clock.panel([cells, *gaps], Axis.of_names(names, reverse=True))]], 0.9 + ROW_INCHES * len(names))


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
            f"This is a year's cost with so many {narrative.days_in_words(results)}, if the others needed nothing. "
            "It shows the reinforcements that are secure, and the three cheapest secure alternatives."
        )
        sections.insert(0, Section("When building pays", text, _break_even(results)))
    return sections


def _break_even(results: ResultTables) -> Chart:
    rows = results.alternatives.query("secure_steps == steps and same_as == ''")
    running = rows[rows.investment_eur == 0].nsmallest(3, "operating_cost_eur")
    building = rows[rows.investment_eur > 0]
    run_hours = narrative.run_hours(results)
    run_days = days_of(run_hours)
    soonest = building.break_even_days_per_year.min()
    days = np.array([0.0, min(narrative.DAYS_PER_YEAR, max(3 * soonest, 1.0))])
    marks: list[Mark] = []
    for k, row in enumerate([*running.itertuples(), *building.itertuples()]):
        run_eur = row.operating_cost_eur - row.iron_losses_eur_per_year * run_hours / HOURS_PER_YEAR
        cost_eur = row.annuity_eur_per_year + row.iron_losses_eur_per_year + days * run_eur / run_days
        look: dict[str, Any] = {
            "colour": PALETTE[k % len(PALETTE)],
            "dash": "dashed" if row.investment_eur else "solid",
        }
        marks.append(
            Line(days, cost_eur, label=row.alternative, width=4.0 if k == 0 else 1.4, **look)
        )  # a tie hides neither
    if soonest <= narrative.DAYS_PER_YEAR:
        marks.append(
            points([soonest], [soonest * running.operating_cost_eur.min() / run_days], colour=INK, label="Break-even")
        )
    across = Axis(f"{narrative.days_in_words(results).capitalize()}, in a year", limits=tuple(days))
    return Chart([[Panel(marks, across, Axis("EUR a year"))]], 3.4)
