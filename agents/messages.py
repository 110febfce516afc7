"""What agents tell each other. Every message survives JSON, and a device's powers in one are injections."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal

from agents.frozen import quick_constructor
from agents.market.bids import Bid
from agents.market.horizon.couplings import AnyCoupling, UnitCoupling
from agents.market.result import NodalClearing
from agents.market.storage_bids import StorageLimits, VirtualBattery
from network.arrays import Floats
from network.capability import Capability
from network.reactive_curves import ReactiveCurve
from network.regions.chance import PvRisk
from network.regions.methods import RegionStatus
from network.schedule import Settings
from network.uncertainty.dispatch import AffinePolicy

_new_capability = quick_constructor(Capability)


@dataclass(frozen=True)
class Outlook:
    """A device's forecast for one step: its baseline, how far it can leave it, and at what true cost.

    Attributes:
        unit: Its element, such as "sgen:3".
        kind: Such as "pv" or "battery".
        bus: The bus's index in the net.
        p_mw, q_mvar: Its baseline, as an injection.
        up_mw, down_mw: By how much it can raise and lower that for the whole step. Neither is negative.
        up_eur_per_mwh, down_eur_per_mwh: Its true costs, as the prices of truthful bids.
        up_mvar, down_mvar: The same range in reactive power.
        reactive_eur_per_mvarh: The true cost of that, either way; None if it offers none.
        sn_mva, min_power_factor, reactive_curve: The limits that its active and reactive power share, if any.

    Example:
        >>> pv = cosim.Outlook("sgen:0", "pv", 14, 2.0, 0.0, up_mw=0, down_mw=2, up_eur_per_mwh=0, down_eur_per_mwh=-30)
        >>> pv.p_mw - pv.down_mw  # it can be cut to nothing
        0.0
    """

    unit: str
    kind: str
    bus: int
    p_mw: float
    q_mvar: float
    up_mw: float
    down_mw: float
    up_eur_per_mwh: float
    down_eur_per_mwh: float
    up_mvar: float = 0.0
    down_mvar: float = 0.0
    reactive_eur_per_mvarh: float | None = None
    sn_mva: float | None = None
    min_power_factor: float | None = None
    reactive_curve: ReactiveCurve | None = None

    @property
    def capability(self) -> Capability:
        return _new_capability(
            p_mw=self.p_mw,
            q_mvar=self.q_mvar,
            sn_mva=self.sn_mva,
            min_power_factor=self.min_power_factor,
            reactive_curve=self.reactive_curve,
        )


@dataclass(frozen=True)
class FleetOutlook:
    """What a fleet tells its aggregator. All but `devices` are stated only when several steps are planned together."""

    devices: list[Outlook]
    storage: dict[str, StorageLimits] = field(default_factory=dict)  # by unit, for a day-ahead market
    ahead: list[list[Outlook]] = field(default_factory=list)  # by period; ranges that energy does not limit
    couplings: list[UnitCoupling] = field(default_factory=list)  # which limit them instead
    sheddable: list[str] = field(default_factory=list)  # the units that an order can stop, whatever their owners need


@dataclass(frozen=True)
class Powers:
    """Complex powers as two real arrays."""

    p_mw: Floats
    q_mvar: Floats

    @classmethod
    def of(cls, power: Floats) -> "Powers":
        return cls(power.real, power.imag)

    def joined(self) -> Floats:
        return self.p_mw + 1j * self.q_mvar


@dataclass(frozen=True)
class BidSubmission:
    """An aggregator's bids, with the baseline and the capability that it declares for each of its units."""

    bids: list[Bid]
    units: dict[str, Capability]
    batteries: list[VirtualBattery] = field(default_factory=list)
    # In an auction over several steps:
    agent: str = ""
    later_units: list[dict[str, Capability]] = field(default_factory=list)  # as `units`, for each further period
    couplings: list[AnyCoupling] = field(default_factory=list)
    is_lost: bool = False

    def lost(self) -> "BidSubmission":
        """What the operator has if it does not arrive. Baselines reach it with the schedules, not through the auction."""
        return replace(self, bids=[], batteries=[], couplings=[], is_lost=True)


@dataclass(frozen=True)
class RegionRequest:
    method: str
    tolerance: float
    risk: PvRisk | None = None


@dataclass(frozen=True)
class Region:
    """The exchanges that the DSO can offer in this step; positive is import. Vertices run counter-clockwise."""

    status: RegionStatus
    detail: str
    vertices: Powers
    edge_limits: list[str]
    baseline: Floats  # the forecast import, in MW and Mvar
    availability: float | None = None  # at a risk level: how often PV has what the vertices ask, in fresh draws
    confirmed: bool = False  # whether pandapower has found every vertex secure, and reached it


@dataclass(frozen=True)
class ActivationRequest:
    """The import that the TSO wanted, and that cut back to the region: MW and Mvar, NaN for a part left free."""

    wanted: Floats
    ordered: Floats


@dataclass(frozen=True)
class ClearedDispatch:
    """One model's clearing, and each unit's power that the operator expects from it, with pandapower's signs."""

    clearing: NodalClearing
    unit_power: Powers
    seconds: float
    shortfall_limit: str | None = None
    shortfall_mw: float | None = None
    award: Powers | None = None  # by unit; stated where there are forecast errors
    policy: AffinePolicy | None = None  # how units make up for them, if they do
    margin: Floats | None = None  # what a risk level keeps free inside each limit
    payments_eur: float | None = None  # if all is delivered
    settings: Settings | None = None  # the taps that the operator has chosen, with the step's other settings


@dataclass(frozen=True)
class MarketResult:
    """A cleared auction. The plan of `model` is carried out; the others are only compared."""

    bids: list[Bid]
    model: str
    plans: dict[str, ClearedDispatch]
    forecast: Powers  # each unit's power without any award
    ladder: dict[str, ClearedDispatch] = field(default_factory=dict)  # the same model at other risk levels, or "none"
    rows: dict[str, dict[str, list[Any]]] = field(default_factory=dict)  # columns of tables that only its model has

    @property
    def every_plan(self) -> dict[str, ClearedDispatch]:
        return self.plans | self.ladder


@dataclass(frozen=True)
class Setpoint:
    """What a plant is to give, and what it would give in a market without bids."""

    p_mw: float
    without_bids_mw: float


@dataclass(frozen=True)
class Award:
    """What the operator activates of one agent."""

    accepted: dict[str, float] = field(default_factory=dict)  # by bid
    setpoints: dict[str, Setpoint] = field(default_factory=dict)  # by unit, for the plants that it steers
    later: list[dict[str, float]] = field(default_factory=list)  # as `accepted`, for an auction's further periods
    envelopes: dict[str, tuple[float, float]] = field(default_factory=dict)  # by unit: its least and most injection


@dataclass(frozen=True)
class Dispatch:
    """What an aggregator asks of one device: its award, and the shift of its baseline that was scheduled before."""

    p_mw: float = 0.0
    q_mvar: float = 0.0
    shift_mw: float = 0.0
    setpoint: Setpoint | None = None  # a plant's, in place of an award
    declared_mw: float | None = None  # the baseline, without the shift, that an auction over several steps counted from
    planned_mw: list[float] = field(
        default_factory=list
    )  # its power from this step on, if that auction moves it at all
    envelope_mw: tuple[float, float] | None = None  # an order to stay inside, in place of the award's active power


@dataclass(frozen=True, kw_only=True)
class Comfort:
    """A heated building at the end of a step."""

    indoor_celsius: float
    outdoor_celsius: float
    min_celsius: float
    max_celsius: float
    cop: float
    comfort_lost_kelvin_hours: float
    unserved_mwh: float = 0.0  # the electricity that would have made up for that


@dataclass(frozen=True)
class Delivery:
    """What a device would really have done, and what it did."""

    unit: str
    baseline_p_mw: float
    baseline_q_mvar: float
    p_mw: float
    q_mvar: float
    energy_mwh: float | None = None
    shift_mw: float = 0.0  # the part of the baseline that its aggregator scheduled
    carried_over_mw: float = 0.0  # the part of the baseline that earlier trades caused, such as a rebound
    unmet_mwh: float = 0.0  # energy that it needs and will not get
    drained_mwh: float = 0.0  # by how much a battery now holds less than it began with
    deferred_mwh: float = 0.0  # demand that trades have put off, and that is still to come
    over_rating_mw: float = 0.0  # by how much its profile or feed passes its rating
    award_p_mw: float = 0.0  # as it reached the device
    award_q_mvar: float = 0.0
    rebound_mw: float = 0.0  # the part of its injection that is the rebound of an earlier shift
    true_cost_eur: float = 0.0  # of differing from `without_market`
    comfort: Comfort | None = None

    @property
    def without_market(self) -> complex:
        """What it would have done if nothing had ever been traded."""
        return complex(self.baseline_p_mw - self.shift_mw - self.carried_over_mw, self.baseline_q_mvar)


@dataclass(frozen=True)
class Outcome:
    """What became of an accepted bid.

    Attributes:
        bid: Its id.
        accepted, delivered: In MW, or in Mvar if it is `reactive`.
        price: At which it was settled, in EUR/MWh or EUR/Mvarh.
        payment_eur: To the provider, with any make-whole payment and less any penalty.

    Example:
        >>> outcome = cosim.Outcome("sgen:0/down", accepted=1.0, delivered=0.75, price=-30.0, payment_eur=22.5)
        >>> outcome.accepted - outcome.delivered
        0.25
    """

    bid: str
    accepted: float
    delivered: float
    price: float
    payment_eur: float
    reactive: bool = False


@dataclass(frozen=True)
class Feedback:
    """An aggregator's own account of a step, which its strategy hears in `learn`.

    Attributes:
        agent: The aggregator's name.
        step: The step's number, from 0.
        outcomes: One for each accepted bid.
        payment_eur: The sum of their payments.
        schedule_eur: What it earned, at the energy price, for energy that it scheduled away from its baselines.
        true_cost_eur: What leaving the baselines cost its devices.
        markup_eur_per_mwh: What its active bids asked above that cost, weighted by quantity; None if it made none.
        fault: What its strategy did wrong, under `on_error = "drop"`.

    Example:
        >>> heard = cosim.Feedback("park", 0, [], payment_eur=40, schedule_eur=0, true_cost_eur=30, markup_eur_per_mwh=10)
        >>> heard.profit_eur
        10
    """

    agent: str
    step: int
    outcomes: list[Outcome]
    payment_eur: float
    schedule_eur: float
    true_cost_eur: float
    markup_eur_per_mwh: float | None
    fault: str = ""

    @property
    def profit_eur(self) -> float:
        """All that it was paid, less its true cost."""
        return self.payment_eur + self.schedule_eur - self.true_cost_eur

    @property
    def accepted_mw(self) -> float:
        """Of its active bids, in both directions."""
        return sum((outcome.accepted for outcome in self.outcomes if not outcome.reactive), 0.0)


@dataclass(frozen=True)
class Transit:
    """What became of a message."""

    agent: str
    kind: str
    fate: Literal["arrived", "late", "lost"]
    latency_seconds: float | None


new_outlook = quick_constructor(Outlook)
new_delivery = quick_constructor(Delivery)
new_outcome = quick_constructor(Outcome)
