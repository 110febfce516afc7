"""The report of a hosting map."""

import numpy as np

from cosim.jobs.hosting.map import narrative
from cosim.report.charts.layout import Axis, Chart, Panel
from cosim.report.charts.marks import Band, ColourScale, Dots, Mark, points, segments
from cosim.report.grid_layout import GridLayout
from cosim.report.page import Page, Section, assumed
from cosim.report.style import BLUE, GREEN, GREY, RED
from cosim.report.text.wording import labels_of
from cosim.results.store import ResultTables
from network.prepare import own_buses
from scenarios.hosting.map import SIGNS

MOST_ROWS = 300
WIDE_RANGE = 5


def map_page(results: ResultTables) -> Page:
    summary = results.summary
    rest = f" The first {MOST_ROWS} are here, and all in hosting_map.parquet." * (len(results.hosting_map) > MOST_ROWS)
    footer = (
        "Each capacity comes from AC power flows of every step, and pandapower's solver checks the state that limits it. "
        f"flexcosim {summary['versions']['flexcosim']}; seed {summary['seed']}."
    )
    return Page(
        title=f"Hosting map of {summary['name']}",
        subtitle=narrative.subtitle(results),
        verdict=narrative.verdict(results),
        sections=[
            _on_the_grid(results),
            *_with_curtailment(results),
            Section(
                "By bus",
                f"The weakest come first.{rest}",
                table=narrative.bus_table(results, MOST_ROWS),
                text_columns=7,
            ),
            *assumed(summary["assumptions"]),
        ],
        footer=footer,
        answers=narrative.answers(results),
        findings=narrative.notes(results),
        caveats=summary["caveats"],
    )


def _on_the_grid(results: ResultTables) -> Section:
    net = results.net
    units = narrative.units_of(results)
    table = results.hosting_map.set_index("bus")
    layout = GridLayout.of(net, own_buses(net))
    branches = segments(list(layout.segments().values()), label="Branches", colour=GREY, width=0.9, in_legend=False)
    panels = []
    for kind in SIGNS:
        stops = [narrative.stopped_by(results, row, kind) for row in results.hosting_map.to_dict("records")]
        names = [f"{label}: {stop}" for label, stop in zip(labels_of(net, "bus", table.index), stops, strict=True)]
        buses = layout.places.loc[table.index].assign(power=table[f"{kind}_mw"] * units.per_mega, label=names)
        marks: list[Mark] = [branches, layout.sources(net)]
        if len(some := buses[(buses.power > 0) & np.isfinite(buses.power)].sort_values("power", ascending=False)):
            low = 0.99 * some.power.min()
            high = 1.01 * some.power.max()
            is_wide = bool(high > WIDE_RANGE * low)  # as a busbar makes it
            scale = ColourScale(units["W"] + ", on a logarithmic scale" * is_wide, low, high, logarithmic=is_wide)
            look = {"marker_size": layout.dot_size, "names": some.label.tolist(), "in_legend": False}
            marks.append(Dots(some.x, some.y, some.power, scale, label=f"More {kind}, {units['W']}", **look))
        if len(none := buses[buses.power == 0]):
            look = {"marker": "x", "marker_size": layout.dot_size, "names": none.label.tolist()}
            marks.append(points(none.x, none.y, label="Takes none", colour=RED, **look))
        panels.append(layout.panel(marks, f"More {kind}"))
    text = "This is what each bus takes in every step, with no curtailment. Point at a bus to see what stops it."
    return Section("On the grid", text + layout.note, Chart([panels], 4.8))


def _with_curtailment(results: ResultTables) -> list[Section]:
    units = narrative.units_of(results)
    table = results.hosting_map
    budget = f"{results.summary['curtailment_percent']:g} % of the energy"
    panels = []
    for kind in SIGNS:
        firm = f"{kind}_mw"
        curtailable = f"curtailable_{firm}"
        rows = (
            units.per_mega
            * table[np.isfinite(table[curtailable])].sort_values([firm, curtailable])[[firm, curtailable]]
        )
        if not rows[curtailable].any():
            continue
        edges = np.arange(len(rows) + 1)
        marks = [
            Band(edges, 0 * rows[column], rows[column], label=label, colour=colour)
            for column, colour, label in ((curtailable, GREEN, f"If {budget} may be curtailed"), (firm, BLUE, "Firm"))
        ]
        highest = 1.05 * rows[curtailable].max()
        top = min(1.5 * rows[curtailable].quantile(0.9), highest) or highest  # busbars would dwarf the rest
        across = Axis("Number of buses, counted from the weakest", integer=True)
        panels.append(Panel(marks, across, Axis(units["W"], limits=(0, top)), title=f"More {kind}"))
    text = "A curtailable unit is cut back to what each step takes. The strongest buses may reach past the axis."
    return [Section("What curtailment adds", text, Chart([panels]))] if panels else []
