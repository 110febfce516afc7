"""What a clearing model answers."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from agents.market.auction import NodalAuction
from agents.market.recourse import Recourse
from network.arrays import Complexes, Floats
from network.formulations.linear_ac import LinearAC

Status = Literal["optimal", "cleared", "shortfall", "node_limit", "iteration_limit", "diverged", "failed"]
PRICE_COMPONENTS = ("energy", "losses", "congestion", "voltage", "contingency")  # the last only where outages count
NEGLIGIBLE_VIOLATION = 1e-5
BINDING_EUR_PER_H = 1e-4  # per unit of scaled violation; smaller multipliers are an interior-point solver's dust


@dataclass(frozen=True)
class Prices:
    """Nodal prices by component (rows) and node (columns), and the limits that cause them."""

    active: Floats  # EUR/MWh
    reactive: Floats  # EUR/Mvarh
    binding: dict[str, float]  # EUR/h per unit of scaled violation, by the limit's row; JSON has only text keys

    @classmethod
    def of(cls, components: Complexes, multipliers: Floats) -> "Prices":
        binding = {str(row): float(multipliers[row]) for row in np.flatnonzero(multipliers > BINDING_EUR_PER_H)}
        return cls(components.real + 0.0, components.imag + 0.0, binding)  # adding 0 turns -0 into 0


@dataclass(frozen=True)
class StoredEnergy:
    """A unit's energy account at the end of a period, and what one more MWh in it would save the auction."""

    planned_mwh: float
    value_eur_per_mwh: float | None


@dataclass(frozen=True, kw_only=True)
class ClearedInterface:
    """Between a TSO and one DSO. The powers are the DSO's import, without its awards and with them."""

    zone: str
    bus: int
    vm_pu: float
    baseline_p_mw: float
    baseline_q_mvar: float
    p_mw: float
    q_mvar: float
    price_eur_per_mwh: float | None
    tso_to_dso_eur: float
    dso_to_providers_eur: float


@dataclass(frozen=True)
class NodalClearing:
    """The awards, and the state of the grid as the model sees it. Only a clearing without a shortfall has prices."""

    status: Status
    accepted: Floats  # by bid, in id order
    vm_pu: Floats
    loading_percent: Floats
    interface_p_mw: float | None = None
    prices: Prices | None = None
    excess: float = 0.0  # the penalty, in EUR/h, on the limits that the model knows it passes
    interface_miss_mva: float = 0.0
    cone_gap_mva: float | None = None
    iterations: int = 1
    detail: str = ""
    figures: dict[str, float | None] = field(default_factory=dict)  # columns of the step that only this model has
    stated_prices: Floats | None = None  # a user's model gives no parts: EUR/MWh by node, NaN where it gives none
    stated_bid_prices: Floats | None = None  # and by bid, in the unit of the bid's own price
    stated_binding: dict[str, float] = field(default_factory=dict)  # as `Prices.binding`, where prices have no parts
    envelopes: dict[str, tuple[float, float]] = field(default_factory=dict)  # injection in MW, by "sgen:3" or "bus:7"
    unit_envelopes: dict[str, tuple[float, float]] = field(default_factory=dict)  # the same, shared out among units
    stored: dict[str, StoredEnergy] = field(default_factory=dict)  # by unit, in an auction over several steps
    screened: dict[str, bool] = field(default_factory=dict)  # by outage that the clearing held: whether it binds
    given_up: list[str] = field(default_factory=list)  # the outages that no bids could secure
    interfaces: list[ClearedInterface] = field(default_factory=list)  # where several operators have cleared
    recourse: Recourse | None = None  # from a model that steers plants and virtual batteries

    def nodal_prices(self) -> Floats:
        """EUR/MWh by node, NaN where there is none."""
        if self.prices:
            return self.prices.active.sum(axis=0)
        return np.full(len(self.vm_pu), np.nan) if self.stated_prices is None else self.stated_prices

    def bid_prices(self, auction: NodalAuction) -> Floats | None:
        """The price at each bid's bus, for its kind of power."""
        if self.prices is None:
            return self.stated_bid_prices
        nodal = self.prices.active.sum(axis=0) + 1j * self.prices.reactive.sum(axis=0)
        return auction.signs * auction.flexibility.slopes(nodal)

    @property
    def binding(self) -> dict[str, float]:
        return self.prices.binding if self.prices else self.stated_binding

    @property
    def shortfall(self) -> bool:
        return bool(self.excess or self.interface_miss_mva or self.status == "shortfall")

    def merit(self, auction: NodalAuction) -> float:
        """What the clearing minimises, in EUR/h."""
        if self.interface_p_mw is None:
            return np.inf
        cost = auction.ranked_cost @ self.accepted + auction.interface_price * self.interface_p_mw
        return float(cost + self.excess + auction.interface_penalty * self.interface_miss_mva)


def no_clearing(auction: NodalAuction, status: Status, detail: str) -> NodalClearing:
    grid = auction.grid
    unknown = np.full(grid.size, np.nan), np.full(len(grid.limits.rated), np.nan)
    return NodalClearing(status, np.zeros(len(auction.bids)), *unknown, detail=detail)


def ac_clearing(
    auction: NodalAuction, state: LinearAC, accepted: Floats, target: Floats, energy_price: complex, multipliers: Floats
) -> NodalClearing:
    """The clearing at an optimum of the full AC problem, priced from the multipliers of the grid's limits alone."""
    limits = state.grid.limits
    excess = penalised(auction, state.excess + auction.margin)
    miss_mva = interface_miss(np.array([state.interface.real, state.interface.imag]), target)
    prices = None
    if not (excess or miss_mva):
        energy = np.full(state.grid.size, energy_price, dtype=complex)
        components = [
            energy,
            -np.array([energy_price.real, energy_price.imag]) @ state.interface_gradients - energy,
            -state.weighted_gradient(multipliers * ~limits.is_at_bus),
            -state.weighted_gradient(multipliers * limits.is_at_bus),
        ]
        prices = Prices.of(np.array(components), multipliers)
    return NodalClearing(
        status="optimal" if prices else "shortfall",
        accepted=accepted,
        vm_pu=np.abs(state.voltage),
        loading_percent=limits.loading_percent(state.voltage),
        interface_p_mw=state.interface.real,
        prices=prices,
        excess=excess,
        interface_miss_mva=miss_mva,
    )


def penalised(auction: NodalAuction, excess: Floats) -> float:
    return float(auction.limit_penalty @ np.where(excess > NEGLIGIBLE_VIOLATION, excess, 0.0))


def interface_miss(imports: Floats, target: Floats) -> float:
    miss_mva = float(np.nansum(np.abs(imports - target)))
    return miss_mva if miss_mva > 1e-6 else 0.0
