"""Panels with their axes, and the chart that they form."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from cosim.report.charts.marks import Mark
from network.errors import InputError

WIDTH_INCHES = 10.0  # of a printed figure, unless its user chooses another
MOST_TICKS = 12
MOST_NAMED_DOTS = 20  # of a printed map
LONGEST_TICK = 28  # characters
DAYS_WITH_HOURS = 16  # a longer axis of time shows days alone
DATA_COLUMNS = ("panel", "series", "name", "x_label", "x", "y_label", "y", "y_low", "y_high", "value")


@dataclass(frozen=True)
class Axis:
    label: str = ""
    _: KW_ONLY
    limits: tuple[Any, Any] = (None, None)  # None follows the data
    names: Mapping[float, str] | None = None  # of the places, which then stand for their numbers
    most_ticks: int | None = None  # among those names
    reverse: bool = False
    integer: bool = False
    zone: ZoneInfo | None = None  # makes it an axis of time

    @classmethod
    def of_names(cls, names: Sequence[Any], label: str = "", **options: Any) -> "Axis":
        """For things that stand at 0, 1, 2 and so on."""
        options.setdefault("limits", (-0.6, len(names) - 0.4))
        return cls(label, names=dict(enumerate(map(str, names))), **options)

    def ticks(self) -> dict[float, str]:
        names = list((self.names or {}).items())
        shown = names[:: -(-len(names) // self.most_ticks)] if self.most_ticks else names
        return {at: name if len(name) <= LONGEST_TICK else f"{name[:12]}…{name[-15:]}" for at, name in shown}

    @property
    def days(self) -> float:
        return (self.limits[1] - self.limits[0]) / pd.Timedelta(days=1)


@dataclass(frozen=True)
class Panel:
    marks: Sequence[Mark]  # the first lies at the bottom
    x: Axis = Axis()
    y: Axis = Axis()
    _: KW_ONLY
    title: str = ""
    width: float = 1.0  # against the others of its row
    equal_scales: bool = False
    is_map: bool = False  # has no axes

    def data(self) -> Iterator[pd.DataFrame]:
        for mark in self.marks:
            rows = pd.DataFrame(mark.columns())
            rows = rows.dropna(how="all", subset=rows.columns.intersection(["y", "y_low", "y_high", "value"]))
            for name, axis in (("x", self.x), ("y", self.y)):
                if axis.names and name in rows:
                    rows[name] = rows[name].round().map(axis.names).fillna(rows[name])
            x_label = self.x.label or "Start of the step" * bool(self.x.zone)
            yield rows.assign(
                panel=self.title or self.y.label, series=mark.series, x_label=x_label, y_label=self.y.label
            )


@dataclass(frozen=True)
class Chart:
    rows: Sequence[Sequence[Panel]]
    row_inches: float | Sequence[float] = 3.0

    @classmethod
    def stacked(cls, panels: Sequence[Panel], row_inches: float | Sequence[float] = 2.4) -> "Chart":
        return cls([[panel] for panel in panels], row_inches)

    @classmethod
    def wrapped(cls, panels: Sequence[Panel], columns: int, row_inches: float = 3.0) -> "Chart":
        return cls([panels[k : k + columns] for k in range(0, len(panels), columns)], row_inches)

    @property
    def panels(self) -> list[Panel]:
        return [panel for row in self.rows for panel in row]

    @property
    def heights(self) -> list[float]:
        return np.broadcast_to(self.row_inches, len(self.rows)).tolist()

    def legend(self) -> dict[str, Mark]:
        entries: dict[str, Mark] = {}
        for mark in (mark for panel in self.panels for mark in panel.marks if mark.in_legend):
            entries.setdefault(mark.label, mark)
        return entries

    def data(self) -> pd.DataFrame:
        """A row for each point that is drawn."""
        parts = [rows.astype(object) for panel in self.panels for rows in panel.data() if len(rows)]
        table = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()
        return table.reindex(columns=DATA_COLUMNS)


def checked_width(inches: float | None) -> float:
    if inches is not None and not 2 <= inches <= 40:
        raise InputError(f"width: {inches} is not between 2 and 40. Give it in inches, such as 3.5 for a column.")
    return inches or WIDTH_INCHES


def extent(panels: Sequence[Panel], axis: str = "y") -> tuple[float, float]:
    """The least and the greatest value that the panels show, or two zeros."""
    columns = [mark.columns() for panel in panels for mark in panel.marks]
    parts = [own[name] for own in columns for name in (axis, f"{axis}_low", f"{axis}_high") if name in own]
    values = np.concatenate([[], *parts])
    values = values[np.isfinite(values)]
    return (float(values.min()), float(values.max())) if len(values) else (0.0, 0.0)


def on_one_scale(panels: Sequence[Panel], axis: str = "y", with_zero: bool = False) -> list[Panel]:
    """The same panels with the same limits, so that the eye can compare them."""
    low, high = extent(panels, axis)
    if with_zero:
        low = min(low, 0.0)
        high = max(high, 0.0)
    margin = 0.05 * (high - low) or 0.05 * abs(high) or 1.0
    limits = (low if with_zero and low == 0 else low - margin, high + margin)
    return [replace(panel, **{axis: replace(getattr(panel, axis), limits=limits)}) for panel in panels]
