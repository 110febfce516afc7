"""The time axis of a run."""

from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from cosim.report.charts.layout import Axis, Panel
from cosim.report.charts.marks import Band, Mark, Steps, floats


class Clock:
    """It shows local time. A value is drawn flat across its step."""

    def __init__(self, times: Any, step_minutes: int, timezone: str) -> None:
        self.times = pd.DatetimeIndex(times)
        self.zone = ZoneInfo(timezone)
        step = pd.Timedelta(minutes=step_minutes)
        self.edges = self.times.append(self.times[-1:] + step).tz_convert(self.zone)
        self.middles = (self.times + step / 2).tz_convert(self.zone)
        self.axis = Axis(limits=(self.edges[0], self.edges[-1]), zone=self.zone)

    def label(self, time: pd.Timestamp) -> str:
        return f"{time.tz_convert(self.zone):%d %b %H:%M}"

    def line(self, values: Any, label: str, **style: Any) -> Steps:
        return Steps(self.edges, values, label=label, **style)

    def band(self, low: Any, high: Any, label: str, **style: Any) -> Band:
        low, high = np.broadcast_arrays(floats(low), floats(high))
        return Band(self.edges, low, high, label=label, **style)

    def panel(self, marks: list[Mark], y: Axis | str, title: str = "", **options: Any) -> Panel:
        return Panel(marks, self.axis, Axis(y) if isinstance(y, str) else y, title=title, **options)
