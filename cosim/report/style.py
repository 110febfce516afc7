"""The look that all figures share. Colours are Okabe and Ito's, which colour-blind readers can tell apart."""

import base64
import io
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import cycle
from typing import Any
from zoneinfo import ZoneInfo

import matplotlib as mpl
import matplotlib.dates as dates
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

BLUE = "#0072b2"
ORANGE = "#e69f00"
GREEN = "#009e73"
RED = "#d55e00"
SKY = "#56b4e9"
PINK = "#cc79a7"
YELLOW = "#f0e442"
GREY = "#8a929c"
INK = "#1d2630"
PALETTE = (BLUE, ORANGE, GREEN, PINK, SKY, RED, YELLOW, INK)
LIMIT: dict[str, Any] = {"color": RED, "linestyle": (0, (5, 3)), "linewidth": 1.1}
WIDTH_INCHES = 10.0
MOST_VECTOR_BUSES = 2000  # more are drawn as pixels, for as shapes each adds a kilobyte to the page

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
    "grid.color": "#e8ebee",
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "text.parse_math": False,  # users' names may hold dollar signs
    "svg.hashsalt": "flexcosim",
}


@contextmanager
def house_style() -> Iterator[None]:
    with mpl.rc_context(_SETTINGS):
        yield


def colours_of(names: Iterable[str]) -> dict[str, str]:
    return dict(zip(names, cycle(PALETTE), strict=False))


def panels(rows: int = 1, columns: int = 1, height: float = 3.2, **options: Any) -> tuple[Figure, Any]:
    """A figure outside pyplot, which would need a backend and keep the figure alive."""
    figure = Figure(figsize=(WIDTH_INCHES, height), layout="constrained")
    return figure, figure.subplots(rows, columns, **options)


def legend_below(figure: Figure, columns: int = 6) -> None:
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    if entries:
        place: Any = "outside lower center"
        figure.legend(entries.values(), entries.keys(), loc=place, ncols=min(columns, len(entries)))


def as_data_uri(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", dpi=160, metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


class Clock:
    """The time axis of a run, in local time. A value is drawn flat across its step."""

    def __init__(self, times: pd.Series, step_minutes: int, timezone: str) -> None:
        self.times = pd.DatetimeIndex(times)
        self.zone = ZoneInfo(timezone)
        starts = dates.date2num(self.times.tz_convert(None).to_numpy())
        self.edges = np.append(starts, starts[-1] + step_minutes / 1440)

    def label(self, time: pd.Timestamp) -> str:
        return f"{time.tz_convert(self.zone):%d %b %H:%M}"

    def line(self, axes: Any, values: Any, **style: Any) -> None:
        axes.plot(self.edges, _held(values), drawstyle="steps-post", **style)

    def band(self, axes: Any, low: Any, high: Any, **style: Any) -> None:
        axes.fill_between(self.edges, _held(low), _held(high), step="post", linewidth=0, **style)

    def mark(self, axes: Any, ticks: int = 9) -> None:
        locator = dates.AutoDateLocator(tz=self.zone, minticks=2, maxticks=ticks)
        axes.xaxis.set_major_locator(locator)
        formats = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%H:%M"]
        zero_formats = ["%Y", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"]
        axes.xaxis.set_major_formatter(
            dates.ConciseDateFormatter(locator, self.zone, formats, zero_formats=zero_formats, show_offset=False)
        )
        axes.set_xlim(self.edges[0], self.edges[-1])


def _held(values: Any) -> np.ndarray:
    values = np.asarray(values, dtype=float)
    return np.append(values, values[-1])
