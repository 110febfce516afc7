"""The report of a sweep."""

from typing import Any

import numpy as np

from cosim.jobs.sweep import narrative
from cosim.jobs.sweep.narrative import Headline
from cosim.jobs.sweep.outline import Sweep
from cosim.jobs.sweep.plan import point_name
from cosim.report.charts.layout import Axis, Chart, Panel
from cosim.report.charts.marks import Line, Mark, Marker, points
from cosim.report.page import Page, Section
from cosim.report.style import PALETTE
from cosim.results.summary import versions

MARKERS: tuple[Marker, ...] = ("circle", "square", "diamond", "triangle", "x")
MOST_LINES = len(PALETTE) * 2  # beyond this, a legend no longer tells them apart


def sweep_page(sweep: Sweep) -> Page:
    table = narrative.point_table(sweep)
    sections = [
        Section("Every point", narrative.interval_note(sweep), table=table, text_columns=max(len(sweep.labels), 1))
    ]
    for key, labels in _plotted_axes(sweep).items() if len(sweep.complete) > 1 else ():
        shown = [one for one in narrative.headlines(sweep) if narrative.varies(sweep, one, key)]
        text = narrative.unchanged(sweep, key)
        if shown and len(sweep.seeds) > 1:
            text += " Marks are means with their confidence intervals, and faint dots are single runs."
        chart = _chart(sweep, shown, key, labels) if shown else None
        sections.append(Section(f"By {key}" if key else "By the seed", text, chart))
    if failures := narrative.failures(sweep):
        sections.append(Section("Failed runs", items=failures))
    return Page(
        title=f"Sweep of {sweep.name}",
        subtitle=narrative.extent(sweep) + (f"; with {point_name(sweep.overrides)}" if sweep.overrides else ""),
        verdict=narrative.verdict(sweep),
        sections=sections,
        footer=f"Every figure is in runs.parquet and means.parquet. {', '.join(map(' '.join, versions().items()))}.",
        findings=narrative.findings(sweep),
        caveats=sweep.caveats,
    )


def _plotted_axes(sweep: Sweep) -> dict[str, list[Any]]:
    """The labels of each varied key that leaves few enough lines, and in any case of the one with the most values."""
    if not sweep.labels:
        return {"": [sweep.name]}
    legible = {key: labels for key, labels in sweep.labels.items() if 1 < len(labels) >= len(sweep.points) / MOST_LINES}
    return legible or dict([max(sweep.labels.items(), key=lambda axis: len(axis[1]))])


def _chart(sweep: Sweep, headlines: list[Headline], varied: str, labels: list[Any]) -> Chart:
    """A panel for each headline figure, and in it a line for each combination of the other keys."""
    numeric = not isinstance(labels[0], str)
    ticks = np.array(labels if numeric else range(len(labels)), dtype=float)
    short = narrative.short_keys(sweep)
    lines: dict[str, list[int]] = {}
    for k, point in enumerate(sweep.points):
        others = {short[key]: label for key, label in point.items() if key != varied}
        lines.setdefault(point_name(others), []).append(k)  # in the order of the ticks
    across = Axis(short[varied]) if numeric else Axis.of_names(labels, short.get(varied, ""))
    panels = []
    for headline in headlines:
        marks: list[Mark] = []
        for k, (label, own) in enumerate(lines.items()):
            shift = 0 if numeric else 0.5 * ((k + 0.5) / len(lines) - 0.5)  # side by side within a category
            look = {
                "label": label or sweep.name,
                "colour": PALETTE[k % len(PALETTE)],
                "in_legend": 1 < len(lines) <= MOST_LINES,
            }
            places = {own[at]: ticks[at] + shift for at in np.argsort(ticks)}
            marks += _line(
                sweep,
                headline,
                places,
                look,
                MARKERS[k % len(MARKERS)],
                numeric * (1.4 if k or len(lines) == 1 else 3.0),
            )
        is_count = headline.figure == "secure_steps"
        up = Axis("%", limits=(-4, 104)) if is_count else Axis()
        panels.append(Panel(marks, across, up, title="Share of secure steps" if is_count else headline.heading))
    return Chart.wrapped(panels, 2 if len(panels) == 4 else 3, 2.7)


def _line(
    sweep: Sweep, headline: Headline, places: dict[int, float], look: dict[str, Any], marker: Marker, width: float
) -> list[Mark]:
    means = sweep.means[sweep.means.figure == headline.figure].set_index("point").loc[list(places)]
    runs = sweep.complete[sweep.complete.point.isin(places)]
    if headline.figure == "secure_steps":  # an interval would reach past 100 %
        single = 100 * runs.secure_steps / runs.steps
        mean = single.groupby(runs.point).mean().reindex(means.index)
        half_widths = None
    else:
        single = headline.of(runs[headline.figure])
        mean = headline.of(means["mean"])
        half_widths = headline.of(means.ci_high - means["mean"]) if len(sweep.seeds) > 1 else None
    line = Line(
        list(places.values()),
        mean,
        width=width,
        marker=marker,
        marker_size=6,
        hollow=True,
        half_widths=half_widths,
        **look,
    )
    seeds = [f"seed {seed}" for seed in runs.seed]
    dots = points(runs.point.map(places), single, part="single runs", opacity=0.3, marker_size=3, names=seeds, **look)
    return [line, *([dots] if len(sweep.seeds) > 1 else ())]
