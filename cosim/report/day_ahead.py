"""The schedule and the awards of a day-ahead market."""

from cosim.report.charts.clock import Clock
from cosim.report.charts.layout import Chart
from cosim.report.charts.marks import Mark, points
from cosim.report.page import Section
from cosim.report.style import colours_of
from cosim.report.text.wording import number
from cosim.results.store import ResultTables

MOST_IN_LEGEND = 12
LIMITS = {
    "discharge_mw": "Discharge, MW",
    "charge_mw": "Charge, MW",
    "release_mwh": "Release, MWh",
    "store_mwh": "Store, MWh",
}


def section(results: ResultTables, clock: Clock) -> Section:
    schedule = results.tables["schedule"]
    awards = results.tables["awards"]
    colours = colours_of(schedule.name.unique())
    panels = []
    titles = ("Generators", "Virtual batteries' discharge")
    for (_, of_kind), title in zip(schedule.groupby("kind", sort=False), titles, strict=False):
        marks: list[Mark] = []
        for name, rows in of_kind.groupby("name", sort=False):
            look = {"colour": colours[name], "in_legend": len(colours) <= MOST_IN_LEGEND}
            marks.append(clock.line(rows.scheduled_mw, name, part="scheduled", **look))
            marks.append(points(clock.middles, rows.steered_mw, label=name, part="steered", marker_size=2.5, **look))
        panels.append(clock.panel(marks, "MW", title))
    table = [["Bid", "From", *LIMITS.values(), "The TSO pays, EUR"]]
    for _, award in awards.iterrows():
        accepted = (f"{number(award[name], 1)} of {number(award[f'offered_{name}'], 1)}" for name in LIMITS)
        table.append([award.bid, clock.label(award.time), *accepted, number(award.reward_eur)])
    text = "Lines are the schedule. Dots are what the affine policy asked once the errors were known."
    return Section("Schedule and awards", text, Chart([panels], 3.4), table if len(awards) else (), text_columns=2)
