"""Build a scenario's DSO."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from agents.devices.base import Device
from agents.dso import DSO, Rules
from agents.market.risk import Risk
from network.errors import InputError
from network.taps import TapSchedule
from network.uncertainty.errors import Uncertainty
from scenarios.schema import Scenario


def build_dso(
    scenario: Scenario,
    taps: TapSchedule,
    devices: Mapping[str, Device],
    uncertainty: Uncertainty | None,
    shadows: Sequence[str],
) -> DSO:
    market, builders = scenario.market, dict[str, Any]()
    if uncertainty is None and (market.risk is not None or market.model == "two-stage"):
        key = "market.model" if market.risk is None else "market.risk"
        raise InputError(f"{key}: it needs forecast errors. Add [uncertainty.pv], or wind, load or delivery.")
    if market.model == "two-stage":
        from agents.market.two_stage import TwoStageMarket, TwoStageRules  # cvxpy takes seconds to import

        stated = {spec.name: getattr(spec, "pv_type", 3) for spec in scenario.devices}
        types = {device.unit: stated.get(name, 3) for name, device in devices.items() if device.kind == "pv"}
        spec = scenario.two_stage
        stages = TwoStageRules(spec.threshold_mw, spec.risk, spec.samples, spec.cut, types, scenario.seed)
        builders[market.model] = partial(TwoStageMarket, rules=stages)
    risk = (
        None if market.risk is None else Risk(market.risk, market.risk_margin, market.risk_samples, market.risk_ladder)
    )
    fixed, hours = market.interface == "fixed", scenario.time.step_minutes / 60
    rules = Rules(
        market.model,
        shadows,
        market.pricing,
        market.energy_price_eur_per_mwh,
        fixed,
        hours,
        risk,
        market.penalty_eur_per_mwh,
    )
    return DSO(taps.grid, rules, uncertainty, scenario.seed, builders, taps)
