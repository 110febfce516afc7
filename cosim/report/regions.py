"""The feasible operating regions that the TSO was given."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure

from cosim.report.page import Section
from cosim.report.style import BLUE, GREY, INK, ORANGE, RED, SKY, Clock, legend_below, panels
from cosim.report.text.narrative import order_misses
from cosim.report.text.wording import count
from cosim.results.store import ResultTables
from cosim.results.without_market import without_market

MOST_OUTLINES = 6
TITLE = "Feasible operating regions"


def sections(results: ResultTables, clock: Clock) -> Iterator[Section]:
    statuses = results.steps.region_status[results.steps.region_status != ""]
    if statuses.empty:
        return
    text = (
        f"The exchange that the grid could hold at its interface with that step's bids; positive is import. The TSO "
        f"asked in {count(len(statuses))}."
    )
    for status, amount in statuses[statuses != "found"].value_counts().items():
        text += f" In {count(amount)} the region was {'empty' if status == 'empty' else f'not found ({status})'}."
    method = results.summary["region_method"]
    text += f" The method is '{method}'" + (
        ", which pandapower confirms." if method == "certified" else ", unconfirmed."
    )
    if pd.notna(availability := results.steps.region_availability.min()):
        text += f" In fresh draws, PV had what the vertices ask in at least {100 * availability:.1f} % of cases."
    if not results.bids.quantity_mvar.any():
        text += " They are thin because nothing offered reactive power; costs.reactive_eur_per_mvarh changes that."
    yield Section(TITLE, text, None if results.regions.empty else _draw(results, clock))
    if len(order_misses(results)):
        text = "What the TSO wanted and ordered, what pandapower says was delivered, and what each order cost."
        yield Section("The TSO's orders", text, _orders(results, clock))


def _orders(results: ResultTables, clock: Clock) -> Figure:
    figure, axes = panels(3, height=6.6, sharex=True)
    steps = results.steps
    middles = (clock.edges[:-1] + clock.edges[1:]) / 2
    for panel, part, label in zip(axes, ("p_mw", "q_mvar"), ("Import, MW", "Import, Mvar"), strict=False):
        ranges = results.regions.groupby("time")[part]
        clock.band(
            panel,
            ranges.min().reindex(clock.times),
            ranges.max().reindex(clock.times),
            color=SKY,
            alpha=0.3,
            label="Region",
        )
        clock.line(panel, steps[f"interface_{part}"], color=BLUE, linewidth=1.0, label="Delivered")
        panel.plot(middles, steps[f"ordered_{part}"], ".", color=INK, markersize=4, label="Ordered")
        cut = steps[f"wanted_{part}"].where(steps.order_cut_back)
        panel.plot(middles, cut, "x", color=RED, markersize=4, label="Wanted, but outside")
        panel.set(ylabel=label)
    clock.band(axes[2], 0 * middles, steps.total_cost_eur, color=ORANGE)
    axes[2].set(ylabel="Total cost, EUR per step")
    clock.mark(axes[2])
    legend_below(figure)
    return figure


def _draw(results: ResultTables, clock: Clock) -> Figure:
    figure, (plane, trajectory) = panels(1, 2, height=4.0)
    steps = results.steps.set_index("time")
    regions = results.regions.groupby("time")
    times = list(regions.groups)
    shown = times[:: -(-len(times) // MOST_OUTLINES)]
    for time, colour in zip(shown, colormaps["viridis"](np.linspace(0, 0.85, len(shown))), strict=True):
        outline = regions.get_group(time)
        plane.fill(outline.p_mw, outline.q_mvar, facecolor=(colour, 0.1), edgecolor=colour, label=clock.label(time))
        plane.plot(steps.interface_p_mw[time], steps.interface_q_mvar[time], "o", color=colour, markersize=4.5)
    plane.set(xlabel="Active import, MW", ylabel="Reactive import, Mvar", title="Regions, with the delivered point")

    low = regions.p_mw.min().reindex(steps.index)
    high = regions.p_mw.max().reindex(steps.index)
    clock.band(trajectory, low, high, color=SKY, alpha=0.55, label="Region")
    without = without_market(results)
    clock.line(trajectory, steps[f"{without.prefix}interface_p_mw"], color=GREY, label=without.label)
    clock.line(trajectory, steps.interface_p_mw, color=BLUE, label="Delivered")
    trajectory.set(ylabel="Active import, MW", title="Active range over time")
    clock.mark(trajectory, ticks=6)
    legend_below(figure, 5)
    return figure
