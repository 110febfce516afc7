"""The schedule and the awards of a day-ahead market."""

from itertools import cycle

from cosim.report.page import Section
from cosim.report.style import PALETTE, Clock, legend_below, panels
from cosim.report.text.wording import number
from cosim.results.store import ResultTables

LIMITS = {
    "discharge_mw": "Discharge, MW",
    "charge_mw": "Charge, MW",
    "release_mwh": "Release, MWh",
    "store_mwh": "Store, MWh",
}


def section(results: ResultTables, clock: Clock) -> Section:
    schedule = results.tables["schedule"]
    awards = results.tables["awards"]
    kinds = schedule.kind.unique()
    figure, axes = panels(1, len(kinds), height=3.6, squeeze=False)
    for (name, rows), colour in zip(schedule.groupby("name", sort=False), cycle(PALETTE), strict=False):
        panel = axes[0, list(kinds).index(rows.kind.iloc[0])]
        clock.line(panel, rows.scheduled_mw, color=colour, label=name if schedule.name.nunique() <= 12 else None)
        panel.plot((clock.edges[:-1] + clock.edges[1:]) / 2, rows.steered_mw, ".", color=colour, markersize=4)
    for panel, title in zip(axes[0], ("Generators, MW", "Virtual batteries' discharge, MW"), strict=False):
        panel.set(title=title)
        clock.mark(panel, ticks=6)
    legend_below(figure)
    table = [["Bid", "From", *LIMITS.values(), "Reward, EUR"]]
    for _, award in awards.iterrows():
        accepted = (f"{number(award[name], 1)} of {number(award[f'offered_{name}'], 1)}" for name in LIMITS)
        table.append([award.bid, clock.label(award.time), *accepted, number(award.reward_eur)])
    text = "Lines are the schedule. Dots are what the affine policy asked once the errors were known."
    return Section("Schedule and awards", text, figure, table if len(awards) else (), text_columns=2)
