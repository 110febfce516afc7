"""The AC power flows of one step."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from agents.market.auction import uncertain_dispatch
from agents.messages import Delivery, MarketResult, Outlook
from agents.signals import Signal
from network.arrays import Complexes
from network.model import GridModel
from network.outages import EmergencyLimits, Outage, SecurityRules
from network.powerflow.batch import BatchPowerFlow
from network.powerflow.security import OperatingPoint, PowerFlow, Verdict, confirmed
from network.schedule import GridSchedule, Settings
from network.tap_control import TapChangers
from network.uncertainty.dispatch import UncertainDispatch, ViolationCounts, count_violations
from network.uncertainty.errors import Uncertainty
from network.uncertainty.streams import stream

SAME_MVA = 1e-10


@dataclass(frozen=True, kw_only=True)
class Contingency:
    """The delivered state after an outage, against the emergency limits."""

    element: str
    index: int
    verdict: Verdict
    without_market_secure: bool
    cleared_secure: dict[str, bool]  # by model


@dataclass(frozen=True, kw_only=True)
class Assessment:
    """The verdicts of a step, each with the point that it settled at.

    The baseline is this step without its awards. Without the market, no earlier step had any either.
    """

    without_market: Verdict
    baseline: Verdict
    delivered: Verdict
    cleared: dict[str, Verdict]  # by plan
    forecast: Verdict  # of the baseline as the operator saw it, against which a plan's cost is counted
    violation_counts: dict[str, ViolationCounts] = field(default_factory=dict)  # by plan, in fresh draws
    contingencies: list[Contingency] = field(default_factory=list)
    tap_moves: dict[str, int] = field(default_factory=dict)  # by plan, and for "delivered" and "without_market"


@dataclass(kw_only=True)
class Assessor:
    """It remembers where the taps stand, with the market and without."""

    schedule: GridSchedule
    power_flow: PowerFlow
    uncertainty: Uncertainty | None = None
    changers: TapChangers | None = None
    security: SecurityRules | None = None
    draws: int = 0
    seed: int = 0
    signals: Collection[Signal] = ()  # that outside simulators listen to

    def __post_init__(self) -> None:
        self._positions = dict.fromkeys(("delivered", "without_market"), self.changers.stored) if self.changers else {}

    def export_state(self) -> dict[str, Any]:
        return dict(self._positions)

    def restore_state(self, state: dict[str, Any]) -> None:
        self._positions = {name: tuple(positions) for name, positions in state.items()}

    def _settings(self, step: int, world: str) -> Settings:
        """At the step's start."""
        scheduled = self.schedule.at(step)
        return self.changers.at(self._positions[world], scheduled) if self.changers else scheduled

    def _move_taps(self, assessment: Assessment) -> dict[str, int]:
        if not (changers := self.changers):
            return {}
        worlds = {"delivered": assessment.delivered, "without_market": assessment.without_market}
        ends = {
            name: changers.positions_in(verdict.settled.settings)
            for name, verdict in (assessment.cleared | worlds).items()
            if verdict.settled
        }
        starts = {name: self._positions.get(name, self._positions["delivered"]) for name in ends}
        self._positions = {name: ends[name] for name in worlds}
        return {name: int(np.abs(np.subtract(ends[name], starts[name])).sum()) for name in ends}

    @property
    def validates(self) -> bool:
        return bool(self.uncertainty and self.draws)

    def assess(
        self, step: int, background: Complexes, deliveries: Sequence[Delivery], market: MarketResult
    ) -> Assessment:
        """`background` is the power of the units that report no delivery. Equal states are solved once."""
        before = self._settings(step, "delivered")
        solved: list[tuple[Complexes, Settings, Verdict]] = []

        def verdict(unit_power: Complexes, settings: Settings) -> Verdict:
            for known, its_settings, found in solved:
                if settings == its_settings and np.abs(known - unit_power).max(initial=0.0) < SAME_MVA:
                    return found
            solved.append((unit_power, settings, self.power_flow.check(OperatingPoint.of(unit_power, settings))))
            return solved[-1][-1]

        def with_devices(injections: dict[str, complex], settings: Settings) -> Verdict:
            return verdict(self.schedule.grid.with_injections(background, injections), settings)

        chosen = market.plans[market.model].settings or before
        untraded = self._settings(step, "without_market")
        delivered = with_devices({d.unit: complex(d.p_mw, d.q_mvar) for d in deliveries}, chosen)
        assert delivered.settled, "a power flow states the point that it has checked"
        assessment = Assessment(
            delivered=confirmed(self.schedule.variants.under(delivered.settled.settings), delivered),
            baseline=with_devices({d.unit: complex(d.baseline_p_mw, d.baseline_q_mvar) for d in deliveries}, before),
            without_market=with_devices({d.unit: d.without_market for d in deliveries}, untraded),
            forecast=verdict(market.forecast.joined(), before),
            cleared={
                name: verdict(plan.unit_power.joined(), plan.settings or before)
                for name, plan in market.every_plan.items()
            },
        )
        assessment = replace(assessment, tap_moves=self._move_taps(assessment))
        if security := self.security:
            found = [
                self._contingency(outage, security.emergency, assessment, market.plans) for outage in security.outages
            ]
            return replace(assessment, contingencies=found)
        return assessment

    def _contingency(
        self, outage: Outage, emergency: EmergencyLimits, intact: Assessment, models: Collection[str]
    ) -> Contingency:
        solved: dict[int, Verdict] = {}  # equal states share their verdict

        def after(before: Verdict) -> Verdict:
            assert before.settled, "a power flow states the point that it has checked"
            if id(before) not in solved:
                solved[id(before)] = self.power_flow.check_outage(before.settled, outage, emergency)
            return solved[id(before)]

        return Contingency(
            element=outage.element,
            index=outage.index,
            verdict=after(intact.delivered),
            without_market_secure=after(intact.without_market).secure,
            cleared_secure={model: after(intact.cleared[model]).secure for model in models},
        )

    def validate(
        self,
        step: int,
        forecast: Complexes,
        outlooks: list[Outlook],
        market: MarketResult,
        cleared: Mapping[str, Verdict] | None = None,
    ) -> dict[str, ViolationCounts]:
        """Each plan against the same fresh draws, which no operator has seen. Taps stay where `cleared` has them."""
        if not (self.uncertainty and self.draws):
            return {}
        grid = self.schedule.grid_at(step)
        unplanned = true_uncertain_dispatch(grid, self.uncertainty, step, forecast, outlooks)
        violation_counts = {}
        for name, plan in market.every_plan.items():
            assert plan.award, "an operator who knows of errors states its awards"
            uncertain = replace(unplanned, award=plan.award.joined())
            if plan.policy:
                uncertain = uncertain.under(plan.policy)
            if self.changers and cleared and (settled := cleared[name].settled):
                grid = self.schedule.variants.under(settled.settings)
                uncertain = replace(uncertain, grid=grid)
            violation_counts[name] = count_violations(
                uncertain, self.draws, stream(self.seed, f"validation/{step}"), grid.derived(BatchPowerFlow)
            )
        return violation_counts


def true_uncertain_dispatch(
    grid: GridModel, uncertainty: Uncertainty, step: int, forecast: Complexes, outlooks: list[Outlook]
) -> UncertainDispatch:
    units = {o.unit: o.capability for o in outlooks}
    ranges = {o.unit: (complex(o.down_mw, o.down_mvar), complex(o.up_mw, o.up_mvar)) for o in outlooks}
    return uncertain_dispatch(grid, uncertainty, step, forecast, units, ranges)
