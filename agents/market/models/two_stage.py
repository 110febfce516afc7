"""The two-stage scheduling of He, Soltani and Khorsand, with their numbering.

Stage one is the auction on the bus-injection SOCP. Stage two draws errors, solves their AC power flows, and counts how
often the grid above must make up for more than a threshold. The DERs' participation is cut until that is rare enough.

    violation index = the share of draws with |import - scheduled import| > threshold <= epsilon

M. He, Z. Soltani and M. Khorsand, "Two-Stage Distributed Energy Resources Scheduling via Chance-Constrained AC Optimal
Power Flow: A Second-Order Cone Programming Approach".
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np

from agents.market.auction import NodalAuction
from agents.market.result import NodalClearing, Prices, interface_miss, penalised
from network.arrays import Complexes, Floats
from network.formulations import convex
from network.formulations.bus_injection import BusInjectionCone
from network.formulations.linear_ac import PowerFlowEquations
from network.model import GridModel
from network.powerflow.batch import BatchPowerFlow
from network.solvers.convex import solve_convex
from network.solvers.direct import SolverError
from network.topology import as_tree
from network.uncertainty.statistics import Share
from network.uncertainty.streams import stream

TRACE_OF_LOSSES = 1e-3  # EUR/MWh on the import, so that the cone is tight where energy is free


@dataclass(frozen=True)
class TwoStageRules:
    threshold_mw: float
    epsilon: float
    samples: int
    cut: float  # by how much the active participation ratio falls in each round
    pv_types: Mapping[str, int]
    seed: int


@dataclass(frozen=True)
class Schedule:
    clearing: NodalClearing
    participation: complex  # I^p + j I^q
    imports: complex


class FirstStage:
    """Equations (1) to (22), and (24) to (26) for a `share` of the first participation ratios."""

    def __init__(self, auction: NodalAuction, pv_types: Mapping[str, int]) -> None:
        self._auction = auction
        grid = auction.grid
        bounds = auction.flexibility
        baseline = auction.uncertain_with(np.zeros(len(bounds))).baseline
        base_mva = max(float(np.abs(auction.injection).sum()) / 2, 1e-3)
        self._x = x = cp.Variable(max(len(bounds), 1), nonneg=True)  # cvxpy has no empty variables
        p, q = (part(auction.injection) + _times(part(bounds.at_nodes), x) for part in (np.real, np.imag))
        self._network = network = BusInjectionCone(grid, base_mva, p / base_mva, q / base_mva)

        is_load = (grid.units.element == "load").to_numpy()
        demand = -baseline[is_load].sum()
        pv = np.array([pv_types.get(unit, 0) for unit in grid.units.index])
        counted = ((pv > 0) | is_load) @ auction.at_units
        own = baseline[pv > 0].sum()
        self._participation = cp.hstack(
            [(part(own) + _times(part(counted)[None], x)[0]) / max(part(demand), 1e-6) for part in (np.real, np.imag)]
        )
        self._share = cp.Parameter(nonneg=True)
        self._caps = cp.Parameter(2)
        constraints = [*network.equations, self._participation <= self._caps]  # (25), (26)
        if len(bounds):
            constraints += self._devices(baseline, pv == 1, is_load)
        self._target = auction.target(auction.baseline.interface.real if auction.baseline else 0.0)
        cost = (
            _times(auction.ranked_cost[None], x)[0] + (auction.interface_price + TRACE_OF_LOSSES) * network.imports[0]
        )  # (1)
        held = np.flatnonzero(~np.isnan(self._target))
        if len(held):
            cost += auction.interface_penalty * cp.norm1(network.imports[held] - self._target[held])
        self._limits = network.limits(np.zeros(len(grid.limits)))
        self._secure = cp.Problem(cp.Minimize(cost), [*constraints, *(limit for _, limit in self._limits)])
        self._excess = cp.Variable(len(grid.limits), nonneg=True)
        relaxed = (cost + auction.limit_penalty @ self._excess) / auction.limit_penalty.min()
        self._helpful = cp.Problem(
            cp.Minimize(relaxed), [*constraints, *(limit for _, limit in network.limits(self._excess))]
        )

    def _devices(self, baseline: Complexes, fixed_pv: np.ndarray, is_load: np.ndarray) -> list[cp.Constraint]:
        """The bids hold (11) to (15), (18) and (19). Demand response sheds reactive power at the load's power factor."""
        bounds = self._auction.flexibility
        x = self._x
        at_units = self._auction.at_units
        circles, centre, radius = bounds.circles
        rows, room = bounds.linear_rows
        constraints = [x <= bounds.upper]
        if len(radius):
            constraints.append(
                cp.SOC(radius, cp.vstack([centre.real + circles.real @ x, centre.imag + circles.imag @ x]))
            )  # (16), (20)
        if len(room):
            constraints.append(rows @ x <= room)
        if fixed_pv.any():
            constraints.append(at_units[fixed_pv].real @ x == (self._share - 1) * baseline[fixed_pv].real)  # (17), (24)
        if (tied := is_load & (abs(at_units.imag).sum(axis=1) > 0)).any():
            own = baseline[tied]
            constraints.append(
                cp.multiply(own.real, at_units[tied].imag @ x) == cp.multiply(own.imag, at_units[tied].real @ x)
            )
        return constraints

    def solve(self, share: float = 1.0, first: complex | None = None) -> Schedule | None:
        """Without `first`, the participation is not limited, and a shortfall buys what helps most."""
        self._share.value = share
        self._caps.value = np.full(2, 1e4) if first is None else share * np.array([first.real, first.imag]) + 1e-7
        auction = self._auction
        network = self._network
        excess = 0.0
        if not solve_convex(self._secure, conic=True):
            if first is not None or not solve_convex(self._helpful, conic=True):
                return None
            excess = penalised(auction, self._excess.value)
        accepted = self._x.value if auction.bids else np.zeros(0)
        miss_mva = interface_miss(network.imports.value, self._target)
        clearing = NodalClearing(
            "shortfall" if excess or miss_mva else "optimal",
            accepted,
            network.vm_pu(),
            network.loading_percent(),
            float(network.imports.value[0]),
            excess=excess,
            interface_miss_mva=miss_mva,
            cone_gap_mva=network.cone_gap_mva(),
        )
        return Schedule(clearing, complex(*self._participation.value), complex(*network.imports.value))

    def prices(self, accepted: Floats) -> Prices | None:
        """Of the last solve. The parts follow the AC sensitivities, and the losses take what is left."""
        auction = self._auction
        limits = self._auction.grid.limits
        total = self._network.nodal_prices()
        if (state := auction.grid.derived(PowerFlowEquations).solve(auction.injection_with(accepted))) is None:
            return None
        multipliers = convex.multipliers(self._limits, len(limits))
        energy = np.full(len(total), total[auction.grid.admittances.slack[0]])
        congestion, voltage = (
            -state.weighted_gradient(multipliers * part) for part in (~limits.is_voltage, limits.is_voltage)
        )
        return Prices.of(np.array([energy, total - energy - congestion - voltage, congestion, voltage]), multipliers)


def _times(matrix: Floats, x: cp.Expression) -> cp.Expression:
    return matrix @ x if matrix.shape[1] else cp.Constant(np.zeros(matrix.shape[0]))


class TwoStageMarket:
    def __init__(self, grid: GridModel, rules: TwoStageRules) -> None:
        as_tree(grid, "the model 'two-stage'", "the model 'ac'")
        self.rules = rules
        self._batch = grid.derived(BatchPowerFlow)

    def compensation(self, auction: NodalAuction, schedule: Schedule, purpose: str) -> Complexes:
        """By how much the import misses its schedule in each draw. One `purpose` always gets the same draws."""
        uncertain = auction.uncertain_with(np.clip(schedule.clearing.accepted, 0, None))
        grid = auction.grid
        flows = uncertain.flows(self.rules.samples, stream(self.rules.seed, f"{purpose}/{uncertain.step}"), self._batch)
        imports = [
            grid.imbalance(voltages, injections)[:, grid.admittances.slack].sum(axis=1)
            for injections, voltages in flows
        ]
        return np.concatenate(imports) - schedule.imports

    def violation_index(self, auction: NodalAuction, schedule: Schedule, purpose: str) -> Share:
        """(23). A draw without a power flow is a violation."""
        within = np.abs(self.compensation(auction, schedule, purpose).real) <= self.rules.threshold_mw
        return Share.of(int((~within).sum()), len(within))

    def _is_loose(self, schedule: Schedule) -> bool:
        """Whether losses that do not exist take up a good part of the reserve. No cut in participation helps then."""
        return (schedule.clearing.cone_gap_mva or 0.0) > self.rules.threshold_mw / 2

    def solve(self, auction: NodalAuction) -> NodalClearing:
        stage = FirstStage(auction, self.rules.pv_types)
        rules = self.rules
        if (schedule := stage.solve()) is None:
            raise SolverError("the first stage has no solution")
        first = schedule.participation
        rounds = 0
        while (index := self.violation_index(auction, schedule, "search")).value > rules.epsilon:
            share = 1 - (rounds + 1) * rules.cut / max(first.real, 1e-9)
            exhausted = schedule.clearing.shortfall or rounds * rules.cut >= first.real
            if exhausted or self._is_loose(schedule) or (less := stage.solve(max(share, 0.0), first)) is None:
                break
            schedule = less
            rounds = rounds + 1
        clearing = schedule.clearing
        confirmed = self.violation_index(auction, schedule, "confirmation")
        if index.value > rules.epsilon and self._is_loose(schedule):
            detail = "the cone relaxation is not exact, so the scheduled import is fictitious; use the model 'ac'"
            clearing = replace(clearing, status="failed", detail=detail)
        elif index.value > rules.epsilon:
            detail = f"no cut in participation that the grid allows meets the risk level of {rules.epsilon:g}"
            clearing = replace(clearing, status="shortfall", detail=detail)
        elif not clearing.shortfall:
            clearing = replace(clearing, prices=stage.prices(clearing.accepted))
        figures: dict[str, float | None] = {
            "first_participation_p": first.real,
            "participation_p": schedule.participation.real,
            "participation_q": schedule.participation.imag,
            "violation_index": index.value,
            **confirmed.columns("confirmed_violation_index"),
        }
        return replace(clearing, iterations=rounds + 1, figures=figures)
