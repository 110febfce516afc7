"""The auction that bids make on a grid, in the nodes and limits of the grid model."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from operator import attrgetter

import numpy as np
import scipy.sparse as sp

from agents.market.bids import Bid
from network.arrays import Complexes, Floats, Ints
from network.capability import Capability, Flexibility, q_per_p
from network.formulations.linear_ac import LinearAC, PowerFlowEquations
from network.generator_curves import GeneratorCurves
from network.limits import TOLERANCE
from network.model import GridModel
from network.powerflow.security import OperatingPoint
from network.schedule import GridVariants, Settings
from network.uncertainty.dispatch import UncertainDispatch
from network.uncertainty.errors import Uncertainty

TIE_BREAK_EUR_PER_MWH = 1e-5


def in_id_order(bids: Sequence[Bid]) -> list[Bid]:
    """The order of every array over bids."""
    return sorted(bids, key=attrgetter("bid"))


@dataclass(frozen=True)
class NodalAuction:
    """All that a clearing may know. Its costs are rates, in EUR/h, so that prices do not depend on the step length."""

    grid: GridModel
    unit_power: Complexes  # without any award, with pandapower's signs
    bids: Sequence[Bid]
    capabilities: Mapping[str, Capability] = field(default_factory=dict)  # by the bids' `unit`
    interface_price: float = 0.0
    fixed_interface: bool = False
    order: tuple[float | None, float | None] = (None, None)  # the active and reactive import that the TSO wants
    order_is_firm: bool = False  # it stands for the fixed interface of a larger grid
    margin: Floats | float = 0.0  # scaled violation to keep free inside each limit
    uncertain: UncertainDispatch | None = None  # to forecast errors, before any award
    carriers: Mapping[str, str] = field(default_factory=dict)  # by bid: the unit that moves, if it is not the bid's own
    later_costs: Mapping[str, float] = field(default_factory=dict)  # by bid: EUR/MWh that it causes after the horizon
    step: int = 0
    hours: float = 1.0
    settings: Settings = ()  # those under which `grid` holds
    curve_response: Complexes | float = 0.0  # the part of `unit_power` that inverters' curves cause
    control_import_mw: float = 0.0  # what controls that have moved add to the baseline's import

    def __post_init__(self) -> None:
        object.__setattr__(self, "bids", in_id_order(self.bids))

    @cached_property
    def injection(self) -> Complexes:
        return self.grid.injection(self.unit_power)

    @cached_property
    def flexibility(self) -> Flexibility:
        units = sorted(self.capabilities.keys() & {bid.unit for bid in self.bids}) if self.capabilities else []
        curve = {unit: k for k, unit in enumerate(units)}
        if self.grid.connections is None:
            nodes = [self.grid.node_of[bid.bus] for bid in self.bids]
        else:
            nodes = [self.grid.connection_of(bid.bus, self.carrier_of(bid)) for bid in self.bids]
        return Flexibility(
            size=self.grid.size,
            node=np.array(nodes, dtype=int),
            direction=self.signs * np.where(np.array([bid.reactive for bid in self.bids], dtype=bool), 1j, 1),
            lower=np.zeros(len(self.bids)),
            upper=np.array([bid.quantity for bid in self.bids], dtype=float),
            curve=np.array([curve.get(bid.unit, -1) for bid in self.bids], dtype=int),
            capabilities=tuple(self.capabilities[unit] for unit in units),
            connections=self.grid.connections,
        )

    @cached_property
    def signs(self) -> Floats:
        return np.array([bid.sign for bid in self.bids], dtype=float)

    @cached_property
    def generators(self) -> GeneratorCurves:
        return GeneratorCurves(self.grid, self.grid.power_at_range, self.flexibility, [bid.unit for bid in self.bids])

    @cached_property
    def cost(self) -> Floats:
        return self.signs * np.array([bid.price for bid in self.bids], dtype=float)

    @cached_property
    def ranked_cost(self) -> Floats:
        """All the cost, with a surcharge that grows with the id: ties go to the lower, and a trade must gain something."""
        later = [self.later_costs.get(bid.bid, 0.0) for bid in self.bids] if self.later_costs else 0.0
        return self.cost + later + TIE_BREAK_EUR_PER_MWH * np.arange(1, len(self.bids) + 1) / max(len(self.bids), 1)

    @cached_property
    def minimum(self) -> Floats:
        return np.array([bid.quantity * bid.min_acceptance_ratio for bid in self.bids], dtype=float)

    @cached_property
    def indivisible(self) -> Ints:
        """The bids that need a yes or no."""
        return np.flatnonzero(self.minimum > 0)

    def committed(self, taken: Floats) -> Flexibility:
        """The flexibility with each block taken (1), refused (0) or still open (NaN)."""
        lower = self.flexibility.lower.copy()
        upper = self.flexibility.upper.copy()
        lower[self.indivisible[taken == 1]] = self.minimum[self.indivisible[taken == 1]]
        upper[self.indivisible[taken == 0]] = 0.0
        return self.flexibility.between(lower, upper)

    @cached_property
    def cost_scale(self) -> float:
        """More than any two dispatches differ in cost, and the scale of all cost tolerances."""
        return max(float((np.abs(self.cost) + abs(self.interface_price) + 1) @ self.flexibility.upper), 1e-6)

    @cached_property
    def baseline(self) -> LinearAC | None:
        return self.grid.derived(PowerFlowEquations).solve(self.injection)

    def under(self, settings: Settings, variants: GridVariants) -> "NodalAuction":
        """The same auction, with taps or setpoints moved."""
        if settings == self.settings:
            return self
        grid = variants.under(settings).with_generation(self.unit_power)
        uncertain = self.uncertain and replace(self.uncertain, grid=grid)
        return self._controlled(replace(self, grid=grid, settings=settings, uncertain=uncertain))

    def with_response(self, response: Complexes) -> "NodalAuction":
        """The same auction, in which inverters' curves add this to the units' own power."""
        power = self.unit_power - self.curve_response + response
        return self._controlled(replace(self, unit_power=power, curve_response=response))

    def _controlled(self, moved: "NodalAuction") -> "NodalAuction":
        if self.fixed_interface and self.baseline and moved.baseline:
            added_mw = moved.baseline.interface.real - self.baseline.interface.real
            return replace(moved, control_import_mw=self.control_import_mw + added_mw)
        return moved

    def target(self, baseline_mw: float, has_losses: bool = True) -> Floats:
        """The active and reactive import to hold, NaN where it is free. `baseline_mw` is the model's own."""
        target = np.array(self.order, dtype=float)
        if self.fixed_interface and self.order[0] is None:
            target[0] = baseline_mw - self.control_import_mw * has_losses
        return target

    @cached_property
    def limit_penalty(self) -> Floats:
        """The price of passing each limit: a tenth of the verdict's tolerance outweighs all bids together.

        A limit that the baseline keeps costs more than all broken ones together, so that relief breaks nothing new.
        """
        broken = self.baseline.excess + self.margin > 0 if self.baseline else np.ones(len(self.grid.limits), dtype=bool)
        return self.least_limit_penalty * np.where(broken, 1.0, 10.0 + 10.0 * broken.sum())

    @property
    def least_limit_penalty(self) -> float:
        return self.cost_scale / (TOLERANCE / 10)

    @cached_property
    def interface_penalty(self) -> float:
        """The price per MW or Mvar off the target. An order gives way to the limits; they give way to a fixed interface."""
        per_mw = self.cost_scale / max(float(self.flexibility.upper.sum()), 1e-3)
        return per_mw * (1e6 if self.holds_import_first else 1e2)

    @property
    def holds_import_first(self) -> bool:
        return self.order_is_firm or (self.fixed_interface and self.order == (None, None))

    def injection_with(self, accepted: Floats) -> Complexes:
        return self.injection + self.flexibility.injected(accepted)

    def carrier_of(self, bid: Bid) -> str:
        return self.carriers.get(bid.bid, bid.unit)

    def unit_power_with(self, accepted: Floats) -> Complexes:
        awarded = np.flatnonzero(accepted)
        units = [self.grid.unit_position[self.carrier_of(self.bids[k])] for k in awarded.tolist()]
        change = np.zeros(len(self.unit_power), dtype=complex)
        np.add.at(change, np.array(units, dtype=int), self.flexibility.direction[awarded] * accepted[awarded])
        return self.unit_power + self.grid.unit_sign * change

    def point_with(self, accepted: Floats) -> OperatingPoint:
        return OperatingPoint.of(self.unit_power_with(accepted) - self.curve_response, self.settings)

    def state_with(self, accepted: Floats) -> LinearAC | None:
        """The power flow with these awards, if there is one."""
        equations = self.grid.derived(PowerFlowEquations)
        return equations.solve(self.injection_with(accepted), unit_power=self.generators.unit_power(accepted))

    @cached_property
    def at_units(self) -> sp.csr_array:
        """What each bid adds to the injection of each of the grid's units."""
        units = np.array([self.grid.unit_position[self.carrier_of(bid)] for bid in self.bids], dtype=int)
        places = units, np.arange(len(units))
        return sp.csr_array((self.flexibility.direction, places), shape=(len(self.grid.units), len(units)))

    def uncertain_with(self, accepted: Floats) -> UncertainDispatch:
        assert self.uncertain, "only an auction with forecast errors is uncertain"
        return replace(self.uncertain, award=self.at_units @ accepted)


Ranges = Mapping[str, tuple[complex, complex]]  # down and up, in P and Q, by unit


def uncertain_dispatch(
    grid: GridModel,
    uncertainty: Uncertainty,
    step: int,
    forecast: Complexes,
    units: Mapping[str, Capability],
    ranges: Ranges,
) -> UncertainDispatch:
    profile = grid.unit_sign * forecast
    baseline = profile.astype(complex)
    (down, up) = np.zeros((2, len(profile)), dtype=complex)
    radius = np.full(len(profile), np.inf)
    slope = np.full(len(profile), np.nan)
    for unit, curve in units.items():
        k = grid.unit_position[unit]
        baseline[k] = complex(curve.p_mw, curve.q_mvar)
        radius[k] = curve.radius
        slope[k] = q_per_p(curve.min_power_factor or np.nan)
        (down[k], up[k]) = ranges.get(unit, (0.0, 0.0))
    return UncertainDispatch(grid, uncertainty, step, profile, baseline, 0 * baseline, down, up, radius, slope)


def offered_range(bids: Iterable[Bid]) -> Ranges:
    """All that the DSO knows of how far units can move."""
    ranges: dict[str, tuple[complex, complex]] = {}
    for bid in bids:
        down, up = ranges.get(bid.unit, (0.0, 0.0))
        change = bid.change * bid.quantity
        ranges[bid.unit] = (down, up + change) if bid.direction == "up" else (down - change, up)
    return ranges
