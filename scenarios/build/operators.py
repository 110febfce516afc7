"""Build a scenario's DSO, with its models and its pricing rule, and its TSO."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import count

import numpy as np

from agents.coordination.distribution import COMMON, SCHEMES
from agents.coordination.market import SCHEME_NAMES, coordinated
from agents.coordination.operators import ZoneOperators
from agents.devices.base import DeviceModel
from agents.dso import DSO
from agents.look_ahead.dso import LookAheadDSO
from agents.market.balanced import with_equal_phases
from agents.market.clearing import ModelChoice, NodalModel
from agents.market.models import AC, BALANCED_AC, MODELS, TRAITS, TWO_STAGE
from agents.market.plugin_model import PluginModel, traits_of_class
from agents.market.pricing import CheckedPricing
from agents.market.risk import Risk
from agents.market.taps import TapRules
from agents.messages import RegionRequest
from agents.operator import MarketRules
from agents.tso import TSO
from agents.user_code import LARGEST
from network.errors import InputError, naming_source
from network.inverter_curves import InverterCurves
from network.model import GridModel
from network.outages import SecurityRules
from network.powerflow.security import PowerFlow
from network.regions.chance import PvRisk
from network.regions.fme import check_size
from network.regions.methods import find_method
from network.schedule import GridSchedule
from network.topology import as_tree
from network.uncertainty.errors import Uncertainty
from scenarios.inputs import Inputs
from scenarios.plugins.kinds import MODEL, PRICING
from scenarios.plugins.resolver import check_parameters, instance_of, name_of
from scenarios.schema.costs import DeviceRules
from scenarios.schema.devices import DeviceSpec
from scenarios.schema.markets import MarketSpec, Tso, TwoStage
from scenarios.series import Timeline
from scenarios.series_file import SeriesFile

# He et al. let PV and demand response move reactive power, and not storage. Their (24) cuts even PV of type 1.
_TWO_STAGE_DEVICES = DeviceRules(
    loads_move_reactive=True,
    storage_moves_reactive=False,
    unpriced_reactive_is_free=True,
    curtails_every_pv=True,
    errors_scale_awards=("pv",),
)


def device_rules(market: MarketSpec) -> DeviceRules:
    return _TWO_STAGE_DEVICES if market.model == TWO_STAGE else DeviceRules()


def is_compulsory(market: MarketSpec, inputs: Inputs) -> bool:
    """Whether a rule stands in the market's place."""
    with naming_source("market.model"):
        return MODEL.is_class(market.model) and traits_of_class(inputs.plugin(MODEL, market.model)).compulsory


def energy_prices(market: MarketSpec, timeline: Timeline, assumptions: list[str]) -> list[float]:
    """EUR/MWh by step."""
    key = "market.energy_price_eur_per_mwh"
    stated = market.energy_price_eur_per_mwh
    if isinstance(stated, float):
        return [stated] * timeline.steps
    with naming_source(key):
        if isinstance(stated, SeriesFile):
            series = timeline.read(stated)
            if series.unit is None and stated.file not in timeline.inputs.held:
                assumptions.append(f"{key}: '{series.column}' names no unit, and is taken as EUR/MWh.")
            prices = replace(series, unit=series.unit or "EUR/MWh").in_eur_per_mwh().over(timeline.edges)
        else:
            prices = timeline.daily(stated)
            if 1 < len(stated) == timeline.steps and not np.array_equal(prices, stated):
                assumptions.append(
                    f"{key}: its {len(stated)} values divide the day from midnight, and are not those of the "
                    f"{timeline.steps} steps. A Series or a file with times gives each step its own."
                )
        for step in np.flatnonzero(np.abs(prices) > LARGEST):
            raise InputError(f"it is {prices[step]:g} in step {step}. Give EUR/MWh, from {-LARGEST:g} to {LARGEST:g}.")
    return prices.tolist()


def two_stage_choice(
    spec: TwoStage, added: Sequence[DeviceSpec], devices: Mapping[str, DeviceModel], seed: int
) -> ModelChoice:
    def make(grid: GridModel) -> NodalModel:
        from agents.market.models.two_stage import TwoStageMarket, TwoStageRules  # cvxpy takes seconds to import

        stated = {one.name: getattr(one, "pv_type", 3) for one in added}
        rules = TwoStageRules(
            threshold_mw=spec.threshold_mw,
            epsilon=spec.risk,
            samples=spec.samples,
            cut=spec.cut,
            pv_types={device.unit: stated.get(name, 3) for name, device in devices.items() if device.kind == "pv"},
            seed=seed,
        )
        return TwoStageMarket(grid, rules)

    return ModelChoice(TWO_STAGE, TRAITS[TWO_STAGE], make)


def build_dso(
    market: MarketSpec,
    drivers: Mapping[str, ModelChoice],
    schedule: GridSchedule,
    power_flow: PowerFlow,
    timeline: Timeline,
    prices: Sequence[float],
    uncertainty: Uncertainty | None,
    seed: int,
    assumptions: list[str],
    security: SecurityRules | None = None,
    taps: TapRules | None = None,
    curves: InverterCurves | None = None,
    prefix: str = "market.",
) -> DSO | LookAheadDSO:
    """`drivers` are the models that are made from other sections, which only `market.model` can name."""
    inputs = timeline.inputs
    zones = _zone_operators(market, schedule.grid, prefix)
    driver, *compared = _model_choices(market, drivers, zones, schedule.grid, power_flow, inputs, assumptions, prefix)
    if uncertainty is None and (market.risk is not None or driver.traits.needs_errors):
        key = "model" if market.risk is None else "risk"
        raise InputError(f"{prefix}{key}: it needs forecast errors. Add [uncertainty.pv], or wind, load or delivery.")
    calendar = market.calendar(timeline.steps)
    for choice in (driver, *compared) if calendar.looks_ahead else ():
        if choice.make_for_horizon is None:
            remedy = "Choose another" if choice.name in MODEL.built_in else "Give it a method solve_horizon"
            raise InputError(
                f"{prefix}horizon_steps: the model '{choice.name}' clears single steps only. {remedy}, or set "
                "horizon_steps = 1."
            )
    assumptions += [
        f"The model '{choice.name}' knows only the intact grid. Its awards are checked after each outage all the same."
        for choice in (driver, *compared)
        if security and not (choice.make_for_horizon and choice.traits.predicts_state)
    ]
    pricing_name = name_of(market.pricing)
    with naming_source(f"{prefix}pricing"):
        rule = inputs.plugin(PRICING, market.pricing)
    parameters = inputs.parameters(market.pricing_parameters)
    if market.pricing not in PRICING.built_in:
        check_parameters({pricing_name: rule}, parameters, f"{prefix}pricing_parameters")
    elif parameters:
        assumptions.append(f"{prefix}pricing_parameters is not used, for the rule '{pricing_name}' takes none.")
    with naming_source(f"{prefix}pricing"):
        pricing = {
            choice.name: CheckedPricing(instance_of(rule, pricing_name, parameters), pricing_name, power_flow)
            for choice in (driver, *compared)
        }
    risk = market.risk
    rules = MarketRules(
        model=driver.name,
        traits=driver.traits,
        pricing=pricing_name,
        energy_prices=prices,
        calendar=calendar,
        hours=timeline.hours,
        compared_models=[choice.name for choice in compared],
        fixed_interface=market.interface == "fixed",
        risk=None if risk is None else Risk(risk, market.risk_margin, market.risk_samples, market.risk_ladder),
        curves=curves,
        taps=taps,
        security=security,
        zone_operators=zones,
        penalty_eur_per_mwh=market.penalty_eur_per_mwh,
    )
    operator: type[DSO | LookAheadDSO] = LookAheadDSO if calendar.looks_ahead else DSO
    return operator(schedule, rules, [driver, *compared], pricing, uncertainty, seed)


def _model_choices(
    market: MarketSpec,
    drivers: Mapping[str, ModelChoice],
    zones: ZoneOperators | None,
    grid: GridModel,
    power_flow: PowerFlow,
    inputs: Inputs,
    assumptions: list[str],
    prefix: str,
) -> list[ModelChoice]:
    """The one that drives the day, then those that are compared. Each stands once, under a name of its own."""
    keys = [f"{prefix}model", *(f"{prefix}compare.{k}" for k in range(len(market.compare)))]
    parameters = inputs.parameters(market.parameters)
    choices: dict[object, ModelChoice] = {}
    own: dict[str, type] = {}
    for key, reference in zip(keys, [market.model, *market.compare], strict=True):
        with naming_source(key):
            if MODEL.is_class(reference):
                if (found := inputs.plugin(MODEL, reference)) not in choices:
                    names = (name_of(reference) + (f" ({k})" if k > 1 else "") for k in count(1))
                    taken = {*own, *MODEL.built_in} - {reference}
                    name = next(name for name in names if name not in taken)
                    own[name] = found
                    model = instance_of(found, name, parameters, grid.net)
                    choices[found] = PluginModel(model, name, power_flow).as_choice()
            elif reference in SCHEME_NAMES:
                choices[reference] = _scheme(market, reference, zones)
            elif reference in MODELS or (reference in drivers and reference == market.model):
                choices[reference] = MODELS.get(reference) or drivers[reference]
            else:
                raise InputError(
                    f"'{reference}' can only be the market.model of a scenario. Choose from: {', '.join(MODELS)}."
                )
    if market.coordination != COMMON:
        with naming_source(f"{prefix}coordination"):
            if market.model not in MODELS:
                raise InputError(
                    f"the operators cannot clear with '{name_of(market.model)}'. Choose from: {', '.join(MODELS)}."
                )
            driver = _scheme(market, market.coordination, zones)
        others = {key: choice for key, choice in list(choices.items())[1:] if choice.name != driver.name}
        choices = {driver.name: driver, **others}
    if own:
        check_parameters(own, parameters, f"{prefix}parameters")
    elif parameters:
        assumptions.append(f"{prefix}parameters is not used, for these built-in models take none.")
    if market.compare and len(choices) == 1 and not (grid.has_phases and BALANCED_AC.name not in choices):
        raise InputError(
            f"{prefix}compare (--models): name a model other than '{name_of(market.model)}', which drives the day."
        )
    if not grid.has_phases:
        return list(choices.values())
    if market.compare:
        choices.setdefault(BALANCED_AC.name, BALANCED_AC)
    assumptions += [
        f"The model '{choice.name}' takes the phases as equal. Its awards are checked by phase all the same."
        for choice in choices.values()
        if not choice.traits.knows_phases
    ]
    return [choice if choice.traits.knows_phases else with_equal_phases(choice) for choice in choices.values()]


def _zone_operators(market: MarketSpec, grid: GridModel, prefix: str) -> ZoneOperators | None:
    for key, names in (("coordination", [market.coordination]), ("model", [market.model]), ("compare", market.compare)):
        if any(name in SCHEMES for name in names):
            with naming_source(f"{prefix}{key}"):
                return ZoneOperators(grid.balanced, MODELS.get(market.model, AC))
    return None


def _scheme(market: MarketSpec, name: str, zones: ZoneOperators | None) -> ModelChoice:
    if zones is None or name == COMMON:
        return replace(MODELS.get(market.model, AC), name=name)
    return coordinated(zones, name)


def build_tso(
    spec: Tso, grid: GridModel, timeline: Timeline, uncertainty: Uncertainty | None, devices: int, seed: int
) -> TSO:
    method = spec.region_method
    try:
        find_method(method)
        if method in ("fme", "gsk"):
            as_tree(grid, f"the method '{method}'", "the method 'linear' or 'certified'")
        if method == "fme":
            check_size(grid, devices)
    except InputError as fault:
        raise InputError(f"tso.region_method: {fault}") from fault
    if spec.risk is not None and not (uncertainty and "pv" in uncertainty.groups):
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
    return TSO(
        every_minutes=spec.region_every_minutes,
        step_minutes=timeline.step_minutes,
        asks_for=request,
        policy=spec.orders,
        series=series,
        seed=seed,
    )
