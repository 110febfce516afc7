"""The report of a sweep."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from cosim.jobs.sweep import narrative
from cosim.jobs.sweep.outline import Sweep
from cosim.jobs.sweep.plan import point_name
from cosim.report.page import Page, Section
from cosim.report.style import PALETTE, house_style, legend_below, panels
from cosim.results.summary import versions

MARKERS = "osD^v"
MOST_LINES = len(PALETTE) * 2  # beyond this, a legend no longer tells them apart


def write_sweep_report(sweep: Sweep, folder: Path) -> Path:
    note = narrative.interval_note(sweep)
    with house_style():
        sections = []
        if narrative.headlines(sweep):
            for key, labels in _plotted_axes(sweep).items():
                title = f"By {key}" if sweep.labels else "Over the seeds"
                sections.append(Section(title, f"{note} Faint dots are single runs.", _figure(sweep, key, labels)))
        table = narrative.point_table(sweep)
        sections.append(Section("Every point", note, table=table, text_columns=max(len(sweep.labels), 1)))
        if failures := narrative.failures(sweep):
            sections.append(Section("Failed runs", items=failures))
        subtitle = narrative.extent(sweep) + (f"; with {point_name(sweep.overrides)}" if sweep.overrides else "")
        footer = "Every figure is in runs.parquet and means.parquet. " + ", ".join(map(" ".join, versions().items()))
        page = Page(
            f"Sweep of {sweep.name}",
            subtitle,
            sections,
            footer,
            findings=narrative.findings(sweep),
            caveats=sweep.caveats,
        )
        return page.write(folder)


def _plotted_axes(sweep: Sweep) -> dict[str, list[Any]]:
    """The labels of each varied key that leaves few enough lines, and in any case of the one with the most values."""
    if not sweep.labels:
        return {"": [sweep.name]}
    legible = {key: labels for key, labels in sweep.labels.items() if 1 < len(labels) >= len(sweep.points) / MOST_LINES}
    return legible or dict([max(sweep.labels.items(), key=lambda axis: len(axis[1]))])


def _figure(sweep: Sweep, varied: str, labels: list[Any]) -> Figure:
    """A panel for each headline figure, and in it a line for each combination of the other keys."""
    numeric = not isinstance(labels[0], str)
    ticks = np.array(labels if numeric else range(len(labels)), dtype=float)
    short = narrative.short_keys(sweep)
    lines: dict[str, list[int]] = {}
    for k, point in enumerate(sweep.points):
        others = {short[key]: label for key, label in point.items() if key != varied}
        lines.setdefault(point_name(others), []).append(k)  # in the order of the ticks
    order = np.argsort(ticks)

    names = narrative.headlines(sweep)
    legend_rows = len(lines) if 1 < len(lines) <= MOST_LINES else 0
    figure, grid = panels(2, 3, height=5.4 + 0.2 * legend_rows)
    for panel, name in zip(grid.flat, names, strict=False):
        for k, (label, points) in enumerate(lines.items()):
            shift = 0 if numeric else 0.5 * ((k + 0.5) / len(lines) - 0.5)  # side by side within a category
            style = {"color": PALETTE[k % len(PALETTE)], "marker": MARKERS[k % len(MARKERS)]}
            style |= {"linestyle": "-" if numeric else "none", "label": label if legend_rows else ""}
            _draw_line(panel, sweep, name, {points[at]: ticks[at] + shift for at in order}, style)
        panel.set(title=narrative.HEADLINES[name][0], xlabel=short.get(varied, ""))
        if not numeric:
            slant = {"rotation": 30, "ha": "right"} if sum(map(len, labels)) > 28 else {}
            panel.set_xticks(ticks, [label if len(label) < 25 else f"…{label[-23:]}" for label in labels], **slant)
            panel.set_xlim(-0.5, len(ticks) - 0.5)
    for panel in grid.flat[len(names) :]:
        panel.set_axis_off()
    legend_below(figure, columns=3 if max(map(len, lines)) < 36 else 1)
    return figure


def _draw_line(panel: Any, sweep: Sweep, name: str, places: dict[int, float], style: dict[str, Any]) -> None:
    means = sweep.means[sweep.means.figure == name].set_index("point").loc[list(places)]
    runs = sweep.runs[sweep.runs.point.isin(places)]
    # Rounding keeps a solver's noise from stretching the axis of a figure that does not change.
    dots, mean, half_width = (part.round(6) for part in (runs[name], means["mean"], means.ci_high - means["mean"]))
    panel.scatter(runs.point.map(places), dots, s=9, color=style["color"], alpha=0.3, lw=0, rasterized=len(runs) > 200)
    panel.errorbar(
        list(places.values()), mean, half_width.fillna(0), markersize=5, mfc="none", elinewidth=1, capsize=3, **style
    )
