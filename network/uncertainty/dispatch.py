"""One step's dispatch under forecast errors: what may really flow, and how often that breaks a limit."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from network.arrays import Complexes, Floats
from network.limits import TOLERANCE
from network.model import GridModel
from network.powerflow.batch import BatchPowerFlow
from network.uncertainty.errors import Uncertainty

VALUES_AT_ONCE = 500_000  # bounds the memory of a batch of draws


@dataclass(frozen=True)
class AffinePolicy:
    """Each unit is asked for its award less its share of Omega: the sum of all errors, counted from their mean."""

    share: Floats  # by unit
    mean_error_mw: float
    plants: dict[str, tuple[float, float]]  # the least and most MW of the units whose award is their whole output


@dataclass(frozen=True)
class UncertainDispatch:
    """Arrays are over the grid's units, and powers are injections. It mirrors what the devices do, for many draws."""

    grid: GridModel
    uncertainty: Uncertainty
    step: int
    profile: Complexes  # the part of the baseline that errs
    baseline: Complexes
    award: Complexes
    down: Complexes  # how far each unit can move at its forecast, in P and Q
    up: Complexes
    radius: Floats
    q_per_p: Floats  # NaN without a power factor limit
    policy: AffinePolicy | None = None

    def under(self, policy: AffinePolicy) -> "UncertainDispatch":
        """Its plants give what they are asked within their range, whatever was forecast for them."""
        plants = self._plants(policy)
        baseline = self.baseline.copy()
        down = self.down.copy()
        up = self.up.copy()
        baseline[plants] = 0.0
        down[plants] = [-least_mw for least_mw, _ in policy.plants.values()]
        up[plants] = [most_mw for _, most_mw in policy.plants.values()]
        return replace(self, baseline=baseline, down=down, up=up, policy=policy)

    def _plants(self, policy: AffinePolicy) -> list[int]:
        return [self.grid.unit_position[unit] for unit in policy.plants]

    def _nodal(self, injections: Complexes) -> Complexes:
        return self.grid.injection(self.grid.unit_sign * injections)

    @property
    def expected(self) -> Complexes:
        return self._nodal(self.baseline + self.award)

    def sample(self, count: int, rng: np.random.Generator) -> Complexes:
        """Nodal injections for `count` fresh draws."""
        return self.grid.injection(self._unit_powers(count, rng))

    def _unit_powers(self, count: int, rng: np.random.Generator) -> Complexes:
        uncertainty = self.uncertainty
        factor, response = np.ones((2, count, len(self.profile)))
        for name, units in uncertainty.positions.items():
            drawn = uncertainty.fresh_factors(name, self.step, self.profile.real, count, rng)
            if name != "delivery":
                factor[:, units] = drawn
            if name == "delivery" or name in uncertainty.scales_awards:
                response[:, units] = drawn
        if policy := self.policy:
            factor[:, self._plants(policy)] = 1.0
        error = (factor - 1) * self.profile
        baseline = self.baseline + error
        change = self.award * response
        if policy:
            change = change - np.outer(error.real.sum(axis=1) - policy.mean_error_mw, policy.share)
        p_mw = baseline.real + np.clip(change.real, -self.down.real * factor, self.up.real * factor)
        # Without a circle, the reactive range follows the unit as the active one does.
        change_mvar = np.where(
            np.isinf(self.radius), np.clip(change.imag, -self.down.imag * factor, self.up.imag * factor), change.imag
        )
        most_mvar = np.fmin(np.sqrt(np.maximum(self.radius**2 - p_mw**2, 0.0)), self.q_per_p * np.maximum(p_mw, 0.0))
        low = np.minimum(-most_mvar, baseline.imag)
        high = np.maximum(most_mvar, baseline.imag)
        injections = p_mw + 1j * np.clip(baseline.imag + change_mvar, low, high)
        return self.grid.unit_limits.enforced(self.grid.unit_sign * injections)

    def flows(
        self, count: int, rng: np.random.Generator, batch: BatchPowerFlow
    ) -> Iterator[tuple[Complexes, Complexes]]:
        """Injections and their AC voltages, in parts."""
        start = batch.solve(self.expected[None])[0]
        rows = max(VALUES_AT_ONCE // len(self.grid.limits), 1)
        for first in range(0, count, rows):
            powers = self._unit_powers(min(rows, count - first), rng)
            injections = self.grid.injection(powers)
            yield injections, batch.solve(injections, None if np.isnan(start).any() else start, powers)

    def moments(self) -> Iterator[tuple[Complexes, Complexes]]:
        """For each group, the nodal change that its errors cause on average, and per unit of each independent draw."""
        for name, units in self.uncertainty.positions.items():
            group = self.uncertainty.groups[name]
            size = (
                self.award
                if name == "delivery"
                else self.profile + self.award * (name in self.uncertainty.scales_awards)
            )
            law = group.distributions[self.step]
            changes = np.zeros((len(group.loadings) + 1, len(size)), dtype=complex)
            changes[:, units] = (
                np.vstack([np.full(len(units), law.mean), law.std * group.loadings]) * group.scale * size[units]
            )
            nodal = self._nodal(changes) - self.grid.admittances.fixed_injection
            yield nodal[0], nodal[1:]


@dataclass(frozen=True)
class ViolationCounts:
    """In how many of some draws limits were broken. A draw without a power flow counts against `joint` alone."""

    draws: int
    joint: int
    by_limit: dict[str, int]  # by the limit's first row, where not zero; JSON has only text keys


def count_violations(
    uncertain: UncertainDispatch, draws: int, rng: np.random.Generator, batch: BatchPowerFlow
) -> ViolationCounts:
    limits = uncertain.grid.limits
    joint = 0
    counts = np.zeros(len(limits), dtype=int)
    for _, voltages in uncertain.flows(draws, rng, batch):
        excess = limits.excess(voltages)
        joint += int((~(excess <= TOLERANCE).all(axis=1)).sum())
        draw, row = np.nonzero(excess > TOLERANCE)
        broken = np.unique(draw * len(limits) + limits.first_row[row])  # both ends of a branch are one limit
        counts += np.bincount(broken % len(limits), minlength=len(limits))
    return ViolationCounts(draws, joint, {str(row): int(counts[row]) for row in np.flatnonzero(counts)})
