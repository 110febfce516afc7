"""Relative forecast errors of groups of units. What really happens is the forecast times (1 + error)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from network.arrays import Floats, Ints
from network.errors import InputError
from network.uncertainty.distributions import ErrorDistribution
from network.uncertainty.streams import stream


@dataclass(frozen=True)
class ErrorGroup:
    """Units whose errors share a law. They are correlated, with each other and over time, by a Gaussian copula."""

    name: str
    units: tuple[str, ...]
    distributions: Sequence[ErrorDistribution]  # by step
    correlation: float | Floats = 0.0  # between any two units, or a matrix over them
    autocorrelation: float = 0.0  # between one step and the next
    scale: float | Floats = 1.0  # of each unit's error

    @cached_property
    def loadings(self) -> Floats:
        """L of z = w @ L, for independent normal w: a common draw first, then one for each unit."""
        count = len(self.units)
        if np.ndim(self.correlation) == 0:
            return np.vstack([np.full(count, np.sqrt(self.correlation)), np.sqrt(1 - self.correlation) * np.eye(count)])
        values, vectors = np.linalg.eigh(self.correlation)
        return np.vstack([np.zeros(count), (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T])

    def _mixed(self, independent: Floats) -> Floats:
        if np.ndim(self.correlation):
            return independent @ self.loadings
        return np.sqrt(self.correlation) * independent[:, :1] + np.sqrt(1 - self.correlation) * independent[:, 1:]

    def draw(self, law: ErrorDistribution, count: int, rng: np.random.Generator) -> Floats:
        """Fresh errors, `count` by units."""
        z = self._mixed(rng.standard_normal((count, 1 + len(self.units))))
        return self.scale * law.given_sky(z, rng.standard_normal((count, 1)))

    def trajectory(self, seed: int) -> Floats:
        """The errors of a run, steps by units. Each unit has its own stream, so adding one leaves the others alone."""
        names = (self.name, *(f"{self.name}/{unit}" for unit in self.units))
        z = self._mixed(
            np.column_stack([stream(seed, name).standard_normal(len(self.distributions)) for name in names])
        )
        z = np.column_stack([stream(seed, f"{self.name} sky").standard_normal(len(z)), z])
        for step in range(1, len(z)):
            z[step] = self.autocorrelation * z[step - 1] + np.sqrt(1 - self.autocorrelation**2) * z[step]
        return self.scale * np.array(
            [law.given_sky(row[1:], row[:1]) for law, row in zip(self.distributions, z, strict=True)]
        )


def check_correlation(matrix: list[list[float]], units: Sequence[str]) -> Floats:
    count = len(units)
    if len(matrix) != count or any(len(row) != count for row in matrix):
        raise InputError(
            f"it must be {count} by {count}, with a row for each of {', '.join(units[:8])}{' ...' * (count > 8)}."
        )
    correlation = np.array(matrix, dtype=float)
    if not np.allclose(correlation, correlation.T) or not np.allclose(correlation.diagonal(), 1):
        raise InputError("it must be symmetric, with 1 on its diagonal.")
    if (least := np.linalg.eigvalsh(correlation)[0]) < -1e-9:
        raise InputError(
            f"it is not positive semidefinite (it has the eigenvalue {least:.3g}), so no errors have this covariance. "
            "Move its off-diagonal values towards 0."
        )
    return correlation


@dataclass(frozen=True)
class Uncertainty:
    """The error groups of a grid's units, by name: "pv", "wind" and "load" err in power, "delivery" in its awards."""

    groups: dict[str, ErrorGroup]
    positions: dict[str, Ints]  # of each group's units among the grid's
    ceiling_mw: Floats  # by unit: the rating that no error can lift it above
    scales_awards: tuple[str, ...] = ()  # groups whose units follow a share of the weather, so that awards err with it

    def factors(self, errors: Floats, forecast_mw: Floats, name: str) -> Floats:
        """1 + error for a group's units, kept so that their power stays between zero and their ratings."""
        size_mw = np.abs(forecast_mw[..., self.positions[name]])
        most = np.maximum(self.ceiling_mw[self.positions[name]] / np.maximum(size_mw, 1e-12), 1.0)
        return np.clip(1 + errors, 0.0, np.inf if name == "delivery" else most)

    def fresh_factors(self, name: str, step: int, forecast_mw: Floats, count: int, rng: np.random.Generator) -> Floats:
        group = self.groups[name]
        return self.factors(group.draw(group.distributions[step], count, rng), forecast_mw, name)
