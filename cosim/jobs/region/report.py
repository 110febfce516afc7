"""The report of `cosim region`."""

from collections.abc import Mapping
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from cosim.jobs.region import narrative
from cosim.report.charts.layout import Chart, Panel
from cosim.report.charts.marks import Cells, ColourScale, Mark, edges_around, outline, points, segments
from cosim.report.page import Page, Section, assumed
from cosim.report.regions import exchange_axes
from cosim.report.style import BLUE, GREEN, GREY, INK, ORANGE, PINK, RED, SKY, WARM
from cosim.report.text.units import Units
from cosim.report.text.wording import capitalised
from cosim.results.store import ResultTables
from network.regions.problem import CAPABILITY

METHOD_STYLES: dict[str, dict[str, Any]] = {
    "certified": {"colour": BLUE},
    "opf": {"colour": INK, "width": 1.0},
    "linear": {"colour": ORANGE},
    "fme": {"colour": GREEN},
    "gsk": {"colour": PINK},
    "minkowski": {"colour": GREY, "dash": "dashed"},
    "montecarlo": {"colour": SKY},
}
EDGE_COLOURS = (RED, ORANGE, GREEN, PINK, SKY, BLUE)


def region_page(results: ResultTables) -> Page:
    content = results.summary
    units = Units.of(results.net)
    sections = []
    if content["vertices"]:
        text = "Each edge has the colour of the limit that bounds it. Positive is import."
        limits = _limits(content, units, "") + _operating_point(content, units)
        sections.append(Section("The region", text, Chart([[Panel(limits, *exchange_axes(units))]], 5.2)))
    text = "pandapower judges every vertex. Fill and error are against 'opf', if it is among the methods."
    sections.append(Section("By method", text, _overlay(results, units), narrative.method_table(results)))
    if content["interfaces"]:
        text = "This is the region at each external grid, with the exchange at the others left free."
        panels = [
            Panel(
                _limits(one, units, f" (bus {one['bus']})"),
                *exchange_axes(units),
                title=f"At bus {one['bus']}: {one['status']}",
            )
            for one in content["interfaces"]
        ]
        sections.append(Section("Each interface", text, Chart.wrapped(panels, 2, 4.4)))
    if any(cost["cost_eur_per_h"] is not None for cost in content["costs"]):
        text = "This is the least cost of each order: its bids, and the change in import at the energy price."
        sections.append(Section("What a point costs", text, _costs(content, units)))
    time = content["time"] and pd.Timestamp(content["time"]).tz_convert(ZoneInfo(content.get("timezone", "UTC")))
    return Page(
        title="Feasible operating region",
        subtitle=content["source"] + (f" at {time:%d %B %Y %H:%M %Z}" if time else ""),
        verdict=narrative.verdict(results),
        sections=[*sections, *assumed(content["assumptions"])],
        footer="region.json holds the setpoints of every vertex. Write them into grid.json and call runpp to replay one.",
        findings=narrative.findings(results),
        caveats=content.get("caveats", ()),
    )


def _operating_point(content: Mapping[str, Any], units: Units) -> list[Mark]:
    if not (point := content.get("operating_point")):
        return []
    label = "Operating point" + " (insecure)" * (not point["secure"])
    x, y = ([units.per_mega * point[part]] for part in ("p_mw", "q_mvar"))
    return [points(x, y, label=label, colour=INK, marker="plus", marker_size=10)]


def _overlay(results: ResultTables, units: Units) -> Chart | None:
    outlines: list[Mark] = [
        outline(units.per_mega * narrative.corners(found), label=found["method"], **METHOD_STYLES[found["method"]])
        for found in narrative.methods(results)
        if found["vertices"]
    ]
    if not results.summary["other_methods"] or not outlines:
        return None
    return Chart([[Panel(outlines + _operating_point(results.summary, units), *exchange_axes(units))]], 5.2)


def _limits(found: Mapping[str, Any], units: Units, suffix: str) -> list[Mark]:
    """The limits along most of the outline get a colour each. `suffix` tells the entries of several panels apart."""
    if not found["vertices"]:
        return []
    corners = units.per_mega * narrative.corners(found)
    limits = np.array([vertex["edge_limit"] for vertex in found["vertices"]])
    edges = np.column_stack([corners, np.roll(corners, -1)])
    lengths = {limit: np.abs(np.diff(edges[limits == limit])).sum() for limit in set(limits) - {CAPABILITY}}
    named = sorted(lengths, key=lambda limit: (-lengths[limit], limit))[: len(EDGE_COLOURS)]
    groups = {
        capitalised(limit) + suffix: (limits == limit, colour)
        for limit, colour in zip(named, EDGE_COLOURS, strict=False)
    }
    groups[capitalised(CAPABILITY)] = (limits == CAPABILITY, GREY)
    groups["Other limits"] = (~np.isin(limits, [*named, CAPABILITY]), INK)
    marks: list[Mark] = [outline(corners, label="Region", fill_opacity=0.07, width=0.5, in_legend=False)]
    for label, (own, colour) in groups.items():
        if own.any():
            ends = np.stack([edges[own].real, edges[own].imag], axis=-1)
            marks.append(segments(ends, label=label, colour=colour, width=2.6))
    if len(insecure := corners[[not vertex["secure"] for vertex in found["vertices"]]]):
        marks.append(
            points(insecure.real, insecure.imag, label="Insecure vertex", colour=INK, marker="x", marker_size=5)
        )
    return marks


def _costs(content: Mapping[str, Any], units: Units) -> Chart:
    costs = pd.DataFrame(content["costs"], dtype=float).pivot(index="q_mvar", columns="p_mw", values="cost_eur_per_h")
    low = float(costs.min(axis=None))
    scale = ColourScale("EUR/h", low, max(float(costs.max(axis=None)), low + 0.01), WARM)
    x_edges, y_edges = (edges_around(units.per_mega * centres) for centres in (costs.columns, costs.index))
    cells = Cells(x_edges, y_edges, costs, scale, label="Cost, EUR/h", colour="#ffffff", in_legend=False)
    rim = outline(units.per_mega * narrative.corners(content), label="Region", colour=INK, in_legend=False)
    return Chart([[Panel([cells, rim], *exchange_axes(units))]], 4.8)
