"""The AC power flows of one step."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from agents.market.auction import uncertain_dispatch
from agents.messages import Delivery, MarketResult, Outlook, Powers
from network.arrays import Complexes
from network.model import GridModel
from network.powerflow.batch import BatchPowerFlow
from network.powerflow.security import Verdict, check_security
from network.taps import TapSchedule
from network.uncertainty.dispatch import UncertainDispatch, ViolationCounts, count_violations
from network.uncertainty.errors import Uncertainty
from network.uncertainty.streams import stream

SAME_MVA = 1e-10


@dataclass(frozen=True)
class Assessment:
    """Each unit's power, with pandapower's signs, and the verdicts on them.

    The baseline is this step without its awards. Without the market, no earlier step had any either.
    """

    without_market_power: Powers
    baseline_power: Powers
    delivered_power: Powers
    without_market: Verdict
    baseline: Verdict
    delivered: Verdict
    cleared: dict[str, Verdict]  # by plan
    forecast: Verdict  # of the baseline as the operator saw it, against which a plan's cost is counted
    violation_counts: dict[str, ViolationCounts] = field(default_factory=dict)  # by plan, in fresh draws
    taps: list[tuple[int, float]] = field(default_factory=list)  # the scheduled transformers and their positions


class Assessor:
    def __init__(
        self, taps: TapSchedule, uncertainty: Uncertainty | None = None, draws: int = 0, seed: int = 0
    ) -> None:
        self._taps = taps
        self._uncertainty = uncertainty
        self._draws = draws
        self._seed = seed

    @property
    def validates(self) -> bool:
        return bool(self._uncertainty and self._draws)

    def assess(
        self, step: int, background: Complexes, deliveries: Iterable[Delivery], market: MarketResult
    ) -> Assessment:
        """`background` is the power of the units that report no delivery. Equal states are solved once."""
        grid = self._taps.grid_at(step)
        solved: list[tuple[Complexes, Verdict]] = []

        def verdict(injection: Complexes, unit_power: Complexes | None = None) -> Verdict:
            for known, found in solved:
                if np.abs(known - injection).max() < SAME_MVA:
                    return found
            solved.append((injection, check_security(grid, injection, unit_power)))
            return solved[-1][1]

        def power(injections: dict[str, complex]) -> Complexes:
            return grid.unit_limits.enforced(grid.with_injections(background, injections))

        deliveries = list(deliveries)
        delivered = power({d.unit: complex(d.p_mw, d.q_mvar) for d in deliveries})
        baseline = power({d.unit: complex(d.baseline_p_mw, d.baseline_q_mvar) for d in deliveries})
        without_market = power({d.unit: d.without_market for d in deliveries})
        return Assessment(
            without_market_power=Powers.of(without_market),
            baseline_power=Powers.of(baseline),
            delivered_power=Powers.of(delivered),
            delivered=verdict(grid.injection(delivered), delivered),
            baseline=verdict(grid.injection(baseline), baseline),
            without_market=verdict(grid.injection(without_market), without_market),
            # A plan is nodal. Where a generator's reactive limits depend on its power, the nearest known power counts.
            forecast=verdict(market.forecast.joined(), baseline),
            cleared={name: verdict(plan.injection.joined(), delivered) for name, plan in market.every_plan.items()},
            taps=list(self._taps.at(step).items()),
        )

    def validate(
        self, step: int, forecast: Complexes, outlooks: list[Outlook], market: MarketResult
    ) -> dict[str, ViolationCounts]:
        """Each plan against the same fresh draws, which no operator has seen."""
        if not (self._uncertainty and self._draws):
            return {}
        grid = self._taps.grid_at(step)
        unplanned = true_uncertain_dispatch(grid, self._uncertainty, step, forecast, outlooks)
        violation_counts = {}
        for name, plan in market.every_plan.items():
            assert plan.award, "an operator who knows of errors states its awards"
            uncertain = replace(unplanned, award=plan.award.joined())
            if plan.balancing is not None:  # a policy moves schedules, which the plan itself keeps within their limits
                uncertain = replace(unplanned, baseline=unplanned.baseline + uncertain.award, balancing=plan.balancing)
            violation_counts[name] = count_violations(
                uncertain, self._draws, stream(self._seed, f"validation/{step}"), grid.derived(BatchPowerFlow)
            )
        return violation_counts


def true_uncertain_dispatch(
    grid: GridModel, uncertainty: Uncertainty, step: int, forecast: Complexes, outlooks: list[Outlook]
) -> UncertainDispatch:
    units = {o.unit: o.capability for o in outlooks}
    ranges = {o.unit: (complex(o.down_mw, o.down_mvar), complex(o.up_mw, o.up_mvar)) for o in outlooks}
    return uncertain_dispatch(grid, uncertainty, step, forecast, units, ranges)
