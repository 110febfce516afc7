"""The steps of a run, and series over them. A value is the mean over its step, so energy is kept."""

from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from functools import cached_property
from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from network.arrays import Floats, Ints
from network.errors import InputError, suggest
from scenarios.inputs import Inputs
from scenarios.schema import Time
from scenarios.series_file import FileSeries, SeriesFile, WideSeries, step_means

# Our own stylised days, hour by hour, with a peak of 1. They are illustrations, not measurements.
# fmt: off
SHAPES = {
    "constant": [1.0],
    "residential": [.42, .36, .33, .32, .33, .38, .50, .60, .58, .52, .48, .47,
                    .48, .46, .45, .48, .58, .76, .93, 1.0, .96, .84, .68, .52],
    "commercial": [.30, .29, .29, .29, .30, .34, .45, .68, .88, .97, 1.0, 1.0,
                   .95, .94, .93, .88, .78, .64, .50, .42, .38, .35, .33, .31],
    "pv": [.00, .00, .00, .00, .00, .02, .12, .31, .53, .73, .89, .98,
           1.0, .96, .85, .68, .47, .25, .08, .01, .00, .00, .00, .00],
    "wind": [.82, .90, 1.0, .95, .86, .78, .66, .55, .47, .44, .48, .55,
             .58, .52, .43, .35, .28, .22, .18, .20, .29, .42, .58, .72],
}
# fmt: on


@dataclass(frozen=True)
class Timeline:
    start: pd.Timestamp  # in UTC
    steps: int
    step_minutes: int
    timezone: str  # the name, for files and messages
    inputs: Inputs = field(default_factory=Inputs)  # where series come from

    @classmethod
    def of(cls, time: Time, inputs: Inputs | None = None) -> "Timeline":
        start = time.start if time.start.tzinfo else time.start.replace(tzinfo=ZoneInfo(time.timezone))
        if start.utcoffset() != start.replace(fold=1).utcoffset():
            raise InputError(
                f"time.start: {time.start:%Y-%m-%d %H:%M} is skipped or repeated by a clock change in {time.timezone}. "
                f'Add the offset that you mean, as in "{time.start:%Y-%m-%dT%H:%M}+01:00".'
            )
        if time.steps * time.step_minutes > 10 * 366 * 1440:
            raise InputError("time.steps: the run is longer than ten years. Shorten it.")
        return cls(
            start=pd.Timestamp(start.astimezone(UTC)),
            steps=time.steps,
            step_minutes=time.step_minutes,
            timezone=time.timezone,
            inputs=inputs or Inputs(),
        )

    @property
    def zone(self) -> ZoneInfo:
        """What pandas must be given. It would look a name up in pytz, which has no summer time after 2037."""
        return ZoneInfo(self.timezone)

    @property
    def hours(self) -> float:
        return self.step_minutes / 60

    @cached_property
    def edges(self) -> pd.DatetimeIndex:
        """The start of every step, and the end of the last."""
        return pd.date_range(self.start, periods=self.steps + 1, freq=f"{self.step_minutes}min")

    @cached_property
    def hour_of_day(self) -> list[float]:
        local = self.edges[:-1].tz_convert(self.zone)
        return (local.hour + local.minute / 60).tolist()

    @cached_property
    def _minute_of_day(self) -> Ints:
        """On the local clock, for every minute of the run."""
        minutes = pd.date_range(self.start, self.edges[-1], freq="min", inclusive="left")
        local = minutes.tz_convert(self.zone).tz_localize(None)
        return (local.hour * 60 + local.minute).to_numpy()

    def when_clock_shows(self, local: datetime) -> pd.Timestamp:
        """In UTC. A repeated time is the first of the two, and a skipped one moves forward with the clock."""
        return pd.Timestamp(local.replace(tzinfo=self.zone).astimezone(UTC))

    def midnights(self, hour: float) -> list[float]:
        """The start of each local day, from the one before the run, in hours from the run's start.

        It is counted back from `hour` on that day's clock, so that a habit keeps its hour when the clock changes.
        """
        first, last = (self.edges[k].tz_convert(self.zone).date() for k in (0, -1))
        days = pd.date_range(first - timedelta(days=1), last).to_pydatetime()
        since = timedelta(hours=hour)
        return [(self.when_clock_shows(day + since) - since - self.start) / timedelta(hours=1) for day in days]

    def _local(self, spec: SeriesFile) -> SeriesFile:
        """Stamps without a zone are the scenario's local time, unless the file or `spec` says otherwise."""
        return spec.model_copy(update={"timezone": spec.timezone or self.timezone})

    def read(self, spec: SeriesFile) -> FileSeries:
        return self.inputs.series(self._local(spec))

    def read_wide(self, spec: SeriesFile, unit: Literal["MW", "Mvar", "pu"]) -> WideSeries:
        return self.inputs.wide(self._local(spec), unit)

    def factors(self, profile: str | list[float] | SeriesFile) -> Floats:
        """A profile's value for each step. A file's values are taken as they stand."""
        if isinstance(profile, SeriesFile):
            return self.read(profile).over(self.edges)
        return self.daily(profile)

    def celsius(self, stated: str | list[float] | SeriesFile) -> Floats:
        """An outdoor temperature for each step."""
        return self.read(stated).in_celsius().over(self.edges) if isinstance(stated, SeriesFile) else self.daily(stated)

    def daily(self, profile: str | list[float]) -> Floats:
        """A named shape, joined smoothly, or values that each hold for an equal part of the local day."""
        minute = self._minute_of_day
        if not isinstance(profile, str):
            values = np.array(profile, dtype=float)[minute * len(profile) // 1440]
        elif shape := SHAPES.get(profile):
            values = np.interp(minute + 0.5, (np.arange(len(shape)) + 0.5) * 1440 / len(shape), shape, period=1440)
        else:
            raise InputError(f"there is no shape '{profile}'. {suggest(profile, SHAPES)}")
        return values.reshape(self.steps, self.step_minutes).mean(axis=1)

    def resample(self, table: pd.DataFrame) -> Floats:
        """Steps by columns, from a table of equal intervals that is indexed by their starts."""
        interval = table.index[1] - table.index[0]
        position = ((self.edges - table.index[0]) / interval).to_numpy()
        if position[0] < 0 or position[-1] > len(table):
            first, end, start, stop = (
                f"{time.tz_convert(self.zone):%Y-%m-%d %H:%M}"
                for time in (table.index[0], table.index[-1] + interval, self.edges[0], self.edges[-1])
            )
            key = "time.steps" if 0 <= position[0] < len(table) else "time.start"
            raise InputError(
                f"{key}: the run lasts from {start} to {stop}, but the grid's profiles cover {first} to {end}. "
                f'Choose a time.start and time.steps inside that, such as "{first.replace(" ", "T")}".'
            )
        return step_means(table.to_numpy(), position)
