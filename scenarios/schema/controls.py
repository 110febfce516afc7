"""The section on the grid's own controls."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from scenarios.schema.fields import Name, NotNegative, Section

Voltage = Annotated[float, Field(gt=0, le=2)]


class TapBandSpec(Section):
    """The voltage band that one tap changer or switched shunt holds under local control."""

    trafo: int | None = Field(default=None, description="The index of the transformer. Give either this or `shunt`.")
    shunt: int | None = Field(default=None, description="The index of the switched shunt.")
    side: Literal["lv", "hv"] = Field(
        default="lv", description="The side of the transformer whose bus is held inside the band."
    )
    min_vm_pu: Voltage = Field(description="The lower edge of the band.")
    max_vm_pu: Voltage = Field(description="The upper edge of the band.")

    @model_validator(mode="after")
    def _is_a_band(self) -> Self:
        if (self.trafo is None) == (self.shunt is None):
            raise ValueError("give either a trafo or a shunt")
        if self.min_vm_pu >= self.max_vm_pu:
            raise ValueError(f"min_vm_pu ({self.min_vm_pu}) is not below max_vm_pu ({self.max_vm_pu}). Lower it")
        return self


def _rising(points: list[list[float]]) -> list[list[float]]:
    if any(after[0] <= before[0] for before, after in pairwise(points)):
        raise ValueError("the first number of each point must be above that of the point before")
    if any(abs(value) > 1 for _, value in points):
        raise ValueError("the second number of each point is a share, from -1 to 1")
    return points


Point = Annotated[list[float], Field(min_length=2, max_length=2)]
Points = Annotated[list[Point], Field(min_length=2), AfterValidator(_rising)]


class InvertersSpec(Section):
    """The curves by which PV and wind inverters set their own power."""

    reactive: Literal["none", "volt-var", "cos-phi"] = Field(
        default="volt-var",
        description=(
            "With `volt-var`, reactive power follows the local voltage. With `cos-phi`, the inverter absorbs reactive "
            "power, at a power factor that falls from 1 at half its rating to 0.9 at its rating. With `none`, it "
            "follows no reactive curve."
        ),
    )
    volt_watt: bool = Field(
        default=False,
        description=(
            "Whether active power is capped at high voltage. The cap falls from the whole rating at 1.06 pu to 0.2 of "
            "the rating at 1.10 pu."
        ),
    )
    standard: Literal["ieee-1547", "vde-4105"] = Field(
        default="ieee-1547",
        description=(
            "The volt-var curve. That of `ieee-1547` (category B) injects 0.44 of the rating at 0.92 pu, nothing from "
            "0.98 to 1.02 pu, and absorbs 0.44 at 1.08 pu. That of `vde-4105` has its corners at 0.93, 0.97, 1.03 and "
            "1.07 pu, and reaches 0.436."
        ),
    )
    units: list[Name] | None = Field(
        default=None,
        description=(
            "The units that follow the curves, by names such as `sgen:3`. Each needs an `sn_mva`. By default they are "
            "all PV and wind sgens."
        ),
    )
    reactive_points: Points | None = Field(
        default=None,
        description=(
            "A reactive curve of your own, as in `[[0.95, 0.3], [1.05, -0.3]]`. For `volt-var`, each point is a "
            "voltage in pu and a share of the rating, where a positive share injects reactive power. For `cos-phi`, "
            "each point is a share of the rating and a power factor."
        ),
    )
    volt_watt_points: Points | None = Field(
        default=None,
        description=(
            "A volt-watt curve of your own. Each point is a voltage in pu and the share of the rating that the "
            "inverter may give there. It needs `volt_watt = true`."
        ),
    )

    @model_validator(mode="after")
    def _uses_its_points(self) -> Self:
        if self.reactive_points and self.reactive == "none":
            raise ValueError('reactive_points needs reactive = "volt-var" or "cos-phi"')
        if self.volt_watt_points and not self.volt_watt:
            raise ValueError("volt_watt_points needs volt_watt = true")
        shares = [*(self.volt_watt_points or ()), *(self.reactive_points or () if self.reactive == "cos-phi" else ())]
        if any(value < 0 for _, value in shares):
            raise ValueError("a power factor, or a share of the active power, cannot be negative")
        return self


class ControlsSpec(Section):
    """The grid's own controls, which are tap changers, switched shunts and inverters."""

    taps: Literal["fixed", "local", "optimised"] = Field(
        default="fixed",
        description=(
            "With `fixed`, taps stay as stored. With `local`, each tap changer holds a bus inside a voltage band. "
            "With `optimised`, the DSO chooses the positions in each clearing, which needs `market.horizon_steps = "
            "1`."
        ),
    )
    trafos: Annotated[list[int], Field(min_length=1)] | None = Field(
        default=None,
        description=(
            "The two-winding transformers whose taps move. By default, local control moves those that have a band, "
            "and the DSO optimises all that have a tap range, except those that SimBench marks as set by hand."
        ),
    )
    shunts: list[int] = Field(
        default=[],
        description=(
            "The shunts that are switched like taps, from step 0 to their `max_step`. A shunt that has a band is "
            "switched without being listed."
        ),
    )
    bands: list[TapBandSpec] = Field(
        default=[],
        description=(
            "The voltage bands of local control, which add to or replace those that the grid states. They have no "
            "effect unless `taps` is `local`."
        ),
    )
    tap_cost_eur: NotNegative = Field(
        default=0.5, description="The cost of moving a tap changer by one position. It is part of the total cost."
    )
    tap_moves_per_day: int = Field(
        default=20,
        ge=0,
        description="The most moves that the DSO makes with one tap changer in a local day. Local control has no such limit.",
    )
    inverters: InvertersSpec | None = Field(
        default=None, description="If this table is present, PV and wind inverters follow curves."
    )
    der_controllers: bool | Literal["profiles"] = Field(
        default=False,
        description=(
            "Whether each sgen follows the pandapower `DERController` that the grid has for it. With `profiles`, only "
            "the controllers' profiles of active power are followed."
        ),
    )
    const_controllers: bool = Field(
        default=False,
        description=(
            "Whether the grid's `ConstControl` objects are followed. Each gives row 0 of its `DFData` to the first "
            "step, row 1 to the second, and so on. The scenario's `series` take precedence."
        ),
    )
