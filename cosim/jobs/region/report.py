"""The report of `cosim region`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from matplotlib.figure import Figure

from cosim.jobs.region.job import RegionRun
from cosim.jobs.region.region_file import findings, method_table
from cosim.report.page import Page, Section
from cosim.report.style import BLUE, GREEN, GREY, INK, ORANGE, PINK, RED, SKY, house_style, panels
from network.arrays import Complexes
from network.model import GridModel
from network.powerflow.security import check_security
from network.regions.methods import RegionResult
from network.regions.problem import CAPABILITY

METHOD_STYLES: dict[str, dict[str, Any]] = {
    "certified": {"color": BLUE},
    "opf": {"color": INK, "linewidth": 1.0},
    "linear": {"color": ORANGE},
    "fme": {"color": GREEN},
    "gsk": {"color": PINK},
    "minkowski": {"color": GREY, "linestyle": "--"},
    "montecarlo": {"color": SKY},
}
EDGE_COLOURS = (RED, ORANGE, GREEN, PINK, SKY, BLUE)
AXES = {"xlabel": "Active import, MW", "ylabel": "Reactive import, Mvar"}


def draw_outline(axes: Any, points: Complexes, **style: Any) -> None:
    closed = np.append(points, points[:1])
    axes.plot(closed.real, closed.imag, marker="o" if len(points) == 1 else None, **style)


def write_region_report(run: RegionRun, content: dict[str, Any], folder: Path) -> None:
    grid = run.snapshot.problem.grid
    main = run.mapped[0]
    text = "Vertices are judged by pandapower. Fill and error are against 'opf', if it is among the methods."
    with house_style():
        sections = [Section("The region", text, _overlay(run, grid) if main.outline else None, method_table(content))]
        if run.interfaces:
            text = "The region at each external grid, with the exchange at the others left free."
            sections.append(Section("Each interface", text, _interfaces(run.interfaces, grid)))
        if run.costs:
            text = "The least cost of each order: its bids, and the change in import at the energy price."
            sections.append(Section("What a point costs", text, _costs(main, *run.costs)))
        if run.snapshot.assumptions:
            sections.append(Section("What was assumed", items=run.snapshot.assumptions))
        subtitle = run.source + (
            f" at {run.snapshot.time.tz_convert(ZoneInfo(run.snapshot.timezone)):%d %B %Y %H:%M %Z}"
            if run.snapshot.time
            else ""
        )
        footer = (
            "region.json holds the setpoints of every vertex. Write them into grid.json and call runpp to replay one."
        )
        page = Page(
            "Feasible operating region", subtitle, sections, footer, findings=findings(run), caveats=content["caveats"]
        )
        page.write(folder)


def _overlay(run: RegionRun, grid: GridModel) -> Figure:
    several = len(run.mapped) > 1
    figure, axes = panels(1, 1 + several, height=5.8, squeeze=False)
    _draw_limits(axes[0, -1], run.mapped[0], grid)
    axes[0, -1].set(title=f"What limits '{run.mapped[0].method}'")
    if several:
        for mapped in run.mapped:
            draw_outline(axes[0, 0], mapped.points, label=mapped.method, **METHOD_STYLES[mapped.method])
        axes[0, 0].set(title="By method", **AXES)
    baseline = check_security(grid, run.snapshot.problem.injection)
    for panel in axes[0] if baseline.converged else ():
        label = "Operating point" + ("" if baseline.secure else " (insecure)")
        panel.plot(baseline.interface_p_mw, baseline.interface_q_mvar, "+", color=INK, markersize=10, label=label)
    for panel in axes[0]:
        _legend_under(panel)
    return figure


def _draw_limits(axes: Any, mapped: RegionResult, grid: GridModel) -> None:
    """The limits along most of the outline get a colour each."""
    if mapped.outline is None:
        return
    points = mapped.points
    limits = np.array(mapped.outline.edge_limits(grid))
    edges = np.column_stack([points, np.roll(points, -1)])
    lengths = {limit: np.abs(np.diff(edges[limits == limit])).sum() for limit in set(limits) - {CAPABILITY}}
    named = sorted(lengths, key=lambda limit: (-lengths[limit], limit))[: len(EDGE_COLOURS)]
    colours = dict(zip(named, EDGE_COLOURS, strict=False)) | {CAPABILITY: GREY}
    axes.fill(points.real, points.imag, color=BLUE, alpha=0.07)
    for edge, limit in zip(edges, limits, strict=True):
        label = limit.capitalize() if limit in colours else "Other limits"
        axes.plot(edge.real, edge.imag, color=colours.get(limit, INK), linewidth=2.6, label=label)
    insecure = points[[not verdict.secure for verdict in mapped.verdicts]]
    if len(insecure):
        axes.plot(insecure.real, insecure.imag, "x", color=INK, markersize=5, label="Insecure vertex")
    axes.set(**AXES)


def _interfaces(interfaces: Mapping[int, RegionResult], grid: GridModel) -> Figure:
    rows = -(-len(interfaces) // 2)
    figure, axes = panels(rows, 2, height=5.0 * rows, squeeze=False)
    for panel, (bus, mapped) in zip(axes.ravel(), interfaces.items(), strict=False):
        _draw_limits(panel, mapped, grid)
        panel.set(title=f"At bus {bus}" + ("" if mapped.outline else f": {mapped.status}"))
        _legend_under(panel)
    for panel in axes.ravel()[len(interfaces) :]:
        panel.set_axis_off()
    return figure


def _legend_under(axes: Any) -> None:
    """Each panel has its own, for the same colours mean methods in one and limits in another."""
    if entries := {label: handle for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)}:
        axes.legend(entries.values(), entries, loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=2, fontsize=8.5)


def _costs(mapped: RegionResult, orders: Complexes, costs: np.ndarray) -> Figure:
    figure, axes = panels(height=5.0)
    (p_mw, column), (q_mvar, row) = (np.unique(part, return_inverse=True) for part in (orders.real, orders.imag))
    table = np.full((len(q_mvar), len(p_mw)), np.nan)
    table[row, column] = costs
    figure.colorbar(axes.pcolormesh(p_mw, q_mvar, table, cmap="YlOrBr", shading="nearest"), label="EUR/h")
    draw_outline(axes, mapped.points, color=INK)
    axes.use_sticky_edges = False
    axes.set(**AXES)
    return figure
