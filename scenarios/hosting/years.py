"""Random years, each a few days that stand for their seasons: drawn around forecasts, or from the user's series."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd

from network.arrays import Complexes, Floats, Ints
from network.errors import InputError
from network.hosting import weather
from network.model import GridModel
from network.units import weather_of
from scenarios.baselines import Baselines
from scenarios.schema import Profiles
from scenarios.schema.hosting import Hosting
from scenarios.series import Timeline

KINDS = ("wind", "pv")


@dataclass(frozen=True)
class Year:
    """Arrays run by period. Each season has one day."""

    unit_power: Complexes
    weather: dict[str, Floats]  # the output of a new generator, by its kind
    days: Sequence[dict[str, Any]]  # for each season, the scenario keys that play its day


class Years(Protocol):
    seasons: Sequence[str]

    def draw(self, count: int, rng: np.random.Generator) -> Any:
        """That many samples, in a form that is small."""

    def features(self, samples: Any, kinds: Sequence[str]) -> Floats:
        """By sample: the random vector (23), on which the reduction measures distances."""

    def year(self, sample: Any) -> Year: ...


def coarse(hourly: Any, step_hours: int) -> Any:
    """Means over `step_hours` along the first axis."""
    return hourly.reshape(-1, step_hours, *hourly.shape[1:]).mean(axis=1)


def unit_kinds(grid: GridModel, added: Mapping[str, Floats]) -> np.ndarray:
    """For each of the grid's own units "load", "wind" or "pv", and "" for all others."""
    kinds = [
        ""
        if unit in added
        else "load"
        if element == "load"
        else element == "sgen" and weather_of(grid.net.sgen.type[index])
        for unit, element, index in zip(grid.units.index, grid.units.element, grid.units["index"], strict=True)
    ]
    return np.array([kind or "" for kind in kinds])


class SeasonalYears:
    """The paper's: each period is drawn on its own. A sample holds wind, PV and the three load levels."""

    seasons: Sequence[str] = weather.SEASONS

    def __init__(self, spec: Hosting, grid: GridModel, kinds: np.ndarray, first_day: Baselines) -> None:
        self._spec = spec
        self._kinds = kinds
        self._stored = grid.stored_power()
        self._others = coarse(np.tile(first_day.forecasts(), (len(self.seasons), 1)), spec.step_hours)
        nodes = grid.units.node.to_numpy()
        a = grid.admittances
        shares = np.array([a.impedance_share[nodes], a.current_share[nodes]])
        self._shares = np.vstack([shares, 1 + 1j - shares.sum(axis=0)])

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        spec = self._spec
        load, speed, sky, clearness = (
            coarse(np.array(hourly), spec.step_hours)
            for hourly in (
                spec.load_levels or weather.LOAD_LEVELS,
                spec.wind_speeds_m_per_s or weather.WIND_SPEEDS,
                weather.CLEAR_SKY,
                weather.CLEARNESS,
            )
        )
        wind = weather.turbine_output(weather.wind_speeds(speed, count, rng))
        pv = weather.pv_output(sky, clearness, count, rng)
        return np.dstack([wind, pv, weather.load_levels(load, spec.load_error_percent / 100, count, rng)])

    def features(self, samples: Floats, kinds: Sequence[str]) -> Floats:
        matters = [kind in kinds or kind in self._kinds for kind in KINDS] + [True] * 3
        return samples[..., matters].reshape(len(samples), -1)

    def year(self, sample: Floats) -> Year:
        output = dict(zip(KINDS, sample.T, strict=False))
        levels = sample[:, len(KINDS) :] @ self._shares
        power = np.where(
            self._kinds == "load", levels.real * self._stored.real + 1j * levels.imag * self._stored.imag, self._others
        )
        for kind, values in output.items():
            power[:, self._kinds == kind] = np.outer(values, self._stored[self._kinds == kind])
        profiles = output | {"load": sample[:, len(KINDS) :].mean(axis=1)}
        by_day = {name: values.round(4).reshape(len(self.seasons), -1).tolist() for name, values in profiles.items()}
        days = [{"profiles": {name: rows[k] for name, rows in by_day.items()}} for k in range(len(self.seasons))]
        return Year(power, output, days)


class SeriesYears:
    """A sample is the first hour of one real day for each season that the scenario's time covers."""

    def __init__(
        self, spec: Hosting, grid: GridModel, timeline: Timeline, baselines: Baselines, output: Mapping[str, Floats]
    ) -> None:
        self._spec = spec
        self._baselines = baselines
        self._output = output
        self._local = local = timeline.edges.tz_convert(timeline.zone)
        midnights = np.flatnonzero((local.hour == 0) & (local.minute == 0))
        whole = midnights[:-1][np.diff(midnights) == 24]  # not the days of a clock change
        if not len(whole):
            raise InputError("time.steps: hosting draws whole days from the run's time, which holds none. Lengthen it.")
        season = local[whole].month % 12 // 3
        self._days = {name: whole[season == k] for k, name in enumerate(weather.SEASONS) if (season == k).any()}
        self.seasons: Sequence[str] = list(self._days)
        self.day_count = len(whole)
        is_load = (grid.units.element == "load").to_numpy()
        parts = np.array([is_load, ~is_load]) * grid.unit_sign
        totals = np.array([parts @ baselines.at(hour).real for hour in range(timeline.steps)])
        self._levels = totals / (np.abs(totals).max() or 1.0)

    def draw(self, count: int, rng: np.random.Generator) -> Ints:
        return np.column_stack([rng.choice(days, count) for days in self._days.values()])

    def features(self, samples: Ints, kinds: Sequence[str]) -> Floats:
        by_hour = np.column_stack([self._levels, *(self._output[kind] for kind in KINDS if kind in kinds)])
        return by_hour[samples[..., None] + np.arange(24)].reshape(len(samples), -1)

    def year(self, sample: Ints) -> Year:
        hours = (sample[:, None] + np.arange(24)).ravel()
        step = self._spec.step_hours
        power = coarse(np.array([self._baselines.at(hour) for hour in hours]), step)
        days = [{"start": f"{self._local[first]:%Y-%m-%dT%H:%M}"} for first in sample]
        return Year(power, {kind: coarse(values[hours], step) for kind, values in self._output.items()}, days)


def series_output(
    kind: str,
    profiles: Profiles,
    grid: GridModel,
    kinds: np.ndarray,
    timeline: Timeline,
    own: pd.DataFrame | None,
    baselines: Baselines,
) -> Floats:
    """What a new generator of this kind yields for each MW: the scenario's profile, or the mean of the grid's own units."""
    if (profile := getattr(profiles, kind)) != "own":
        values = timeline.factors(profile)
    elif own is not None and (stored := grid.stored_power().real[kinds == kind].sum()):
        values = np.array([baselines.at(hour).real[kinds == kind].sum() for hour in range(timeline.steps)]) / stored
    else:
        raise InputError(
            f'profiles.{kind}: the grid has no {kind} series of its own. Give one, as in {{ file = "{kind}.csv" }}.'
        )
    if values.min() < -1e-3 or values.max() > 1 + 1e-3:
        raise InputError(f"profiles.{kind}: its values are factors on a generator's size. Keep them between 0 and 1.")
    return np.clip(values, 0.0, 1.0)
