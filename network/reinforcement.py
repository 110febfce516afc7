"""Which lines and transformers to double, so that given states become secure.

Each addition is one more parallel system of the same type. Overloaded branches come first. For a voltage, the branches
are ranked by relief per EUR: with n systems, one more takes 1/(n+1) off the impedance, which to first order acts like
injecting that share of the branch's flow at its ends. Last, what is not needed is taken away again, and the
dearest additions are exchanged where others do the same for less. This proves no optimum.
"""

import copy
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import ceil

import numpy as np

from network.arrays import Floats
from network.formulations.linear_ac import LinearAC, PowerFlowEquations
from network.limits import TOLERANCE
from network.model import GridModel
from network.powerflow.security import OperatingPoint
from network.schedule import GridVariants

LOW_VOLTAGE_KV = 1.0
MEDIUM_VOLTAGE_KV = 60.0
MOST_ADDED = 5  # to one branch
MOST_EXCHANGES = 6
MOST_STATES = 6  # that join the search at a time
DIVERGED = 1e4  # scaled violation
WORTHWHILE = 0.1 * TOLERANCE
ALLOWED = 0.5 * TOLERANCE

Branch = tuple[str, int]


@dataclass(frozen=True, kw_only=True)
class EquipmentPrices:
    """What has no price is not built."""

    low_voltage_cable_eur_per_km: float
    medium_voltage_cable_eur_per_km: float
    high_voltage_line_eur_per_km: float | None
    distribution_trafo_eur: float
    primary_trafo_eur: float
    high_voltage_trafo_eur: float | None

    def by_branch(self, grid: GridModel) -> dict[Branch, float]:
        """The price of one more system, for each branch that is energised."""
        net = grid.net
        prices: dict[Branch, float] = {}
        for line in net.line[grid.admittances.branches_of("line") >= 0].itertuples():
            if (eur_per_km := self._of_line(net.bus.vn_kv[line.from_bus])) is not None:
                prices["line", int(line.Index)] = float(eur_per_km * line.length_km)
        for trafo in net.trafo[grid.admittances.branches_of("trafo") >= 0].itertuples():
            if (eur := self._of_trafo(trafo.vn_hv_kv, trafo.vn_lv_kv)) is not None:
                prices["trafo", int(trafo.Index)] = eur
        return prices

    def _of_line(self, vn_kv: float) -> float | None:
        if vn_kv <= LOW_VOLTAGE_KV:
            return self.low_voltage_cable_eur_per_km
        return self.medium_voltage_cable_eur_per_km if vn_kv <= MEDIUM_VOLTAGE_KV else self.high_voltage_line_eur_per_km

    def _of_trafo(self, vn_hv_kv: float, vn_lv_kv: float) -> float | None:
        if vn_hv_kv <= MEDIUM_VOLTAGE_KV:
            return self.distribution_trafo_eur
        return self.primary_trafo_eur if vn_lv_kv <= MEDIUM_VOLTAGE_KV else self.high_voltage_trafo_eur


def annuity_factor(interest_percent: float, years: float) -> float:
    rate = interest_percent / 100
    return rate / (1 - (1 + rate) ** -years) if rate else 1 / years


def plan_reinforcement(
    grid: GridModel, points: Sequence[OperatingPoint], prices_eur: Mapping[Branch, float], built: Mapping[Branch, int]
) -> Counter[Branch]:
    """The systems to add to `grid`, besides those that are `built`. Where none helps, a limit stays broken."""
    added = Counter(built)
    chosen: list[int] = []
    while new := _Reinforced(grid, added).hardest(points, chosen):
        chosen += new
        search = _Search(grid, [points[k] for k in chosen], prices_eur, built)
        added = search.completed(added)
        if len(chosen) > 4 * MOST_STATES and search.violation(added):
            break  # further states would only show the same limits that nothing mends
    # The hardest states decide what can go. If another turns out to need it, that one joins them.
    whole = _Reinforced(grid, added)
    while True:
        kept = _Search(grid, [points[k] for k in chosen], prices_eur, built).cheapened(added)
        suspects = [] if kept == added else _Reinforced(grid, kept).hardest(points, chosen)
        if not (harmed := [k for k in suspects if not whole.violation([points[k]])]):
            return kept
        chosen += harmed


@dataclass(frozen=True)
class _Search:
    grid: GridModel
    points: Sequence[OperatingPoint]
    prices_eur: Mapping[Branch, float]
    built: Mapping[Branch, int]

    def violation(self, added: Counter[Branch]) -> float:
        return _Reinforced(self.grid, added).violation(self.points)

    def completed(self, added: Counter[Branch], without: Branch | None = None) -> Counter[Branch]:
        prices_eur = {branch: eur for branch, eur in self.prices_eur.items() if branch != without}
        while more := _Reinforced(self.grid, added).next_additions(self.points, prices_eur):
            added = added + more
        return added

    def cheapened(self, added: Counter[Branch]) -> Counter[Branch]:
        left = self.violation(added)
        allowed = left + WORTHWHILE * bool(left)
        best = self._pruned(added, allowed)
        for branch in self._dearest_first(best)[: 0 if left else MOST_EXCHANGES]:
            if best[branch] > self.built.get(branch, 0):
                other = self.completed(best - Counter([branch]), without=branch)
                if self._cost_eur(other) < 2 * self._cost_eur(best) and not self.violation(other):
                    best = min(best, self._pruned(other, allowed), key=self._cost_eur)
        return best

    def _pruned(self, added: Counter[Branch], allowed: float) -> Counter[Branch]:
        for branch in self._dearest_first(added):
            while added[branch] > self.built.get(branch, 0) and self.violation(added - Counter([branch])) <= allowed:
                added = added - Counter([branch])
        return added

    def _dearest_first(self, added: Counter[Branch]) -> list[Branch]:
        return sorted(added, key=lambda branch: -self.prices_eur[branch])

    def _cost_eur(self, added: Counter[Branch]) -> float:
        return sum(self.prices_eur[branch] * systems for branch, systems in added.items())


class _Reinforced:
    def __init__(self, grid: GridModel, added: Mapping[Branch, int]) -> None:
        net = copy.copy(grid.net)
        for element in ("line", "trafo"):
            more = [added.get((element, index), 0) for index in net[element].index]
            net[element] = net[element].assign(parallel=net[element].parallel + np.array(more, dtype=int))
        self._net = net
        self._added = added
        self._variants = GridVariants(type(grid)(net, grid.name))

    def _state(self, point: OperatingPoint, share: float = 1.0) -> LinearAC | None:
        grid = self._variants.under(point.settings)
        power = share * point.unit_power
        return grid.derived(PowerFlowEquations).solve(grid.injection(power), unit_power=power)

    def _excess(self, point: OperatingPoint) -> Floats:
        state = self._state(point)
        return np.maximum(state.excess - ALLOWED, 0.0) if state else np.array([DIVERGED])

    def violation(self, points: Sequence[OperatingPoint]) -> float:
        return float(sum(self._excess(point).sum() for point in points))

    def hardest(self, points: Sequence[OperatingPoint], known: Sequence[int]) -> list[int]:
        """Of the points that are not `known`, those at which some limit is passed furthest."""
        worst: dict[int, tuple[float, int]] = {}
        for k in set(range(len(points))).difference(known):
            excess = self._excess(points[k])
            for row in np.flatnonzero(excess).tolist():
                worst[row] = max(worst.get(row, (0.0, k)), (excess[row], k))
        return list(dict.fromkeys(k for _, k in sorted(worst.values(), reverse=True)))[:MOST_STATES]

    def next_additions(self, points: Sequence[OperatingPoint], prices_eur: Mapping[Branch, float]) -> Counter[Branch]:
        open_eur = {branch: eur for branch, eur in prices_eur.items() if self._added.get(branch, 0) < MOST_ADDED}
        states = [found for point in points if (found := self._nearest_state(point))]
        more = Counter[Branch]()
        for state, _ in states:
            more |= self._for_overloads(state, open_eur)
        for state, rows in sorted(states, key=lambda found: -found[0].excess.max()):
            more = more or self._for_voltages(state, rows, open_eur)
        return more

    def _nearest_state(self, point: OperatingPoint) -> tuple[LinearAC, Floats] | None:
        """With a weight for each voltage limit to mend. A point without a power flow is scaled down until it has one."""
        for share in np.linspace(1.0, 0.1, 10):
            if state := self._state(point, share):
                voltages = np.where(state.grid.limits.is_at_bus, state.excess, -np.inf)
                return state, 1.0 * ((voltages > ALLOWED) | (share < 1) & (voltages == voltages.max()))
        return None

    def _for_overloads(self, state: LinearAC, open_eur: Mapping[Branch, float]) -> Counter[Branch]:
        limits = state.grid.limits
        more = Counter[Branch]()
        for row in np.flatnonzero(~limits.is_at_bus & (state.excess > ALLOWED)):
            if (branch := (limits.names[row].element, limits.names[row].index)) in open_eur:
                needed = ceil(self._net[branch[0]].parallel[branch[1]] * state.excess[row] / limits.bound[row])
                more[branch] = max(more[branch], min(needed, MOST_ADDED - self._added.get(branch, 0)))
        return more

    def _for_voltages(self, state: LinearAC, weights: Floats, open_eur: Mapping[Branch, float]) -> Counter[Branch]:
        """The best for their price, until they promise to mend a third of the violation."""
        if not weights.any():
            return Counter()
        a = state.grid.admittances
        by_flow = state.grid.branch_effects(state.voltage, state.weighted_gradient(weights))
        relief = {}
        for element in ("line", "trafo"):
            table = self._net[element]
            for index, systems, k in zip(table.index, table.parallel, a.branches_of(element), strict=True):
                if (element, index) in open_eur and by_flow[k] / (systems + 1) > WORTHWHILE:
                    relief[element, int(index)] = by_flow[k] / (systems + 1)
        wanted = max(weights @ state.excess / 3, WORTHWHILE)
        more = Counter[Branch]()
        for branch in sorted(relief, key=lambda branch: open_eur[branch] / relief[branch]):
            if wanted > 0:
                more[branch] = 1
                wanted -= relief[branch]
        return more
