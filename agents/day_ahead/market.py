"""The chance-constrained clearing, equations (17) to (30), as a cone programme in MW.

    min  sum over steps and plants of c2 (P^2 + sigma^2 beta^2) + c1 P + c0, plus the bids' rewards        (17)
    each plant and virtual battery gives P - beta Omega, and the shares beta add up to 1        (2), (13), (14)
    mean + z(epsilon) * standard deviation <= limit, for each plant, line, and battery's power and energy

Omega is the sum of all forecast errors, and sigma its standard deviation. T. Liu, B. Sun, X. Tan and D. H. K. Tsang,
"Chance-Constrained Economic Dispatch with Flexible Loads and RES".
"""

from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass, field, replace
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from agents.day_ahead.day import Day
from agents.market.recourse import BatteryAward, Recourse
from agents.market.result import Prices
from agents.market.storage_bids import StorageLimits, VirtualBattery
from network.arrays import Floats
from network.limits import SCALED_PER_PERCENT
from network.model import GridModel
from network.solvers.convex import solve_convex
from network.solvers.direct import SolverError
from network.solvers.quadratic import clarabel_tolerances
from network.uncertainty.margins import MarginKind, safety_factor

FAMILIES = ("generator", "line", "power", "energy")


@dataclass(frozen=True)
class Plant:
    """A generator whose cost per hour is quadratic * P^2 + linear * P + fixed."""

    unit: str
    bus: int
    min_p_mw: float
    max_p_mw: float
    quadratic: float
    linear: float
    fixed: float


@dataclass(frozen=True)
class DayRules:
    risk: dict[str, float]  # epsilon for each of FAMILIES; one that is left out holds only in expectation
    margin: MarginKind = "gaussian"
    reward_exponent: float = 1.0
    payback: bool = False
    hours: float = 1.0
    stated_by: dict[str, str] = field(default_factory=dict)  # for messages: the family whose level another has taken

    def no_riskier_than(self, family: str) -> "DayRules":
        riskier = [name for name, epsilon in self.risk.items() if epsilon > self.risk[family]]
        risk = self.risk | dict.fromkeys(riskier, self.risk[family])
        return replace(self, risk=risk, stated_by=dict.fromkeys(riskier, family))


class Policy(NamedTuple):
    """The programme's variables, as steps by the columns of a `DaySchedule`, and each column's node."""

    power: cp.Variable
    share: cp.Variable
    nodes: list[int]


GridLimits = Callable[[Day, Policy, float], list[cp.Constraint]]  # the last is the safety factor of the line risk


@dataclass(frozen=True)
class DaySchedule:
    """Columns are the plants, then the virtual batteries. Each gives power - share * Omega."""

    power_mw: Floats
    share: Floats
    accepted: Floats  # bids by (charge, discharge, store, release)
    reward_eur: Floats
    generation_eur: Floats  # expected, by step
    energy_price: Floats  # EUR/MWh, by step
    multipliers: list[Floats]  # in EUR, for each constraint of the grid's limits

    def recourse(self, day: Day, bids: Sequence[VirtualBattery], step: int) -> Recourse:
        return Recourse(
            power_mw=self.power_mw[step],
            share=self.share[step],
            expected_mw=float(day.injection_mw[step].sum()),
            generation_eur=float(self.generation_eur[step]),
            awards={
                bid.bid: BatteryAward(StorageLimits(bid.limits.bus, *accepted.tolist()), float(reward_eur))
                for bid, accepted, reward_eur in zip(bids, self.accepted, self.reward_eur, strict=True)
                if bid.terms.first_step == step
            },
        )


def nodal_prices(energy_price: float, congestion: Floats, voltage: Floats | float, multipliers: Floats) -> Prices:
    """Losses are no function of the schedule in the programme, and reactive power is not traded."""
    components = np.zeros((4, len(congestion)), dtype=complex)
    components[0] = energy_price
    components[2] = congestion
    components[3] = voltage
    components.imag = np.nan
    return Prices.of(components, multipliers * (multipliers * SCALED_PER_PERCENT > 1e-3))


@dataclass(frozen=True)
class DayAheadMarket:
    """All of the problem but the grid's limits, which each network model states in its own way."""

    grid: GridModel
    plants: Sequence[Plant]  # the slack first
    rules: DayRules

    def nodes(self, bids: Sequence[VirtualBattery]) -> list[int]:
        return [self.grid.node_of[bus] for bus in (*(p.bus for p in self.plants), *(b.limits.bus for b in bids))]

    def clear(self, day: Day, bids: Sequence[VirtualBattery], limits: GridLimits) -> DaySchedule:
        """If there is no schedule, the error says what to change."""
        if schedule := self.try_clear(day, bids, limits):
            return schedule
        if not self.try_clear(replace(day, errors=0 * day.errors), bids, limits):
            raise SolverError(f"day_ahead: even without errors, {self._imbalance(day)}")
        for family, epsilon in self.rules.risk.items():
            others = {name: risk for name, risk in self.rules.risk.items() if name != family}
            if replace(self, rules=replace(self.rules, risk=others)).try_clear(day, bids, limits):
                raise SolverError(
                    f"day_ahead.{self.rules.stated_by.get(family, family)}_risk: no schedule meets the risk level of "
                    f"{epsilon:g}. Raise it, or add flexibility."
                )
        raise SolverError("day_ahead: no schedule meets these risk levels together. Raise them, or add flexibility.")

    def _imbalance(self, day: Day) -> str:
        demand_mw = day.losses_mw - day.injection_mw.sum(axis=1)
        surplus_mw = sum(plant.min_p_mw for plant in self.plants) - demand_mw
        deficit_mw = demand_mw - sum(plant.max_p_mw for plant in self.plants)
        if surplus_mw.max() > 0:
            return (
                f"step {surplus_mw.argmax()} has a surplus of {surplus_mw.max():.4g} MW. To let the grid export, "
                f"give {self.plants[0].unit} a negative min_p_mw in day_ahead.generators."
            )
        lack = f"generators lack {deficit_mw.max():.4g} MW in step {deficit_mw.argmax()}"
        cause = lack if deficit_mw.max() > 0 else "lines are too weak"
        return f"the grid cannot serve the load: the {cause}. Check their limits."

    def try_clear(
        self, day: Day, bids: Sequence[VirtualBattery], limits: GridLimits, minimise: cp.Expression | None = None
    ) -> DaySchedule | None:
        """`minimise` stands in for the cost."""
        rules = self.rules
        steps = len(day.injection_mw)
        count = len(self.plants)
        covariance = day.total_covariance()
        z = dict.fromkeys(FAMILIES, 0.0) | {
            f: safety_factor(rules.margin, epsilon) for f, epsilon in rules.risk.items()
        }
        power = cp.Variable((steps, count + len(bids)))
        share = cp.Variable((steps, count + len(bids)), nonneg=True)
        spread = cp.multiply(np.sqrt(covariance.diagonal())[:, None], share)  # each one's standard deviation
        least, most, a, b, c = (
            np.tile(column, (steps, 1)) for column in np.array([astuple(p)[2:] for p in self.plants]).T
        )
        output = power[:, :count]
        swing = spread[:, :count]
        generation = rules.hours * cp.sum(cp.multiply(a, output**2 + swing**2) + cp.multiply(b, output) + c, axis=1)

        balance = cp.sum(power, axis=1) + day.injection_mw.sum(axis=1) == day.losses_mw  # (18)
        lines = limits(day, Policy(power, share, self.nodes(bids)), z["line"])
        constraints = [balance, cp.sum(share, axis=1) == 1, *lines]  # (14)
        constraints += [output + z["generator"] * swing <= most, output - z["generator"] * swing >= least]  # (4), (5)
        accepted = [cp.Variable(4, nonneg=True) for _ in bids]
        rewards = []
        for k, (bid, alpha) in enumerate(zip(bids, accepted, strict=True), start=count):
            constraints += _battery(bid, alpha, power[:, k], share[:, k], covariance, z, rules)
            rewards.append(_reward(bid, alpha, rules.reward_exponent))
        cost = cp.sum(generation) + sum(rewards)  # (17)
        if not _solve(cp.Problem(cp.Minimize(cost if minimise is None else minimise), constraints)):
            return None
        return DaySchedule(
            power_mw=power.value,
            share=np.maximum(share.value, 0.0),
            accepted=np.maximum(np.reshape([alpha.value for alpha in accepted], (-1, 4)), 0.0),
            reward_eur=np.array([reward.value for reward in rewards], dtype=float),
            generation_eur=generation.value,
            energy_price=-balance.dual_value / rules.hours,
            multipliers=[constraint.dual_value for constraint in lines],
        )


def _solve(problem: cp.Problem) -> bool:
    """Where many schedules are equally good, Clarabel can stall before its usual accuracy. It then leaves no status."""
    if solve_convex(problem, conic=True):
        return True
    return problem.status is None and solve_convex(problem, conic=True, **clarabel_tolerances(1e-7, 1e-6))


def _battery(
    bid: VirtualBattery,
    alpha: cp.Variable,
    power: cp.Expression,
    share: cp.Expression,
    covariance: Floats,
    z: dict[str, float],
    rules: DayRules,
) -> list[cp.Constraint]:
    """(11), (12), (15) and (19) to (22). Outside its window it neither moves nor balances."""
    first = bid.terms.first_step
    end = bid.terms.end_step
    charge, discharge, store, release = alpha
    constraints = [alpha <= np.array(astuple(bid.limits)[1:])]
    if len(idle := np.setdiff1d(np.arange(len(covariance)), np.arange(first, end))):
        constraints += [power[idle] == 0, share[idle] == 0]
    power = power[first:end]
    share = share[first:end]
    covariance = covariance[first:end, first:end]
    values, vectors = np.linalg.eigh(covariance)
    root = (vectors * np.sqrt(np.maximum(values, 0.0))).T
    margin = z["power"] * cp.multiply(np.sqrt(covariance.diagonal()), share)
    released = rules.hours * cp.cumsum(power)
    spread = (
        z["energy"] * rules.hours * cp.hstack([cp.norm(root[:, : t + 1] @ share[: t + 1]) for t in range(end - first)])
    )
    constraints += [
        power + margin <= discharge,
        margin - power <= charge,
        released + spread <= release,
        spread - released <= store,
    ]
    return [*constraints, cp.sum(power) == 0] if rules.payback else constraints


def _reward(bid: VirtualBattery, alpha: cp.Variable, exponent: float) -> cp.Expression:
    """Linear for an exponent of 1. A higher one is convex, and asks the same for the whole bid."""
    offered = np.array(astuple(bid.limits)[1:])
    whole = offered * np.repeat([bid.terms.power_reward_eur_per_mw, bid.terms.energy_reward_eur_per_mwh], 2)
    return whole @ cp.power(alpha / np.maximum(offered, 1e-9), exponent)
