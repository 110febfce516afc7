"""What a panel can show. Positions are numbers, or times in the zone in which they are to be read."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from cosim.report.style import BLUE, SEQUENTIAL
from network.arrays import Floats

Dash = Literal["solid", "dashed", "dotted"]
Marker = Literal["", "circle", "square", "diamond", "triangle", "x", "plus"]


def floats(values: Any) -> Floats:
    return np.asarray(values, dtype=float)


def positions(values: Any) -> Any:
    return values if isinstance(values, pd.DatetimeIndex) else floats(values)


def held(values: Any) -> Floats:
    """With the last value once more, for the edge at which its step ends."""
    return np.append(floats(values), floats(values)[-1])


@dataclass(frozen=True)
class ColourScale:
    label: str  # without one, no colour bar is drawn
    low: float
    high: float
    colours: Sequence[str] = SEQUENTIAL
    logarithmic: bool = False

    def round_values(self) -> list[float]:
        """The ticks of a logarithmic scale."""
        decades = range(int(np.floor(np.log10(self.low))), int(np.ceil(np.log10(self.high))) + 1)
        values = [float(f"{digit}e{decade}") for decade in decades for digit in (1, 2, 5)]
        inside = [value for value in values if self.low <= value <= self.high]
        return inside if len(inside) > 1 else [float(f"{edge:.3g}") for edge in (1.005 * self.low, 0.995 * self.high)]


@dataclass(frozen=True, kw_only=True)
class Mark(ABC):
    label: str  # in the legend, on hover and in the data; marks with one label share an entry
    part: str = ""  # tells such marks apart on hover and in the data
    colour: str = BLUE
    opacity: float = 1.0
    in_legend: bool = True

    @property
    def series(self) -> str:
        return f"{self.label}, {self.part}" if self.part else self.label

    @abstractmethod
    def columns(self) -> dict[str, Any]:
        """Its data, as some of `x`, `y`, `y_low`, `y_high`, `value` and `name`."""


@dataclass(frozen=True)
class Line(Mark):
    """Points, joined unless `width` is 0. NaN leaves a gap."""

    x: Any
    y: Any
    _: KW_ONLY
    width: float = 1.4
    dash: Dash = "solid"
    marker: Marker = ""
    marker_size: float = 4.5
    hollow: bool = False
    fill_opacity: float = 0.0  # of the area that it encloses
    half_widths: Any = None  # of error bars
    names: Sequence[str] | None = None  # of the points, shown on hover
    shows_names: bool = False  # beside the points, too

    def columns(self) -> dict[str, Any]:
        y = floats(self.y)
        found = {"x": positions(self.x), "y": y, "name": None if self.names is None else list(self.names)}
        if self.half_widths is not None:
            found |= {"y_low": y - floats(self.half_widths), "y_high": y + floats(self.half_widths)}
        return found


def points(x: Any, y: Any, **style: Any) -> Line:
    style.setdefault("marker", "circle")
    return Line(x, y, width=0.0, **style)


def outline(corners: Any, **style: Any) -> Line:
    """A polygon whose corners are complex numbers."""
    closed = np.append(corners, corners[:1])
    return Line(closed.real, closed.imag, marker="circle" if len(corners) == 1 else "", **style)


def segments(ends: Any, **style: Any) -> Line:
    """Separate straight lines. `ends` is by segment, by end, and by x and y."""
    ends = floats(ends).reshape(-1, 2, 2)
    with_gaps = np.concatenate([ends, np.full((len(ends), 1, 2), np.nan)], axis=1).reshape(-1, 2)
    return Line(with_gaps[:, 0], with_gaps[:, 1], **style)


@dataclass(frozen=True)
class Steps(Mark):
    """Values that each hold from one edge to the next."""

    edges: Any
    y: Any
    _: KW_ONLY
    width: float = 1.4
    dash: Dash = "solid"

    def columns(self) -> dict[str, Any]:
        return {"x": positions(self.edges)[:-1], "y": floats(self.y)}


@dataclass(frozen=True)
class Band(Mark):
    """A range that holds from one edge to the next."""

    edges: Any
    low: Any
    high: Any

    def columns(self) -> dict[str, Any]:
        return {"x": positions(self.edges)[:-1], "y_low": floats(self.low), "y_high": floats(self.high)}


@dataclass(frozen=True)
class Bars(Mark):
    places: Any
    sizes: Any
    _: KW_ONLY
    bases: Any = 0.0
    width: float = 0.6
    horizontal: bool = False
    texts: Sequence[str] | None = None  # at the bars' ends

    def columns(self) -> dict[str, Any]:
        across, along = "yx" if self.horizontal else "xy"
        return {
            across: np.round(floats(self.places)),
            along: floats(self.sizes),
        }  # bars of a group stand around a place


@dataclass(frozen=True)
class Level(Mark):
    """A horizontal line across the panel."""

    y: float
    _: KW_ONLY
    width: float = 1.0
    dash: Dash = "solid"

    def columns(self) -> dict[str, Any]:
        return {"y": [self.y]}


@dataclass(frozen=True)
class Spans(Mark):
    """Stretches of the x axis, shaded from the bottom of the panel up to a share of its height."""

    edges: Any
    shaded: Any
    _: KW_ONLY
    height: float = 1.0

    def columns(self) -> dict[str, Any]:
        return {"x": positions(self.edges)[:-1], "value": floats(self.shaded)}


@dataclass(frozen=True)
class Cells(Mark):
    """A table of values as colours, with rows along y. A missing value has the mark's own colour."""

    x_edges: Any
    y_edges: Any
    values: Any
    scale: ColourScale

    def columns(self) -> dict[str, Any]:
        x = positions(self.x_edges)
        x = x[:-1] if isinstance(x, pd.DatetimeIndex) else (x[:-1] + x[1:]) / 2
        y = (floats(self.y_edges)[:-1] + floats(self.y_edges)[1:]) / 2
        return {
            "x": x[np.tile(np.arange(len(x)), len(y))],
            "y": np.repeat(y, len(x)),
            "value": floats(self.values).ravel(),
        }


def edges_around(centres: Any) -> Floats:
    centres = floats(centres)
    if len(centres) == 1:
        return centres[0] + np.array([-0.5, 0.5])
    inner = (centres[:-1] + centres[1:]) / 2
    return np.concatenate([[2 * centres[0] - inner[0]], inner, [2 * centres[-1] - inner[-1]]])


@dataclass(frozen=True)
class Dots(Mark):
    """Points that are coloured by a value."""

    x: Any
    y: Any
    values: Any
    scale: ColourScale
    _: KW_ONLY
    marker_size: float
    names: Sequence[str]

    def columns(self) -> dict[str, Any]:
        return {"x": floats(self.x), "y": floats(self.y), "value": floats(self.values), "name": list(self.names)}
