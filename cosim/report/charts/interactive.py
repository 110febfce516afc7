"""Charts as plotly.js takes them. Each panel is a plot of its own, so that the page can lay them out at any width."""

import base64
import html
from collections.abc import Iterable, Iterator
from functools import singledispatch
from typing import Any

import numpy as np
import pandas as pd

from cosim.report.charts.layout import DAYS_WITH_HOURS, Axis, Chart, Panel, on_one_scale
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
from cosim.report.style import GREY

Json = dict[str, Any]

PIXELS_PER_INCH = 96
PIXELS_PER_POINT = 1.4
COLOUR_BAR_PIXELS = 100
NUMBER = ",.6~g"
_MARKERS = {"triangle": "triangle-up", "x": "x-thin", "plus": "cross-thin"}
_DASHES = {"solid": "solid", "dashed": "dash", "dotted": "dot"}


def plots_of(chart: Chart) -> Json:
    has_bar = [any(getattr(mark, "scale", None) and mark.scale.label for mark in p.marks) for p in chart.panels]  # type: ignore[attr-defined]
    is_column = len(chart.panels) == len(chart.rows)  # whose axes of time then line up
    rows = [
        [_plot(panel, inches, COLOUR_BAR_PIXELS if is_column and any(has_bar) else 14, len(row)) for panel in row]
        for row, inches in zip(chart.rows, chart.heights, strict=True)
    ]
    legend = [{"label": label, "colour": mark.colour, **_legend_look(mark)} for label, mark in chart.legend().items()]
    return {"rows": rows, "legend": legend}


def text(words: str) -> str:
    """plotly reads tags in its labels, links among them, and fills in templates."""
    return html.escape(words, quote=False).replace("%{", "&#37;{")


def _texts(names: Iterable[str]) -> list[str]:
    return list(map(text, names))


def _array(values: Any) -> Any:
    """plotly knows no time zones, so times are the local clock's."""
    if isinstance(values, pd.DatetimeIndex):
        return np.datetime_as_string(values.tz_localize(None).to_numpy(), "s").tolist()
    array = np.ascontiguousarray(floats(values), "<f4")
    shape = {"shape": ",".join(map(str, array.shape))} if array.ndim > 1 else {}
    return {"dtype": "f4", "bdata": base64.b64encode(array.tobytes()).decode(), **shape}


def _legend_look(mark: Mark) -> Json:
    if isinstance(mark, Line) and not mark.width:
        return {"shape": mark.marker + " hollow" * mark.hollow}
    if isinstance(mark, Line | Steps | Level):
        return {"shape": f"line {mark.dash}"}
    return {"shape": "area", "opacity": max(mark.opacity, 0.3)}


def _plot(panel: Panel, inches: float, right_pixels: int, in_row: int) -> Json:
    layout: Json = {
        "height": round(inches * PIXELS_PER_INCH),
        "margin": {"l": 4 if panel.is_map else 64, "r": right_pixels, "t": 8, "b": 8 if panel.is_map else 36},
        "xaxis": _axis(_clear_of_the_lines(panel), panel.is_map)
        | ({"nticks": max(4, 18 // in_row)} if panel.x.zone else {}),
        "yaxis": _axis(_clear_of_the_levels(panel), panel.is_map)
        | ({"scaleanchor": "x"} if panel.equal_scales else {}),
        "hovermode": "x unified" if panel.x.zone and not any(isinstance(m, Cells) for m in panel.marks) else "closest",
        "shapes": [shape for mark in panel.marks for shape in _shapes(mark)],
    }
    for mark in panel.marks:
        if isinstance(mark, Cells) and np.isnan(floats(mark.values)).any():
            layout["plot_bgcolor"] = mark.colour
    traces = [
        {"name": text(mark.series), "meta": mark.label, "opacity": mark.opacity} | trace
        for mark in panel.marks
        for trace in _traces(mark, panel)
    ]
    return {"title": panel.title, "width": panel.width, "data": traces, "layout": layout}


def _clear_of_the_lines(panel: Panel) -> Axis:
    """plotly would end the x axis right on an outline."""
    is_open = panel.x.limits == (None, None) and not panel.is_map
    return on_one_scale([panel], "x")[0].x if is_open and all(isinstance(m, Line) for m in panel.marks) else panel.x


def _clear_of_the_levels(panel: Panel) -> Axis:
    """plotly would end the axis right on a limit's line, and forgets a single stated end."""
    is_open = panel.y.limits[1] is None
    if is_open and (panel.y.limits[0] == 0 or any(isinstance(mark, Level) for mark in panel.marks)):
        return on_one_scale([panel], with_zero=panel.y.limits[0] == 0)[0].y
    return panel.y


def _axis(axis: Axis, hidden: bool) -> Json:
    found: Json = {"title": {"text": text(axis.label), "standoff": 6}, "visible": not hidden, "hoverformat": NUMBER}
    if axis.zone:
        ticks = "%H:%M\n%d %b" if axis.days <= DAYS_WITH_HOURS else "%d %b"
        limits = _array(pd.DatetimeIndex(axis.limits))
        return found | {"type": "date", "range": limits, "tickformat": ticks, "hoverformat": "%d %b %Y %H:%M"}
    if axis.limits != (None, None):
        limits = [None if limit is None else float(limit) for limit in axis.limits]
        found["range"] = limits[::-1] if axis.reverse else limits
    elif axis.reverse:
        found["autorange"] = "reversed"
    if axis.names:
        shown = axis.ticks()
        found |= {"tickvals": list(map(float, shown)), "ticktext": _texts(shown.values()), "showgrid": False}
    elif axis.integer:
        found["tickformatstops"] = [{"dtickrange": [None, 0.9], "value": ".1f"}]
    return found | {"type": "linear"}


def _shapes(mark: Mark) -> Iterator[Json]:
    if isinstance(mark, Level):
        ends = {"xref": "paper", "x0": 0, "x1": 1, "y0": float(mark.y), "y1": float(mark.y)}
        yield {"type": "line", "name": mark.label, "line": _stroke(mark), **ends}
    if isinstance(mark, Spans):
        changes = np.flatnonzero(np.diff(np.concatenate([[0], floats(mark.shaded), [0]])))
        for start, end in np.reshape(_array(mark.edges[changes]), (-1, 2)).tolist():
            corners = {"x0": start, "x1": end, "yref": "paper", "y0": 0, "y1": mark.height}
            fill = {"fillcolor": mark.colour, "opacity": mark.opacity, "line": {"width": 0}}
            yield {"type": "rect", "name": mark.label, **corners, **fill}


def _stroke(mark: Line | Steps | Level) -> Json:
    return {"color": mark.colour, "width": PIXELS_PER_POINT * mark.width, "dash": _DASHES[mark.dash]}


def _translucent(colour: str, opacity: float) -> str:
    return f"rgba({','.join(str(int(colour[k : k + 2], 16)) for k in (1, 3, 5))},{opacity})"


def _names_at(axis: Axis, places: Any) -> list[str] | None:
    return _texts(axis.names.get(round(place), "") for place in floats(places).tolist()) if axis.names else None


def _coloured(scale: ColourScale, prefix: str) -> Json:
    low, high = np.log10([scale.low, scale.high]) if scale.logarithmic else (scale.low, scale.high)
    bar: Json = {"title": {"text": text(scale.label), "side": "right"}, "thickness": 12, "outlinewidth": 0}
    if scale.logarithmic:
        bar |= {"tickvals": np.log10(values := scale.round_values()).tolist(), "ticktext": [f"{v:g}" for v in values]}
    stops = [[k / (len(scale.colours) - 1), colour] for k, colour in enumerate(scale.colours)]
    limits = {f"{prefix}min": float(low), f"{prefix}max": float(high)}
    return {"colorscale": stops, "showscale": bool(scale.label), "colorbar": bar, **limits}


@singledispatch
def _traces(mark: Mark, panel: Panel) -> list[Json]:
    """Levels and spans are shapes, and have none."""
    return []


@_traces.register
def _line(mark: Line, panel: Panel) -> list[Json]:
    modes = ["lines"] * bool(mark.width) + ["markers"] * bool(mark.marker) + ["text"] * mark.shows_names
    symbol = _MARKERS.get(mark.marker, mark.marker or "circle") + "-open" * mark.hollow
    marker = {"symbol": symbol, "size": PIXELS_PER_POINT * mark.marker_size, "color": mark.colour}
    names = _names_at(panel.x, np.nan_to_num(mark.x)) if mark.names is None and panel.x.names else None
    names = names if mark.names is None else _texts(mark.names)
    where = "%{text}" if names else "%{x}"
    trace: Json = {
        "x": _array(mark.x),
        "y": _array(mark.y),
        "mode": "+".join(modes),
        "line": _stroke(mark),
        "marker": marker
        | {"line": {"color": mark.colour, "width": 1.2 * (mark.marker in ("x", "plus") or mark.hollow)}},
        "text": names,
        "textposition": "top right",
        "hovertemplate": "%{y}" if panel.x.zone else where + (f": %{{y:{NUMBER}}}" if not panel.is_map else ""),
    }
    if panel.is_map and not names:
        trace |= {"hoverinfo": "skip", "hovertemplate": None}
    if mark.fill_opacity:
        trace |= {"fill": "toself", "fillcolor": _translucent(mark.colour, mark.fill_opacity), "hoveron": "points"}
    if mark.half_widths is not None:
        trace["error_y"] = {"array": _array(np.nan_to_num(mark.half_widths)), "color": mark.colour, "thickness": 1.2}
    return [trace]


def _corners(edges: Any, low: Any, high: Any) -> tuple[Any, Any]:
    """A closed outline for each unbroken stretch. plotly's own fill between two lines would bridge the gaps."""
    is_known = np.isfinite(low) & np.isfinite(high)
    at: list[int] = []
    y: list[float] = []
    for start, end in np.flatnonzero(np.diff(np.concatenate([[0], is_known, [0]]))).reshape(-1, 2).tolist():
        along = np.repeat(np.arange(start, end + 1), 2)[1:-1].tolist()
        at += [*along, *along[::-1], start]
        y += [*np.repeat(high[start:end], 2), *np.repeat(low[start:end], 2)[::-1], np.nan]
    return (edges if isinstance(edges, pd.DatetimeIndex) else floats(edges))[at], y


@_traces.register
def _steps(mark: Steps, panel: Panel) -> list[Json]:
    y = held(mark.y)
    x = mark.edges
    if np.isnan(y).any():  # a step that a gap follows needs a point at its end
        x = (x if isinstance(x, pd.DatetimeIndex) else floats(x)).repeat(2)[1:-1]
        y = np.repeat(y[:-1], 2)
    line = _stroke(mark) | {"shape": "hv"}
    return [{"x": _array(x), "y": _array(y), "mode": "lines", "line": line, "hovertemplate": "%{y}"}]


@_traces.register
def _band(mark: Band, panel: Panel) -> list[Json]:
    low = floats(mark.low)
    high = floats(mark.high)
    x, y = _corners(mark.edges, low, high)
    fill = {"fill": "toself", "fillcolor": _translucent(mark.colour, mark.opacity), "opacity": 1}
    area = {"x": _array(x), "y": _array(y), "mode": "none", "hoverinfo": "skip", **fill}
    starts = mark.edges[:-1] if panel.x.zone else (floats(mark.edges)[:-1] + floats(mark.edges)[1:]) / 2
    on_hover = {
        "x": _array(starts),
        "y": _array(high),
        "customdata": _array(low),
        "mode": "lines",
        "line": {"width": 0, "color": mark.colour},
        "hovertemplate": f"%{{customdata:{NUMBER}}} to %{{y}}",
    }
    return [area, on_hover]


@_traces.register
def _bars(mark: Bars, panel: Panel) -> list[Json]:
    across, along = "yx" if mark.horizontal else "xy"
    names = _names_at(getattr(panel, across), mark.places)
    trace = {
        "type": "bar",
        "orientation": "h" if mark.horizontal else "v",
        across: _array(mark.places),
        along: _array(mark.sizes),
        "base": np.broadcast_to(floats(mark.bases), len(mark.places)).tolist(),
        "width": mark.width,
        "marker": {"color": mark.colour},
        "hovertext": names,
        "customdata": _array(mark.sizes),
        "hovertemplate": "%{hovertext}: " * bool(names) + f"%{{customdata:{NUMBER}}}",
        "text": None if mark.texts is None else _texts(mark.texts),
        "textposition": "outside",
        "cliponaxis": False,
    }
    return [trace]


@_traces.register
def _cells(mark: Cells, panel: Panel) -> list[Json]:
    y_edges = floats(mark.y_edges)
    trace = {"type": "heatmap", "x": _array(mark.x_edges), "y": _array(y_edges), "z": _array(mark.values)}
    if names := _names_at(panel.y, (y_edges[:-1] + y_edges[1:]) / 2):  # plotly knows only those that are ticks
        trace["text"] = [[name] * (len(mark.x_edges) - 1) for name in names]
    hover = f"%{{x}}, {text(panel.y.label)} %{{{'text' if names else 'y'}}}: %{{z:{NUMBER}}}<extra></extra>"
    return [trace | {"hovertemplate": hover, "hoverongaps": False} | _coloured(mark.scale, "z")]


@_traces.register
def _dots(mark: Dots, panel: Panel) -> list[Json]:
    values = floats(mark.values)
    marker = {
        "size": PIXELS_PER_POINT * mark.marker_size,
        "color": _array(np.log10(values) if mark.scale.logarithmic else values),
        "line": {"color": GREY, "width": 0.5},
    }
    trace = {"x": _array(mark.x), "y": _array(mark.y), "customdata": _array(values), "text": _texts(mark.names)}
    hover = f"%{{text}}<br>%{{fullData.name}}: %{{customdata:{NUMBER}}}<extra></extra>"
    return [trace | {"mode": "markers", "marker": marker | _coloured(mark.scale, "c"), "hovertemplate": hover}]
