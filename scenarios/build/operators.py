"""Build a scenario's DSO."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from agents.devices.base import Device
from agents.dso import DSO, MarketRules
from agents.market.risk import Risk
from agents.messages import RegionRequest
from agents.tso import TSO
from network.errors import InputError
from network.model import GridModel
from network.regions.chance import PvRisk
from network.regions.fme import check_size
from network.regions.methods import find_method
from network.taps import TapSchedule
from network.topology import as_tree
from network.uncertainty.errors import Uncertainty
from scenarios.schema import Scenario
from scenarios.series import Timeline
from scenarios.series_file import SeriesFile


def build_dso(
    scenario: Scenario,
    taps: TapSchedule,
    devices: Mapping[str, Device],
    uncertainty: Uncertainty | None,
    compared_models: Sequence[str],
) -> DSO:
    market = scenario.market
    builders = dict[str, Any]()
    if uncertainty is None and (market.risk is not None or market.model == "two-stage"):
        key = "market.model" if market.risk is None else "market.risk"
        raise InputError(f"{key}: it needs forecast errors. Add [uncertainty.pv], or wind, load or delivery.")
    if market.model == "two-stage":
        from agents.market.models.two_stage import TwoStageMarket, TwoStageRules  # cvxpy takes seconds to import

        stated = {spec.name: getattr(spec, "pv_type", 3) for spec in scenario.devices}
        types = {device.unit: stated.get(name, 3) for name, device in devices.items() if device.kind == "pv"}
        spec = scenario.two_stage
        stages = TwoStageRules(spec.threshold_mw, spec.risk, spec.samples, spec.cut, types, scenario.seed)
        builders[market.model] = partial(TwoStageMarket, rules=stages)
    risk = (
        None if market.risk is None else Risk(market.risk, market.risk_margin, market.risk_samples, market.risk_ladder)
    )
    fixed = market.interface == "fixed"
    hours = scenario.time.step_minutes / 60
    rules = MarketRules(
        market.model,
        compared_models,
        market.pricing,
        market.energy_price_eur_per_mwh,
        fixed,
        hours,
        risk,
        market.penalty_eur_per_mwh,
    )
    return DSO(taps.grid, rules, uncertainty, scenario.seed, builders, taps)


def build_tso(scenario: Scenario, grid: GridModel, timeline: Timeline, devices: int) -> TSO:
    spec = scenario.tso
    method = scenario.tso.region_method
    try:
        find_method(method)
        if method in ("fme", "gsk"):
            as_tree(grid, f"the method '{method}'", "the method 'linear' or 'certified'")
        if method == "fme":
            check_size(grid, devices)
    except InputError as fault:
        raise InputError(f"tso.region_method: {fault}") from fault
    if spec.risk is not None and scenario.uncertainty.pv is None:
        raise InputError("tso.risk: it needs the PV units' forecast errors. Add [uncertainty.pv].")
    if spec.orders != "none" and not spec.region_every_minutes:
        raise InputError("tso.orders: an order needs a region in its step. Set tso.region_every_minutes above 0.")
    series = np.full((timeline.steps, 2), np.nan)
    for part, key in enumerate(("order_p_mw", "order_q_mvar")):
        try:
            if isinstance(given := getattr(spec, key), SeriesFile):
                series[:, part] = timeline.read(given).in_mw().over(timeline.edges)
            elif given is not None:
                series[:, part] = timeline.daily(given)
        except InputError as fault:
            raise InputError(f"tso.{key}: {fault}") from fault
    risk = None if spec.risk is None else PvRisk(spec.risk, spec.risk_method, spec.confidence)
    request = RegionRequest(method, spec.region_tolerance, risk)
    return TSO(spec.region_every_minutes, timeline.step_minutes, request, spec.orders, series, scenario.seed)
