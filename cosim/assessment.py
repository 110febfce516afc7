"""The AC power flows of one step."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from agents.messages import Delivery, Market, Powers
from network.arrays import Complexes
from network.model import GridModel
from network.referee import Verdict, judge

SAME_MVA = 1e-10


@dataclass(frozen=True)
class Assessment:
    """Each unit's power, with pandapower's signs, and the verdicts without the market, as cleared and as delivered."""

    baseline_power: Powers
    delivered_power: Powers
    baseline: Verdict
    delivered: Verdict
    cleared: dict[str, Verdict]  # by model


def assess(grid: GridModel, background: Complexes, deliveries: Iterable[Delivery], market: Market) -> Assessment:
    """`background` is the power of the units that report no delivery. Equal states are solved once."""
    solved: list[tuple[Complexes, Verdict]] = []

    def verdict(injection: Complexes) -> Verdict:
        for known, found in solved:
            if np.abs(known - injection).max() < SAME_MVA:
                return found
        solved.append((injection, judge(grid, injection)))
        return solved[-1][1]

    deliveries = list(deliveries)
    baseline = grid.with_injections(
        background, {d.unit: complex(d.baseline_p_mw, d.baseline_q_mvar) for d in deliveries}
    )
    delivered = grid.with_injections(background, {d.unit: complex(d.p_mw, d.q_mvar) for d in deliveries})
    return Assessment(
        baseline_power=Powers.of(baseline),
        delivered_power=Powers.of(delivered),
        delivered=verdict(grid.injection(delivered)),
        baseline=verdict(grid.injection(baseline)),
        cleared={model: verdict(plan.injection.joined()) for model, plan in market.plans.items()},
    )
