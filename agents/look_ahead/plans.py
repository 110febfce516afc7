"""What an aggregator keeps from one auction to the next."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from agents.market.bids import Bid
from agents.market.horizon.bid_couplings import Block
from agents.market.horizon.couplings import AnyCoupling
from agents.messages import Award, Dispatch

REST = "-rest"  # ends the id under which the rest of a block is bid again


@dataclass(frozen=True)
class PlannedStep:
    declared_mw: dict[str, float]  # by unit, without the shifts
    shifts_mw: dict[str, float]
    markup_eur_per_mwh: float | None
    awards: dict[str, tuple[float, float]] | None = (
        None  # MW and Mvar by unit; None if no award for this step has arrived
    )
    blocks: list[tuple[int, Bid]] = field(default_factory=list)  # their awards, each with its block's first step


@dataclass(frozen=True)
class StandingPlan:
    first_step: int = 0
    steps: list[PlannedStep] = field(default_factory=list)

    def at(self, step: int) -> PlannedStep | None:
        period = step - self.first_step
        return self.steps[period] if period < len(self.steps) else None

    def begun_blocks(self, step: int) -> list[Bid]:
        """What is left, from this step on, of the blocks that began before it."""
        return [
            replace(bid, bid=bid.bid if bid.bid.endswith(REST) else f"{bid.bid}-{first}{REST}", period=period)
            for period, planned in enumerate(self.steps[step - self.first_step :])
            for first, bid in planned.blocks
            if first < step
        ]

    def awarded(
        self, award: Award, bids: Sequence[Mapping[str, Bid]], couplings: Sequence[AnyCoupling]
    ) -> "StandingPlan":
        """`bids` is by period and id."""
        by_period = [award.accepted, *award.later]
        first_steps = {
            name: self.first_step - 1 for name in {name for own in by_period for name in own} if name.endswith(REST)
        }
        for block in couplings:
            if isinstance(block, Block) and (
                taken := [k for k, own in enumerate(by_period) if own.keys() & block.bids]
            ):
                first_steps |= dict.fromkeys(block.bids, self.first_step + taken[0])
        steps = []
        for planned, own, accepted in zip(self.steps, bids, by_period, strict=True):
            changes = defaultdict[str, complex](complex)
            for name, quantity in accepted.items():
                changes[own[name].unit] += own[name].change * quantity
            blocks = [
                (first_steps[name], replace(own[name], quantity=quantity, min_acceptance_ratio=0.0))
                for name, quantity in accepted.items()
                if name in first_steps
            ]
            steps.append(
                replace(planned, awards={unit: (s.real, s.imag) for unit, s in changes.items()}, blocks=blocks)
            )
        return StandingPlan(self.first_step, steps)

    @cached_property
    def _planned_mw(self) -> dict[str, list[float]]:
        """By step, for each unit that the plan moves at all."""
        moved = {unit for step in self.steps for unit in (*step.shifts_mw, *(step.awards or ()))}
        return {
            unit: [
                step.declared_mw[unit] + step.shifts_mw.get(unit, 0.0) + (step.awards or {}).get(unit, (0.0,))[0]
                for step in self.steps
            ]
            for unit in moved
        }

    def dispatch(self, step: int) -> dict[str, Dispatch]:
        """Without any award or schedule, the devices keep to their own ways."""
        period = step - self.first_step
        planned = self.steps[period]
        if planned.awards is None and not planned.shifts_mw:
            return {}
        return {
            unit: Dispatch(
                *(planned.awards or {}).get(unit, (0.0, 0.0)),
                shift_mw=planned.shifts_mw.get(unit, 0.0),
                declared_mw=declared_mw,
                planned_mw=self._planned_mw.get(unit, [])[period:],
            )
            for unit, declared_mw in planned.declared_mw.items()
        }
