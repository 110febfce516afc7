"""The chance-constrained clearing, equations (17) to (30), as a cone programme in MW.

    min  sum over steps and plants of c2 (P^2 + sigma^2 beta^2) + c1 P + c0, plus the bids' rewards        (17)
    each plant and virtual battery gives P - beta Omega, and the shares beta add up to 1        (2), (13), (14)
    mean + z(epsilon) * standard deviation <= limit, for each plant, line, and battery's power and energy

Omega is the sum of all forecast errors, and sigma its standard deviation. T. Liu, B. Sun, X. Tan and D. H. K. Tsang,
"Chance-Constrained Economic Dispatch with Flexible Loads and RES".
"""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace

import cvxpy as cp
import numpy as np

from agents.market.storage_bids import VirtualBattery
from network.arrays import Floats
from network.errors import InputError
from network.formulations.dc import ShiftFactors
from network.model import GridModel
from network.solvers.convex import solve_convex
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
    holds_in_ac: bool = False
    hours: float = 1.0


@dataclass(frozen=True)
class Day:
    """What the TSO expects: nodal injections without the plants, and their errors as independent standard draws."""

    injection_mw: Floats  # steps by nodes
    errors_mw: Sequence[Floats]  # for each step, draws by nodes
    memory: Floats  # each draw's autocorrelation
    injection_mvar: Floats  # as `injection_mw`; only an AC correction reads the reactive parts
    errors_mvar: Sequence[Floats]
    losses_mw: Floats | float = 0.0  # by step
    ratings_mw: Floats | None = None  # by direction, step and rated branch; in place of the branches' own

    def total_covariance(self) -> Floats:
        """Of the summed error Omega, between steps."""
        totals = np.array([errors.sum(axis=1) for errors in self.errors_mw])
        lag = np.abs(np.subtract.outer(*[np.arange(len(totals))] * 2))
        return np.einsum("sk,tk,stk->st", totals, totals, self.memory ** lag[..., None])


@dataclass(frozen=True)
class DaySchedule:
    """Columns are the plants, then the virtual batteries. Each gives power - share * Omega."""

    power_mw: Floats
    share: Floats
    accepted: Floats  # bids by (charge, discharge, store, release)
    reward_eur: Floats
    generation_eur: Floats  # expected, by step
    energy_price: Floats  # EUR/MWh, by step
    line_price: Floats  # steps by rated branches: the saving per MW more rating, signed by the flow's direction

    @property
    def cost_eur(self) -> float:
        return float(self.generation_eur.sum() + self.reward_eur.sum())


class DayAheadMarket:
    def __init__(self, grid: GridModel, plants: Sequence[Plant], rules: DayRules) -> None:
        self.grid = grid
        self.plants = plants
        self.rules = rules
        self.factors = ShiftFactors(grid)

    def nodes(self, bids: Sequence[VirtualBattery]) -> list[int]:
        return [self.grid.node_of[bus] for bus in (*(p.bus for p in self.plants), *(b.limits.bus for b in bids))]

    def clear(self, day: Day, bids: Sequence[VirtualBattery]) -> DaySchedule:
        if schedule := self.try_clear(day, bids, self.rules):
            return schedule
        certain = replace(day, errors_mw=[0 * errors for errors in day.errors_mw])
        if not self.try_clear(certain, bids, self.rules):
            raise InputError(f"day_ahead: even without errors, {self._imbalance(day)}")
        for family in FAMILIES:
            if self.try_clear(
                day, bids, replace(self.rules, risk={f: e for f, e in self.rules.risk.items() if f != family})
            ):
                raise InputError(
                    f"day_ahead.{family}_risk: no schedule meets the risk level of {self.rules.risk[family]:g}. "
                    "Raise it, or add flexibility."
                )
        raise InputError("day_ahead: no schedule meets these risk levels together. Raise them, or add flexibility.")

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

    def try_clear(self, day: Day, bids: Sequence[VirtualBattery], rules: DayRules) -> DaySchedule | None:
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
        lines = self._lines(day, self.nodes(bids), power, share, z["line"])
        constraints = [balance, cp.sum(share, axis=1) == 1, *lines]  # (14)
        constraints += [output + z["generator"] * swing <= most, output - z["generator"] * swing >= least]  # (4), (5)
        accepted = [cp.Variable(4, nonneg=True) for _ in bids]
        rewards = []
        for k, (bid, alpha) in enumerate(zip(bids, accepted, strict=True), start=count):
            constraints += _battery(bid, alpha, power[:, k], share[:, k], covariance, z, rules)
            rewards.append(_reward(bid, alpha, rules.reward_exponent))
        if not solve_convex(
            cp.Problem(cp.Minimize(cp.sum(generation) + sum(rewards)), constraints), conic=True
        ):  # (17)
            return None
        return DaySchedule(
            power_mw=power.value,
            share=np.maximum(share.value, 0.0),
            accepted=np.maximum(np.reshape([alpha.value for alpha in accepted], (-1, 4)), 0.0),
            reward_eur=np.array([reward.value for reward in rewards], dtype=float),
            generation_eur=generation.value,
            energy_price=-balance.dual_value / rules.hours,
            line_price=(lines[0].dual_value - lines[1].dual_value) / rules.hours,
        )

    def _lines(
        self, day: Day, nodes: list[int], power: cp.Variable, share: cp.Variable, z: float
    ) -> list[cp.Constraint]:
        """(26) to (28). A flow's error has a part along Omega, which the shares move, and a rest that they cannot."""
        factors = self.factors
        along = []
        rest = []
        totals = np.array([np.linalg.norm(errors.sum(axis=1)) for errors in day.errors_mw])
        for errors, total in zip(day.errors_mw, totals, strict=True):
            flows = errors @ factors.matrix.T
            along.append(errors.sum(axis=1) @ flows / total if total else np.zeros(flows.shape[1]))
            rest.append(np.sqrt(np.maximum((flows**2).sum(axis=0) - along[-1] ** 2, 0.0)))
        by_unit = factors.matrix[:, nodes].T
        moved = np.array(along) - cp.multiply(totals[:, None], share @ by_unit)
        deviation = cp.norm(cp.vstack([cp.vec(moved, order="C"), np.ravel(rest)]), axis=0)
        margin = z * cp.reshape(deviation, moved.shape, order="C")
        flow = factors.flows_mw(day.injection_mw) + power @ by_unit
        forward, backward = self.ratings_mw(day)
        return [flow + margin <= forward, -flow + margin <= backward]

    def ratings_mw(self, day: Day) -> Floats:
        """By direction, step and rated branch."""
        own = np.minimum(self.factors.rating_mw, 1e3 * np.abs(day.injection_mw).sum(axis=1).max())
        return np.tile(own, (2, len(day.injection_mw), 1)) if day.ratings_mw is None else day.ratings_mw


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
