"""The report of a hosting map."""

from pathlib import Path

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from cosim.jobs.hosting.map import narrative
from cosim.report.grid_layout import GridLayout
from cosim.report.page import Page, Section
from cosim.report.style import BLUE, GREEN, GREY, RED, house_style, legend_below, panels
from cosim.results.store import ResultTables
from network.prepare import own_buses
from scenarios.hosting.map import SIGNS

MOST_ROWS = 300


def write_map_report(results: ResultTables, folder: Path) -> Path:
    summary = results.summary
    rest = f" The first {MOST_ROWS} are here, and all in hosting_map.parquet." * (len(results.hosting_map) > MOST_ROWS)
    footer = (
        "Each capacity comes from AC power flows of every step, and pandapower's solver checks the state that limits it. "
        f"flexcosim {summary['versions']['flexcosim']}; seed {summary['seed']}."
    )
    with house_style():
        sections = [
            _on_the_grid(results),
            _with_curtailment(results),
            Section("By bus", f"The weakest come first.{rest}", table=narrative.bus_table(results, MOST_ROWS)),
            Section("What was assumed", items=summary["assumptions"]),
        ]
        return Page(
            title=f"Hosting map of {summary['name']}",
            subtitle=narrative.subtitle(results),
            sections=[section for section in sections if section.text or section.items],
            footer=footer,
            answers=narrative.answers(results),
            findings=narrative.notes(results),
            caveats=summary["caveats"],
        ).write(folder)


def _on_the_grid(results: ResultTables) -> Section:
    net = results.net
    unit = narrative.unit_of(results)
    table = results.hosting_map.set_index("bus")
    layout = GridLayout.of(net, own_buses(net))
    places = layout.places.loc[table.index]
    segments = list(layout.segments().values())
    figure, both = panels(1, 2, height=5.0)
    for axes, kind in zip(both, SIGNS, strict=True):
        power = table[f"{kind}_mw"] * unit.per_mw
        axes.add_collection(LineCollection(segments, linewidths=0.9, colors=GREY, zorder=1))
        layout.draw_sources(axes, net)
        if (none := power == 0).any():
            axes.scatter(places.x[none], places.y[none], layout.dot_size, RED, marker="x", zorder=5, label="Takes none")
        if len(some := power[(power > 0) & np.isfinite(power)].sort_values(ascending=False)):
            scale = LogNorm(0.99 * some.min(), 1.01 * some.quantile(0.95))
            dots = axes.scatter(*places.loc[some.index].to_numpy().T, layout.dot_size, some, norm=scale, zorder=4)
            bar = figure.colorbar(dots, label=f"{unit.name}, on a logarithmic scale", shrink=0.75, extend="max")
            bar.ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            bar.ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            bar.ax.yaxis.set_minor_formatter(NullFormatter())
        layout.frame(axes, f"More {kind}")
    legend_below(figure)
    return Section("On the grid", f"What each bus takes in every step, with no curtailment.{layout.note}", figure)


def _with_curtailment(results: ResultTables) -> Section:
    unit = narrative.unit_of(results)
    table = results.hosting_map
    budget = f"{results.summary['curtailment_percent']:g} % of the energy"
    figure, both = panels(1, 2)
    for axes, kind in zip(both, SIGNS, strict=True):
        rows = table[np.isfinite(table[f"curtailable_{kind}_mw"])].sort_values([f"{kind}_mw", f"curtailable_{kind}_mw"])
        for prefix, colour, label in (("curtailable_", GREEN, f"If {budget} may be curtailed"), ("", BLUE, "Firm")):
            if len(power := rows[f"{prefix}{kind}_mw"] * unit.per_mw):
                axes.stairs(power, fill=True, color=colour, label=label)
        axes.set(title=f"More {kind}", xlabel="Number of buses, counted from the weakest", ylabel=unit.name)
        top = 1.5 * rows[f"curtailable_{kind}_mw"].quantile(0.9) * unit.per_mw
        if top > 0:  # busbars would dwarf the rest
            axes.set_ylim(0, min(top, axes.get_ylim()[1]))
    legend_below(figure)
    text = "A curtailable unit is cut back to what each step takes. The strongest buses may reach past the axis."
    return Section("What curtailment adds", text, figure)
