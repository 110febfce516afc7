"""All that the operators hear and say. An *exchange* is a DSO's import."""

from dataclasses import astuple, dataclass, field

from agents.market.bids import Bid, Direction
from agents.market.result import Status
from agents.messages import Powers
from network.arrays import Floats
from network.capability import Capability
from network.schedule import Settings


@dataclass(frozen=True)
class Step:
    """Flexibility at the interface, in MW and EUR/MWh or in Mvar and EUR/Mvarh. `up` lowers the exchange."""

    direction: Direction
    quantity: float
    price: float
    min_acceptance_ratio: float = 0.0
    reactive: bool = False

    @property
    def change(self) -> complex:
        """Of the exchange, for each MW or Mvar that is accepted."""
        return (-1 if self.direction == "up" else 1) * (1j if self.reactive else 1)


@dataclass(frozen=True)
class Offer:
    """The exchange without any of the steps."""

    exchange_mw: float
    exchange_mvar: float
    steps: list[Step] = field(default_factory=list)

    @property
    def numbers(self) -> int:
        return 2 + sum(len(astuple(step)) for step in self.steps)

    @property
    def is_reactive(self) -> bool:
        return any(step.reactive for step in self.steps)

    def cost_of(self, accepted: list[float]) -> float:
        """In EUR/h, at its own prices."""
        signed = [step.price if step.direction == "up" else -step.price for step in self.steps]
        return sum(price * quantity for price, quantity in zip(signed, accepted, strict=True))

    def exchange_with(self, accepted: list[float]) -> complex:
        changes = (step.change * quantity for step, quantity in zip(self.steps, accepted, strict=True))
        return complex(self.exchange_mw, self.exchange_mvar) + sum(changes)


@dataclass(frozen=True)
class Order:
    """The voltage and the prices are those at the interface. After a shortfall there are no prices."""

    vm_pu: float
    price_eur_per_mwh: float | None
    price_eur_per_mvarh: float | None
    accepted: list[float]  # by step of the offer

    @property
    def numbers(self) -> int:
        return 3 + len(self.accepted)


@dataclass(frozen=True, kw_only=True)
class OwnAuction:
    """One operator's part of a `NodalAuction`, whose fields these are. The arrays follow its own grid."""

    scheme: str
    settings: Settings
    unit_power: Powers
    bids: list[Bid]
    capabilities: dict[str, Capability]
    carriers: dict[str, str]
    interface_price: float
    order: tuple[float | None, float | None]
    order_is_firm: bool
    margin: Floats
    step: int
    hours: float


@dataclass(frozen=True, kw_only=True)
class OwnAwards:
    """What an operator hands in for settlement. A price is NaN where there is none."""

    accepted: Floats  # by its own bids
    prices: Floats
    bus_prices: Floats  # by its own buses
    binding: dict[str, float]  # by row of its own limits
    cost_eur: float  # an hour, of its own bids and import, with the penalties on what it misses
    passes_limits: bool
    status: Status
    exchanges: Powers | None = None  # a DSO's: without its awards, and with them


@dataclass(frozen=True, kw_only=True)
class Call:
    """From the market to one operator. An `auction` begins a clearing, and each other field asks for a reply."""

    auction: OwnAuction | None = None
    vm_pu: float | None = None  # a DSO offers at this voltage
    offers: list[Offer] | None = None  # the TSO clears on them
    order: Order | None = None  # a DSO delivers it


@dataclass(frozen=True, kw_only=True)
class Reply:
    offer: Offer | None = None
    orders: list[Order] = field(default_factory=list)
    awards: OwnAwards | None = None
