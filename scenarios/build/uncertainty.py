"""Build a scenario's forecast errors."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from network.errors import InputError, shorten
from network.model import GridModel
from network.uncertainty.distributions import Empirical, ErrorDistribution, Parametric, SunnyOrCloudy
from network.uncertainty.errors import ErrorGroup, Uncertainty, check_correlation
from network.units import weather_of
from scenarios.schema.errors import Errors, ErrorSpec
from scenarios.series import Timeline
from scenarios.series_file import FileSeries

SEASON_DAYS = 15
LEAST_SAMPLES = 20
LEAST_FORECAST = 0.05  # of the largest; relative errors of smaller forecasts say little and are huge


def units_of(grid: GridModel, name: str) -> list[str]:
    units = grid.units
    if name in ("load", "delivery"):
        return list(units.index[units.element == "load"])
    sgens = units[units.element == "sgen"]
    return [unit for unit, index in sgens["index"].items() if weather_of(grid.net.sgen["type"][index]) == name]


def build_uncertainty(
    errors: Errors,
    grid: GridModel,
    timeline: Timeline,
    flexible: Collection[str],
    firm: Collection[str],
    scale_awards: tuple[str, ...],
) -> Uncertainty | None:
    """Errors of delivery are for the `flexible` units among the loads. The `firm` units have no errors."""
    groups = {}
    for name in ("pv", "wind", "load", "delivery"):
        if (spec := getattr(errors, name)) is not None:
            units = [unit for unit in units_of(grid, name) if name != "delivery" or unit in flexible]
            units = [unit for unit in units if unit not in firm]
            try:
                groups[name] = build_group(name, spec, units, timeline)
            except InputError as fault:
                raise InputError(f"uncertainty.{name}{fault}") from fault
    if not groups:
        return None
    ceiling_mw = np.full(len(grid.units), np.inf)
    sgens = (grid.units.element == "sgen").to_numpy()
    ratings = grid.net.sgen.sn_mva[grid.units["index"][sgens]].astype(float)
    ceiling_mw[sgens] = ratings.where(ratings > 0, np.inf)
    positions = {name: np.array([grid.unit_position[unit] for unit in group.units]) for name, group in groups.items()}
    return Uncertainty(groups, positions, ceiling_mw, scale_awards)


def build_group(name: str, spec: ErrorSpec, units: Sequence[str], timeline: Timeline) -> ErrorGroup:
    """Its messages continue the key of the group, so they start with a colon or with a key of their own."""
    if not units:
        hint = (
            "An sgen is PV or wind if its `type` starts with that word."
            if name in ("pv", "wind")
            else "Remove this table."
        )
        raise InputError(f": there is no {'flexible load' if name == 'delivery' else name} in this grid. {hint}")
    scale = np.array(spec.std_percent) / max(*spec.std_percent, 1e-9) if isinstance(spec.std_percent, list) else 1.0
    if np.size(scale) != len(units) and np.ndim(scale):
        raise InputError(f".std_percent: give one number, or one for each of {shorten(units, 8)}.")
    correlation = spec.correlation
    try:
        matrix = check_correlation(correlation, units) if isinstance(correlation, list) else correlation
    except InputError as fault:
        raise InputError(f".correlation: {fault}") from fault
    try:
        distributions = _distributions(spec, timeline)
    except InputError as fault:
        raise InputError(f".history: {fault}") from fault
    return ErrorGroup(name, tuple(units), distributions, matrix, spec.autocorrelation, scale)


def _distributions(spec: ErrorSpec, timeline: Timeline) -> list[ErrorDistribution]:
    edges = timeline.edges
    if spec.history is None:
        law: ErrorDistribution = Parametric(spec.distribution, float(np.max(spec.std_percent or 0.0)) / 100, spec.shape)
        if cloudy := spec.cloudy:
            overcast = Parametric(spec.distribution, cloudy.std_percent / 100, spec.shape, cloudy.mean_percent / 100)
            law = SunnyOrCloudy(law, overcast, cloudy.probability)
        return [law] * timeline.steps
    actual = timeline.read(spec.history)
    if spec.forecast_column is None:
        return _seasonal_distributions(actual, edges[:-1] + (edges[1] - edges[0]) / 2, actual.source)
    forecast = timeline.read(spec.history.model_copy(update={"column": spec.forecast_column})).values
    errors = (actual.values / forecast.where(forecast > LEAST_FORECAST * forecast.max()) - 1).dropna().to_numpy()
    if len(errors) < LEAST_SAMPLES:
        raise InputError(f"{actual.source} has {len(errors)} usable forecasts. Give at least {LEAST_SAMPLES}.")
    return [Empirical(errors)] * (len(edges) - 1)


def _seasonal_distributions(history: FileSeries, times: pd.DatetimeIndex, file: str) -> list[ErrorDistribution]:
    """Without forecasts, the error is the deviation from the mean of the same time of day in the same season."""
    values = history.values.dropna()
    first = history.values.index[0]
    by_clock: Mapping[pd.Timedelta, pd.Series] = dict(list(values.groupby(values.index - values.index.normalize())))
    distributions: list[ErrorDistribution] = []
    for start in first + (times - first) // history.interval * history.interval:
        same_time = by_clock.get(start - start.normalize(), values[:0])
        apart = np.abs(same_time.index.dayofyear - start.dayofyear)
        samples = same_time[np.minimum(apart, 366 - apart) <= SEASON_DAYS].to_numpy()
        if len(samples) < LEAST_SAMPLES:
            raise InputError(
                f"{file} has {len(samples)} values for {start:%H:%M} UTC within {SEASON_DAYS} days of {start:%d %B}, "
                f"and {LEAST_SAMPLES} are needed. Give a longer history, or a distribution."
            )
        distributions.append(Empirical(samples / samples.mean() - 1 if samples.mean() > 0 else 0 * samples))
    return distributions
