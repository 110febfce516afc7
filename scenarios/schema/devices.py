"""The kinds of device. Each section puts its unit into the net, gives its profile, and builds its device."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import inf
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
import pandapower as pp
from pydantic import Discriminator, Field, Tag, model_validator

from agents.devices.base import Costs, DeviceModel, ReactiveLimits
from agents.devices.battery import Battery, efficiency_of
from agents.devices.capacitor import Capacitor
from agents.devices.events import ChargingPattern, charging_sessions
from agents.devices.generators import Generator, Renewable
from agents.devices.heat_pump import Building, HeatPump, carnot_cop
from agents.devices.load import FlexibleLoad
from agents.devices.plugin import PluginDevice
from agents.devices.vehicle import Charging, Vehicle
from network.arrays import Floats
from network.errors import InputError, naming_source
from network.model import unit_name
from network.uncertainty.streams import stream
from scenarios.inputs import Inputs
from scenarios.plugins.kinds import DEVICE
from scenarios.plugins.resolver import check_parameters, instance_of, name_of
from scenarios.schema.costs import CostGroup, CostsSpec, DeviceRules
from scenarios.schema.fields import (
    DeviceReference,
    Name,
    NotNegative,
    NumberOrSeries,
    Phase,
    Positive,
    Profile,
    Section,
    Share,
)

ByStep = Callable[[Profile], Floats]
PLUGIN_TAG = "plug-in"
DESIGN_CELSIUS = -12.0
TIME_CONSTANT_HOURS = 50.0
HOTTEST_CELSIUS = 60.0
Celsius = Annotated[float, Field(ge=-HOTTEST_CELSIUS, le=HOTTEST_CELSIUS)]


@dataclass(frozen=True, kw_only=True)
class DeviceSite:
    """All that a device is built from, beside its own section."""

    unit: str
    profile: Callable[[int], complex]  # its injection by step
    peak_mw: float
    costs: CostsSpec
    rules: DeviceRules
    hours: float
    hour_of_day: Sequence[float]
    celsius: ByStep  # reads a temperature
    midnights: Callable[[float], list[float]]
    energy_prices: Sequence[float]
    seed: int
    inputs: Inputs


class DeviceSpec(Section):
    """What every device has."""

    SIZES: ClassVar[tuple[str, ...]] = ("p_mw", "q_mvar", "sn_mva", "e_mwh", "min_p_mw", "max_p_mw", "ramp_mw_per_hour")

    name: Name = Field(description="The name of the device, which no other device may have.")
    bus: int = Field(description="The index of the bus to which it is connected.")
    phase: Phase | None = Field(
        default=None,
        description="The phase to which it is connected. The default is `abc`, which puts a third of its power on each.",
    )

    def placed(self, name: str, bus: int, size: float, later_hours: float) -> Self:
        """One of many like it: `size` times as large, and with its habits that much later."""
        sizes = {key: size * value for key in self.SIZES if (value := getattr(self, key, None)) is not None}
        return self.model_copy(update={"name": name, "bus": bus, **sizes})

    @abstractmethod
    def add_to(self, net: Any, inputs: Inputs) -> str:
        """Put its unit into the net at its rated power, and return the unit's name."""

    def factors(self, by_step: ByStep) -> Floats:
        """Each step's factor on that power. `by_step` gives them for a profile. Raises `InputError` for a bad one."""
        return by_step([0.0])

    @abstractmethod
    def build(self, site: DeviceSite) -> DeviceModel:
        """A new device, in its first state. The messages of its `InputError` start with one of its keys."""


def _checked(factors: Floats, most: float = 1.0) -> Floats:
    if factors.min() < 0 or factors.max() > most + 1e-9:
        raise InputError("its values are factors on p_mw. Keep them between 0 and 1.")
    return factors


class Rebound(Section):
    """How the demand that a flexible load has shifted returns."""

    rebound_hours: Annotated[float, Field(gt=0, le=168)] = Field(
        default=2.0,
        description="The time over which a flexible load's shifted energy returns, evenly, after the shift.",
    )
    rebound_ratio: NotNegative = Field(
        default=1.0, description="The share of the shifted energy that returns. With 0, the demand is shed for good."
    )


class ActiveDevice(DeviceSpec):
    """A device that offers active power."""

    p_mw: Positive = Field(description="Its rated active power.")
    up_eur_per_mwh: float | None = Field(
        default=None, description="What it truly asks for raising its injection, in place of the price in `[costs]`."
    )
    down_eur_per_mwh: float | None = Field(
        default=None,
        description="What it truly offers to pay for lowering its injection, in place of the price in `[costs]`.",
    )

    def _common(self, site: DeviceSite, group: CostGroup, offers_reactive: bool) -> dict[str, Any]:
        stated = self.up_eur_per_mwh, self.down_eur_per_mwh
        up, down = (default if own is None else own for own, default in zip(stated, site.costs.of(group), strict=True))
        return {
            "unit": site.unit,
            "bus": self.bus,
            "hours": site.hours,
            "profile": site.profile,
            "costs": Costs(up, down, site.rules.reactive_price(site.costs, offers_reactive)),
            "rating_mw": max(self.p_mw, site.peak_mw),
        }


class Converter(ActiveDevice):
    """A device with a rating in apparent power."""

    sn_mva: Positive | None = Field(
        default=None,
        description=(
            "Its rated apparent power, which bounds active and reactive power together. It is at least `p_mw`, which "
            "is also its default."
        ),
    )

    @model_validator(mode="after")
    def _fits_its_circle(self) -> Self:
        if self.sn_mva is not None and self.sn_mva < self.p_mw:
            raise ValueError(f"sn_mva ({self.sn_mva}) is below p_mw ({self.p_mw}). Raise it or leave it out")
        return self

    @property
    def _rating_mva(self) -> float:
        return self.sn_mva or self.p_mw

    def _add_sgen(self, net: Any, kind: str) -> str:
        index = pp.create_sgen(net, self.bus, self.p_mw, type=kind, sn_mva=self._rating_mva, name=self.name)
        return unit_name("sgen", index)


class RenewableDevice(Converter):
    """A PV or wind plant, which gives all that the weather allows unless it is curtailed."""

    kind: Literal["pv", "wind"] = Field(description="The kind of device.")
    profile: Profile | None = Field(
        default=None,
        description=(
            "Its available power over time, as factors from 0 to 1 on `p_mw`. By default it follows the shape `pv` or "
            "`wind`."
        ),
    )
    min_power_factor: Share = Field(
        default=0.9,
        description="The lowest power factor at which it may run. With 0, only `sn_mva` limits its reactive power.",
    )
    pv_type: Literal[1, 2, 3] = Field(
        default=3,
        description="What it can offer. Type 1 gives only reactive power, type 2 can only be curtailed, and type 3 does both.",
    )

    def add_to(self, net: Any, inputs: Inputs) -> str:
        return self._add_sgen(net, self.kind)

    def factors(self, by_step: ByStep) -> Floats:
        return _checked(by_step(self.kind if self.profile is None else self.profile))

    def build(self, site: DeviceSite) -> Renewable:
        return Renewable(
            **self._common(site, "renewable", self.pv_type != 2),
            kind=self.kind,
            reactive=ReactiveLimits(self._rating_mva, self.min_power_factor or None),
            min_p_mw=inf if self.pv_type == 1 and not site.rules.curtails_every_pv else 0.0,
        )


class BatteryDevice(Converter):
    """A battery, which charges and discharges at up to `p_mw` and otherwise idles."""

    kind: Literal["battery"] = Field(description="The kind of device.")
    e_mwh: Positive = Field(description="Its usable capacity.")
    efficiency_percent: Annotated[float, Field(gt=0, le=100)] = Field(
        default=95.0,
        description=(
            "The efficiency of charging, and again of discharging, so 95 gives about 90 % for the round trip. A value "
            "of 1 or less is read as a fraction."
        ),
    )
    soc_percent: Annotated[float, Field(ge=0, le=100)] = Field(
        default=50.0, description="Its state of charge at the start of the run."
    )

    def add_to(self, net: Any, inputs: Inputs) -> str:
        index = pp.create_storage(net, self.bus, 0.0, self.e_mwh, sn_mva=self._rating_mva, name=self.name)
        return unit_name("storage", index)

    def build(self, site: DeviceSite) -> Battery:
        return Battery(
            **self._common(site, "battery", site.rules.storage_moves_reactive),
            kind=self.kind,
            reactive=ReactiveLimits(self._rating_mva),
            charge_mw=self.p_mw,
            discharge_mw=self.p_mw,
            capacity_mwh=self.e_mwh,
            stored_mwh=self.e_mwh * self.soc_percent / 100,
            efficiency=efficiency_of(self.efficiency_percent),
        )


class LoadDevice(ActiveDevice, Rebound):
    """A load that can shift a part of its demand, and catches up afterwards."""

    kind: Literal["load"] = Field(description="The kind of device.")
    q_mvar: float = Field(default=0.0, description="Its reactive demand when it draws `p_mw`.")
    profile: Profile = Field(
        default="constant", description="Its demand over time, as factors on `p_mw` and `q_mvar`. They may exceed 1."
    )
    flexible_share: Share = Field(
        default=0.3, description="The share of its demand in a step by which it can draw less, or more."
    )
    max_p_mw: Positive | None = Field(
        default=None,
        description="The demand that no award or rebound may take it past. By default there is no such limit.",
    )

    def add_to(self, net: Any, inputs: Inputs) -> str:
        return unit_name("load", pp.create_load(net, self.bus, self.p_mw, self.q_mvar, name=self.name))

    def factors(self, by_step: ByStep) -> Floats:
        return _checked(by_step(self.profile), inf)

    def build(self, site: DeviceSite) -> FlexibleLoad:
        common = self._common(site, "load", site.rules.loads_move_reactive)
        common["rating_mw"] = max(common["rating_mw"], self.max_p_mw or 0.0)
        return FlexibleLoad(
            **common,
            kind=self.kind,
            flexible_share=self.flexible_share,
            rebound_hours=self.rebound_hours,
            rebound_ratio=self.rebound_ratio,
            max_p_mw=self.max_p_mw or inf,
        )


class GeneratorDevice(Converter):
    """A dispatchable generator, which follows its schedule unless an award moves it."""

    kind: Literal["generator"] = Field(description="The kind of device.")
    min_p_mw: NotNegative = Field(default=0.0, description="The least power at which it runs.")
    profile: Profile = Field(
        default=[0.0],
        description=(
            "Its schedule, as factors from 0 to 1 on `p_mw`. It never runs below `min_p_mw`, so by default it runs at "
            "that minimum."
        ),
    )
    ramp_mw_per_hour: Positive | None = Field(
        default=None,
        description=(
            "How fast its power can change, also on the way back to its schedule after an award. By default there is "
            "no limit."
        ),
    )

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.min_p_mw > self.p_mw:
            raise ValueError(f"min_p_mw ({self.min_p_mw}) is above p_mw ({self.p_mw}). Lower it")
        return self

    def add_to(self, net: Any, inputs: Inputs) -> str:
        return self._add_sgen(net, self.kind)

    def factors(self, by_step: ByStep) -> Floats:
        return np.maximum(_checked(by_step(self.profile)), self.min_p_mw / self.p_mw)

    def build(self, site: DeviceSite) -> Generator:
        return Generator(
            **self._common(site, "generator", True),
            kind=self.kind,
            reactive=ReactiveLimits(self._rating_mva),
            min_p_mw=self.min_p_mw,
            max_p_mw=self.p_mw,
            ramp_mw_per_hour=self.ramp_mw_per_hour or inf,
        )


class CapacitorDevice(DeviceSpec):
    """A capacitor bank, which offers any reactive power up to its rating and no active power."""

    kind: Literal["capacitor"] = Field(description="The kind of device.")
    q_mvar: Positive = Field(description="The most reactive power that it can inject.")

    def add_to(self, net: Any, inputs: Inputs) -> str:
        return unit_name("sgen", pp.create_sgen(net, self.bus, 0.0, type=self.kind, name=self.name))

    def build(self, site: DeviceSite) -> Capacitor:
        return Capacitor(
            unit=site.unit,
            kind=self.kind,
            bus=self.bus,
            hours=site.hours,
            profile=site.profile,
            costs=Costs(*site.costs.of("renewable"), site.costs.reactive_eur_per_mvarh or 0.0),
            reactive=ReactiveLimits(min_q_mvar=0.0, max_q_mvar=self.q_mvar),
        )


class VehicleDevice(ActiveDevice):
    """An electric vehicle, which comes once a day to a charger of `p_mw` and must be charged before it leaves."""

    kind: Literal["ev"] = Field(description="The kind of device.")
    e_mwh: Positive = Field(
        description=(
            "The energy that it needs from the grid in each stay. The charger must be able to give that in "
            "`stay_hours`."
        )
    )
    arrival_hour: float = Field(
        default=18.0,
        ge=0,
        lt=24,
        description="The hour of the local clock at which it usually arrives, such as 17.5 for half past five.",
    )
    stay_hours: float = Field(default=13.0, gt=0, le=24, description="How long it usually stays.")
    spread_hours: float = Field(
        default=1.0,
        ge=0,
        le=12,
        description="The standard deviation, from day to day, of both its arrival and the length of its stay.",
    )
    charging: Charging = Field(
        default="even",
        description=(
            "How it charges without an award. `even` spreads the energy over the stay, and `immediate` charges at "
            "full power from the arrival."
        ),
    )
    announced: bool = Field(
        default=False,
        description=(
            "Whether auctions that look ahead know the real times of a stay beforehand. Otherwise they expect the "
            "usual times."
        ),
    )

    @model_validator(mode="after")
    def _can_be_charged(self) -> Self:
        if self.e_mwh > self.p_mw * self.stay_hours:
            raise ValueError(f"{self.p_mw} MW cannot charge {self.e_mwh} MWh in {self.stay_hours} hours. Lower e_mwh")
        return self

    def add_to(self, net: Any, inputs: Inputs) -> str:
        return unit_name("load", pp.create_load(net, self.bus, self.p_mw, name=self.name))

    def placed(self, name: str, bus: int, size: float, later_hours: float) -> Self:
        """Chargers come in few sizes, so only the energy varies, as far as the charger can give it."""
        energy_mwh = min(size * self.e_mwh, self.p_mw * self.stay_hours)
        changes = {
            "name": name,
            "bus": bus,
            "e_mwh": energy_mwh,
            "arrival_hour": (self.arrival_hour + later_hours) % 24,
        }
        return self.model_copy(update=changes)

    def build(self, site: DeviceSite) -> Vehicle:
        pattern = ChargingPattern(self.arrival_hour, self.stay_hours, self.spread_hours, self.e_mwh)
        midnights = site.midnights(self.arrival_hour)
        sessions, habits = (
            charging_sessions(own, midnights, site.hours, stream(site.seed, f"visits/{self.name}"))
            for own in (pattern, replace(pattern, spread_hours=0.0))
        )
        return Vehicle(
            **self._common(site, "load", True),
            kind=self.kind,
            charger_mw=self.p_mw,
            sessions=sessions,
            habits=None if self.announced else habits,
            charging=self.charging,
        )


class HeatPumpDevice(ActiveDevice):
    """A heat pump that draws up to `p_mw` of electricity, and keeps a building inside a comfort band."""

    SIZES: ClassVar = ("p_mw", "heat_loss_mw_per_k", "heat_capacity_mwh_per_k", "tank_mwh")

    kind: Literal["heat_pump"] = Field(description="The kind of device.")
    outdoor_celsius: NumberOrSeries = Field(
        description="The outdoor temperature. A file that is in °F or K is converted."
    )
    heat_loss_mw_per_k: Positive | None = Field(
        default=None,
        description=(
            "The heat that the building loses for each kelvin above the outdoor temperature, so a house of 200 W/K "
            "has 0.0002. By default it is the loss that full power just covers at -12 °C."
        ),
    )
    heat_capacity_mwh_per_k: Positive | None = Field(
        default=None,
        description="The heat that warms the building by one kelvin. By default it is 50 hours times `heat_loss_mw_per_k`.",
    )
    min_celsius: Celsius = Field(default=20.0, description="The lower edge of the comfort band.")
    max_celsius: Celsius = Field(default=22.0, description="The upper edge of the comfort band.")
    tank_mwh: NotNegative = Field(
        default=0.0,
        description=(
            "The heat that a storage tank holds. The tank has no loss of its own, and fills as the building warms "
            "from the lower edge of the band to the upper."
        ),
    )
    supply_celsius: float = Field(
        default=45.0, ge=25, le=90, description="The temperature at which the pump delivers its heat."
    )
    carnot_share: float = Field(
        default=0.4,
        gt=0,
        le=1,
        description=(
            "The coefficient of performance (COP) as a share of Carnot's between the outdoor and the supply "
            "temperature. The COP is kept between 1 and 7."
        ),
    )

    @model_validator(mode="after")
    def _has_a_band(self) -> Self:
        if self.min_celsius >= self.max_celsius:
            raise ValueError(
                f"min_celsius ({self.min_celsius}) is not below max_celsius ({self.max_celsius}). Lower it"
            )
        if self.min_celsius <= DESIGN_CELSIUS and self.heat_loss_mw_per_k is None:
            raise ValueError(f"with min_celsius of {DESIGN_CELSIUS:g} or less, give heat_loss_mw_per_k")
        return self

    def add_to(self, net: Any, inputs: Inputs) -> str:
        return unit_name("load", pp.create_load(net, self.bus, self.p_mw, name=self.name))

    def _building(self) -> Building:
        """Unless it is stated, the building is one that the pump just keeps warm on the coldest day of its design."""
        design_cop = float(carnot_cop(DESIGN_CELSIUS, self.supply_celsius, self.carnot_share))
        middle_celsius = (self.min_celsius + self.max_celsius) / 2
        loss_mw_per_k = self.heat_loss_mw_per_k or self.p_mw * design_cop / (middle_celsius - DESIGN_CELSIUS)
        return Building(
            capacity_mwh_per_k=self.heat_capacity_mwh_per_k or loss_mw_per_k * TIME_CONSTANT_HOURS,
            loss_mw_per_k=loss_mw_per_k,
            min_celsius=self.min_celsius,
            max_celsius=self.max_celsius,
            tank_mwh=self.tank_mwh,
        )

    def build(self, site: DeviceSite) -> HeatPump:
        stated = self.outdoor_celsius
        with naming_source("outdoor_celsius"):
            outdoor_celsius = site.celsius([stated] if isinstance(stated, float) else stated)
            for step in np.flatnonzero(np.abs(outdoor_celsius) > HOTTEST_CELSIUS):
                raise InputError(
                    f"it is {outdoor_celsius[step]:g} in step {step}. Give degrees Celsius, from {-HOTTEST_CELSIUS:g} "
                    f"to {HOTTEST_CELSIUS:g}."
                )
        building = self._building()
        return HeatPump(
            **self._common(site, "load", False),
            kind=self.kind,
            rated_mw=self.p_mw,
            building=building,
            outdoor_celsius=outdoor_celsius,
            cop=carnot_cop(outdoor_celsius, self.supply_celsius, self.carnot_share),
            heat_mwh=building.band_mwh / 2,
        )


_COST_GROUPS: dict[str, CostGroup] = {"load": "load", "sgen": "generator", "storage": "battery"}


class PluginDeviceSpec(ActiveDevice):
    """A device that behaves as a class of your own says."""

    kind: DeviceReference = Field(description="The class, such as `mine.py:Pump`.")
    profile: Profile | None = Field(
        default=None,
        description=(
            "Factors over time on `p_mw`, whose product the class is told in each step. Without a profile, a load or "
            "an sgen is told its full power, and a storage unit zero."
        ),
    )
    parameters: dict[str, Any] = Field(default={}, description="The arguments with which the class is created.")

    def _class(self, inputs: Inputs) -> Any:
        with naming_source("kind"):
            found: Any = inputs.plugin(DEVICE, self.kind)
            if not isinstance(found.element, str) or found.element not in _COST_GROUPS:
                raise InputError(
                    f'the element of {found.__name__} is {found.element!r}. Make it "load", "sgen" or "storage".'
                )
        return found

    def add_to(self, net: Any, inputs: Inputs) -> str:
        element = self._class(inputs).element
        if element == "storage":  # which idles unless it is given a profile
            index = pp.create_storage(net, self.bus, self.p_mw * (self.profile is not None), np.nan, name=self.name)
        else:
            index = getattr(pp, f"create_{element}")(net, self.bus, self.p_mw, name=self.name)
        return unit_name(element, index)

    def factors(self, by_step: ByStep) -> Floats:
        return by_step("constant" if self.profile is None else self.profile)

    def build(self, site: DeviceSite) -> PluginDevice:
        found = self._class(site.inputs)
        kind = name_of(self.kind)
        parameters = site.inputs.parameters(self.parameters)
        check_parameters({kind: found}, parameters, "parameters")
        with naming_source("kind"):
            return PluginDevice(
                **self._common(site, _COST_GROUPS[found.element], False),
                kind=kind,
                name=self.name,
                make=partial(instance_of, found, kind, parameters),
                rated_mw=self.p_mw,
                hour_of_day=site.hour_of_day,
                energy_prices=site.energy_prices,
            )


def _tag(device: Any) -> str | None:
    kind = device.get("kind") if isinstance(device, dict) else getattr(device, "kind", None)
    return None if kind is None else PLUGIN_TAG if DEVICE.is_users(str(kind)) else str(kind)


AnyDevice = Annotated[
    Annotated[VehicleDevice, Tag("ev")]
    | Annotated[HeatPumpDevice, Tag("heat_pump")]
    | Annotated[RenewableDevice, Tag("pv")]
    | Annotated[RenewableDevice, Tag("wind")]
    | Annotated[BatteryDevice, Tag("battery")]
    | Annotated[LoadDevice, Tag("load")]
    | Annotated[GeneratorDevice, Tag("generator")]
    | Annotated[CapacitorDevice, Tag("capacitor")]
    | Annotated[PluginDeviceSpec, Tag(PLUGIN_TAG)],
    Discriminator(_tag),
]
