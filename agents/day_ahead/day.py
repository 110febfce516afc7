"""A horizon's forecasts and errors, as the moments that the cone programme needs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from agents.market.auction import NodalAuction
from network.arrays import Complexes, Floats


@dataclass(frozen=True)
class Day:
    """What the TSO expects: nodal injections without the plants, and their errors as independent standard draws."""

    injection: Complexes  # steps by nodes, with the errors' mean
    errors: Complexes  # by step, draw and node
    memory: Floats  # each draw's autocorrelation
    losses_mw: Floats  # by step

    @classmethod
    def of(cls, periods: Sequence[NodalAuction]) -> "Day":
        injection = np.array([auction.injection for auction in periods])
        errors = []
        for step, auction in enumerate(periods):
            parts = [np.zeros((1, auction.grid.size), dtype=complex)]
            memory = [0.0]
            if uncertain := auction.uncertain:
                groups = uncertain.uncertainty.groups.values()
                for group, (shift, factors) in zip(groups, uncertain.moments(), strict=True):
                    injection[step] += shift
                    parts.append(factors)
                    memory += [group.autocorrelation] * len(factors)
            errors.append(np.vstack(parts))
        return cls(injection, np.array(errors), np.array(memory), np.zeros(len(periods)))

    @property
    def injection_mw(self) -> Floats:
        return self.injection.real

    @property
    def errors_mw(self) -> Floats:
        return self.errors.real

    def total_covariance(self) -> Floats:
        """Of the summed error Omega, between steps."""
        totals = self.errors_mw.sum(axis=2)
        lag = np.abs(np.subtract.outer(*[np.arange(len(totals))] * 2))
        return np.einsum("sk,tk,stk->st", totals, totals, self.memory ** lag[..., None])

    def split(self, step: int, by_draw: Floats) -> tuple[float, Floats, Floats]:
        """Omega's standard deviation; and each column's, as a part along Omega and a rest that no share can move."""
        omega = self.errors_mw[step].sum(axis=1)
        total = float(np.linalg.norm(omega))
        along = omega @ by_draw / total if total else np.zeros(by_draw.shape[1])
        return total, along, np.sqrt(np.maximum((by_draw**2).sum(axis=0) - along**2, 0.0))
