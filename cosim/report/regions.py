"""The feasible operating regions that the TSO was given."""

from collections.abc import Iterator

import pandas as pd

from cosim.report.charts.clock import Clock
from cosim.report.charts.layout import Axis, Chart, Panel
from cosim.report.charts.marks import Band, Mark, outline, points
from cosim.report.page import Section
from cosim.report.style import GREY, INK, ORANGE, RED, SEQUENTIAL, SKY
from cosim.report.text.notes import order_misses
from cosim.report.text.units import Units
from cosim.report.text.wording import count
from cosim.results.store import ResultTables
from cosim.results.without_market import without_market

OUTLINE_COLOURS = (*SEQUENTIAL[:-1], ORANGE, RED)
TITLE = "Feasible operating regions"


def sections(results: ResultTables, clock: Clock) -> Iterator[Section]:
    statuses = results.steps.region_status[results.steps.region_status != ""]
    if statuses.empty:
        return
    text = (
        f"A region is the exchange that the grid could hold at its interface with that step's bids; positive is import. The TSO "
        f"asked in {count(len(statuses))}."
    )
    for status, amount in statuses[statuses != "found"].value_counts().items():
        text += f" In {count(amount)} the region was {'empty' if status == 'empty' else f'not found ({status})'}."
    method = results.summary["region_method"]
    text += f" The method is '{method}'" + (
        ", which pandapower confirms." if method == "certified" else ", unconfirmed."
    )
    if len(statuses) < len(results.steps):
        text += " A region holds for its own step only, and the pale band carries it on to the next request."
    if pd.notna(availability := results.steps.region_availability.min()):
        text += f" In fresh draws, PV had what the vertices ask in at least {100 * availability:.1f} % of cases."
    if not results.bids.quantity_mvar.any():
        text += " They are thin because nothing offered reactive power; costs.reactive_eur_per_mvarh changes that."
    yield Section(TITLE, text, None if results.regions.empty else _regions(results, clock))
    if len(order_misses(results)):
        text = (
            "This shows what the TSO wanted and ordered, what pandapower says was delivered, and what each order cost."
        )
        yield Section("The TSO's orders", text, _orders(results, clock))


def exchange_axes(units: Units) -> tuple[Axis, Axis]:
    return Axis(f"Active import, {units['W']}"), Axis(f"Reactive import, {units['var']}")


def _ranges(results: ResultTables, clock: Clock, column: str, units: Units) -> list[Band]:
    """With hourly regions, their own steps are too narrow to be seen on a long axis."""
    ranges = units.per_mega * results.regions.groupby("time")[column].agg(["min", "max"]).reindex(clock.times)
    own = clock.band(ranges["min"], ranges["max"], "Region", colour=SKY, opacity=0.55)
    if (was_asked := (results.steps.region_status != "").to_numpy()).all():
        return [own]
    latest = ranges.groupby(was_asked.cumsum()).transform("first")
    return [clock.band(latest["min"], latest["max"], "The latest region", colour=SKY, opacity=0.3), own]


def _orders(results: ResultTables, clock: Clock) -> Chart:
    steps = results.steps
    units = Units.of(results.net)
    panels = []
    for part, axis in zip(("p_mw", "q_mvar"), exchange_axes(units), strict=True):
        power = units.per_mega * steps[[f"interface_{part}", f"ordered_{part}", f"wanted_{part}"]]
        marks: list[Mark] = [
            *_ranges(results, clock, part, units),
            clock.line(power.iloc[:, 0], "Delivered", width=1.0),
        ]
        marks.append(points(clock.middles, power.iloc[:, 1], label="Ordered", colour=INK, marker_size=2.5))
        if steps.order_cut_back.any():
            cut = power.iloc[:, 2].where(steps.order_cut_back)
            marks.append(points(clock.middles, cut, label="Wanted, but outside", colour=RED, marker="x", marker_size=4))
        panels.append(clock.panel(marks, axis))
    cost = clock.band(0, steps.total_cost_eur, "Total cost", colour=ORANGE, in_legend=False)
    return Chart.stacked([*panels, clock.panel([cost], "Total cost, EUR per step")], 2.2)


def _regions(results: ResultTables, clock: Clock) -> Chart:
    steps = results.steps.set_index("time")
    units = Units.of(results.net)
    exchange = units.per_mega * steps.filter(like="interface_").filter(regex="_(mw|mvar)$")
    regions = results.regions.groupby("time")
    times = list(regions.groups)
    outlines: list[Mark] = []
    for time, colour in zip(times[:: -(-len(times) // len(OUTLINE_COLOURS))], OUTLINE_COLOURS, strict=False):
        own = regions.get_group(time)
        look = {"label": clock.label(time), "colour": colour}
        outlines.append(
            outline(units.per_mega * (own.p_mw + 1j * own.q_mvar).to_numpy(), fill_opacity=0.1, width=1.0, **look)
        )
        outlines.append(
            points([exchange.interface_p_mw[time]], [exchange.interface_q_mvar[time]], part="delivered", **look)
        )
    without = without_market(results)
    trajectory: list[Mark] = [
        *_ranges(results, clock, "p_mw", units),
        clock.line(exchange[f"{without.prefix}interface_p_mw"], without.label, colour=GREY),
        clock.line(exchange.interface_p_mw, "Delivered"),
    ]
    active, reactive = exchange_axes(units)
    plane = Panel(outlines, active, reactive, title="Regions, with the delivered point")
    return Chart([[plane, clock.panel(trajectory, active, "Active range over time")]], 3.8)
