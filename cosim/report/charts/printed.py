"""Charts drawn by matplotlib, for papers and notebooks."""

import io
import textwrap
from datetime import datetime
from functools import partial, singledispatch
from math import lcm
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib import dates, ticker
from matplotlib.colors import LinearSegmentedColormap, LogNorm, Normalize
from matplotlib.figure import Figure

from cosim.report.charts.layout import DAYS_WITH_HOURS, MOST_NAMED_DOTS, WIDTH_INCHES, Axis, Chart, Panel
from cosim.report.charts.marks import (
    Band,
    Bars,
    Cells,
    ColourScale,
    Dots,
    Level,
    Line,
    Mark,
    Spans,
    Steps,
    floats,
    held,
)
from cosim.report.style import GREY, GRID_LINES

SMALL_PRINT_BELOW_INCHES = 7.5
NARROWEST_PANEL_INCHES = 2.2
LEGEND_ROW_INCHES = 0.22
LEGEND_CHARACTERS = 140  # that fit into one row
LONGEST_DOT_NAME = 14  # a longer one would cover its neighbour, so only the number is left
MOST_VECTOR_DOTS = 2000  # more are drawn as pixels, for as shapes each adds a kilobyte to the file
_MARKERS = {"": "", "circle": "o", "square": "s", "diamond": "D", "triangle": "^", "x": "x", "plus": "+"}
_DASHES = {"solid": "-", "dashed": (0, (5, 3)), "dotted": ":"}
_SETTINGS: dict[Any, Any] = {
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.titleweight": "bold",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": GRID_LINES,
    "legend.frameon": False,
    "text.parse_math": False,  # users' names may hold dollar signs
    "svg.hashsalt": "flexcosim",
    "pdf.fonttype": 42,  # many journals refuse the default, which is Type 3
}
_SMALL_PRINT: dict[Any, Any] = {"font.size": 7.5, "axes.titlesize": 8}
_UNDATED = {".pdf": {"CreationDate": None}, ".svg": {"Date": None}}  # so that the same results give the same file


class PrintedFigure(Figure):
    """It stands outside pyplot, which would need a backend and keep it alive. A notebook shows it all the same."""

    settings = _SETTINGS

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with mpl.rc_context(self.settings):  # ticks and fonts are chosen only now
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=100)
        return buffer.getvalue()


def figure_of(chart: Chart, inches: float = WIDTH_INCHES) -> PrintedFigure:
    """In a narrow figure the letters are smaller, and panels that have no room beside each other are stacked."""
    if inches / max(map(len, chart.rows)) < NARROWEST_PANEL_INCHES:
        chart = Chart.stacked(
            chart.panels, [height for row, height in zip(chart.rows, chart.heights, strict=True) for _ in row]
        )
    room = inches / WIDTH_INCHES
    entries = chart.legend()
    characters = int(LEGEND_CHARACTERS * room * (1.25 if inches < SMALL_PRINT_BELOW_INCHES else 1))
    legend_columns = max(1, min(len(entries), characters // (max(map(len, entries), default=0) + 8)))
    legend_inches = LEGEND_ROW_INCHES * -(-len(entries) // legend_columns)
    height = sum(chart.heights) * room**0.4 + legend_inches
    lengths = {len(row) for row in chart.rows}
    columns = lcm(*lengths)
    ratios = [panel.width for panel in chart.rows[0]] if len(lengths) == 1 else None
    settings = _SETTINGS | (_SMALL_PRINT if inches < SMALL_PRINT_BELOW_INCHES else {})
    with mpl.rc_context(settings):
        figure = PrintedFigure(figsize=(inches, height), layout="constrained")
        figure.settings = settings
        grid = figure.add_gridspec(len(chart.rows), columns, height_ratios=chart.heights, width_ratios=ratios)
        artists = {}
        for r, row in enumerate(chart.rows):
            span = columns // len(row)
            for c, panel in enumerate(row):
                axes = figure.add_subplot(grid[r, c * span : (c + 1) * span])
                for layer, mark in enumerate(panel.marks):
                    artists[id(mark)] = artist = _draw(mark, axes)
                    for part in [artist] if hasattr(artist, "set_zorder") else artist.get_children():
                        part.set_zorder(1 + layer / len(panel.marks))
                _frame(axes, panel, room * panel.width / sum(other.width for other in row))
        if entries:
            place: Any = "outside lower center"
            handles = [artists[id(mark)] for mark in entries.values()]
            figure.legend(handles, list(entries), loc=place, ncols=legend_columns, columnspacing=1.2)
    return figure


def save(figure: Figure, path: Path) -> None:
    figure.savefig(path, dpi=200, metadata=_UNDATED.get(path.suffix))


def _numbers(values: Any) -> Any:
    if isinstance(values, pd.DatetimeIndex):
        return dates.date2num(values.tz_convert(None).to_numpy())
    return floats(values)


def _frame(axes: Any, panel: Panel, share_of_row: float) -> None:
    title = "\n".join(textwrap.fill(line, max(round(125 * share_of_row), 20)) for line in panel.title.splitlines())
    axes.set(title=title, xlabel=panel.x.label, ylabel=panel.y.label)
    axes.use_sticky_edges = not any(isinstance(mark, Level | Line) for mark in panel.marks)
    axes.autoscale_view()
    if panel.x.zone:
        _time_ticks(axes, panel.x, max(4, round(16 * share_of_row)))
    for name, axis in (("x", panel.x), ("y", panel.y)):
        drawn = getattr(axes, f"{name}axis")
        if axis.names:
            ticks = axis.ticks()
            is_crowded = name == "x" and sum(map(len, ticks.values())) > 100 * share_of_row
            drawn.set_ticks(list(ticks), list(ticks.values()), **{"rotation": 30, "ha": "right"} if is_crowded else {})
            drawn.grid(visible=False)
        elif axis.integer:
            drawn.set_major_locator(ticker.MaxNLocator(integer=True, min_n_ticks=1))
        if not axis.zone and axis.limits != (None, None):
            axes.set(**{f"{name}lim": axis.limits})
        drawn.set_inverted(axis.reverse)
    if panel.equal_scales:
        axes.set_aspect("equal", adjustable="datalim")
    if panel.is_map:
        axes.set_axis_off()


def _time_ticks(axes: Any, axis: Axis, most: int) -> None:
    hours = next((hours for hours in (1, 2, 3, 6, 12) if 24 * axis.days / hours <= most), None)
    if hours and 24 * axis.days > 3:
        locator: Any = dates.HourLocator(range(0, 24, hours), tz=axis.zone)
    else:
        locator = dates.AutoDateLocator(tz=axis.zone, minticks=2, maxticks=most)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ticker.FuncFormatter(partial(_time_label, axis)))
    axes.set_xlim(_numbers(pd.DatetimeIndex(axis.limits)))


def _time_label(axis: Axis, number: float, position: int | None) -> str:
    time: datetime = dates.num2date(number + 1e-8, axis.zone)  # rounding can leave a tick just before its minute
    if axis.days > DAYS_WITH_HOURS:
        return f"{time:%d %b}"
    return f"{time:%H:%M}" + f"\n{time:%d %b}" * (position == 0 or (time.hour, time.minute) == (0, 0))


def _coloured(scale: ColourScale, missing: str) -> dict[str, Any]:
    colours = LinearSegmentedColormap.from_list("", list(scale.colours)).with_extremes(bad=missing)
    return {"cmap": colours, "norm": (LogNorm if scale.logarithmic else Normalize)(scale.low, scale.high)}


def _colour_bar(axes: Any, drawn: Any, scale: ColourScale) -> None:
    if not scale.label:
        return
    bar = axes.figure.colorbar(drawn, ax=axes, label=scale.label, pad=0.01, shrink=0.9)
    if scale.logarithmic:
        bar.set_ticks(values := scale.round_values(), labels=[f"{value:g}" for value in values])
        bar.minorticks_off()


@singledispatch
def _draw(mark: Mark, axes: Any) -> Any:
    """Returns what stands for the mark in a legend."""
    raise TypeError(type(mark))


@_draw.register
def _line(mark: Line, axes: Any) -> Any:
    x = _numbers(mark.x)
    y = floats(mark.y)
    if mark.fill_opacity:
        axes.fill(x, y, color=mark.colour, alpha=mark.fill_opacity, linewidth=0)
    if mark.half_widths is not None:
        axes.errorbar(x, y, np.nan_to_num(mark.half_widths), fmt="none", ecolor=mark.colour, elinewidth=1, capsize=3)
    for name, *place in zip(mark.names or (), x, y, strict=True) if mark.shows_names else ():
        axes.annotate(name, place, xytext=(6, 6), textcoords="offset points")
    [line] = axes.plot(
        x,
        y,
        color=mark.colour,
        alpha=mark.opacity,
        linewidth=mark.width,
        linestyle=_DASHES[mark.dash] if mark.width else "none",
        marker=_MARKERS[mark.marker],
        markersize=mark.marker_size,
        markerfacecolor="none" if mark.hollow else mark.colour,
        rasterized=bool(mark.marker) and len(x) > MOST_VECTOR_DOTS,
    )
    return line


@_draw.register
def _steps(mark: Steps, axes: Any) -> Any:
    # `stairs` walks through every corner in Python, and `steps-post` alone leaves out a step that a gap follows.
    x = np.repeat(_numbers(mark.edges), 2)[1:-1]
    style = {"color": mark.colour, "alpha": mark.opacity, "linewidth": mark.width, "linestyle": _DASHES[mark.dash]}
    return axes.plot(x, np.repeat(floats(mark.y), 2), **style)[0]


@_draw.register
def _band(mark: Band, axes: Any) -> Any:
    x = np.repeat(_numbers(mark.edges), 2)[1:-1]
    low, high = (np.repeat(floats(side), 2) for side in (mark.low, mark.high))
    return axes.fill_between(x, low, high, color=mark.colour, alpha=mark.opacity, linewidth=0)


@_draw.register
def _bars(mark: Bars, axes: Any) -> Any:
    draw = axes.barh if mark.horizontal else axes.bar
    bases = np.broadcast_to(floats(mark.bases), len(mark.places))
    bars = draw(floats(mark.places), floats(mark.sizes), mark.width, bases, color=mark.colour, alpha=mark.opacity)
    if mark.texts is not None:
        axes.bar_label(bars, list(mark.texts), padding=3)
        axes.margins(**{"x" if mark.horizontal else "y": 0.25})
    return bars


@_draw.register
def _level(mark: Level, axes: Any) -> Any:
    return axes.axhline(mark.y, color=mark.colour, linewidth=mark.width, linestyle=_DASHES[mark.dash])


@_draw.register
def _spans(mark: Spans, axes: Any) -> Any:
    style = {"color": mark.colour, "alpha": mark.opacity, "linewidth": 0, "transform": axes.get_xaxis_transform()}
    return axes.fill_between(_numbers(mark.edges), 0, mark.height * held(mark.shaded), step="post", **style)


@_draw.register
def _cells(mark: Cells, axes: Any) -> Any:
    edges = _numbers(mark.x_edges), floats(mark.y_edges)
    mesh = axes.pcolormesh(*edges, floats(mark.values), rasterized=True, **_coloured(mark.scale, mark.colour))
    _colour_bar(axes, mesh, mark.scale)
    return mesh


@_draw.register
def _dots(mark: Dots, axes: Any) -> Any:
    style = {"edgecolors": GREY, "linewidths": 0.4, "rasterized": len(mark.x) > MOST_VECTOR_DOTS}
    dots = axes.scatter(mark.x, mark.y, mark.marker_size**2, mark.values, **style, **_coloured(mark.scale, GREY))
    _colour_bar(axes, dots, mark.scale)
    for name, *place in zip(mark.names, mark.x, mark.y, strict=True) if len(mark.x) <= MOST_NAMED_DOTS else ():
        words = name.partition(": ")[0].removeprefix("bus ")
        words = words if len(words) <= LONGEST_DOT_NAME else words.split()[0]
        axes.annotate(words, place, xytext=(mark.marker_size, 2), textcoords="offset points", fontsize="x-small")
    return dots
