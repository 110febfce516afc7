"""Share the devices out among aggregators."""

import copy
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from math import ceil, inf
from numbers import Real

from pydantic import TypeAdapter, ValidationError

from agents.aggregator import Aggregator, MarketInformation
from agents.communication import Channel, Link
from agents.devices.base import DeviceModel
from agents.devices.fleet import Fleet
from agents.look_ahead.aggregator import LookAheadAggregator
from agents.strategies import STRATEGIES, Strategy, Truthful
from network.errors import Faults, InputError, naming_source, suggest
from network.model import GridModel
from network.topology import feeders
from scenarios.build.names import known_names
from scenarios.case import TSO_NAME
from scenarios.inputs import Inputs
from scenarios.plugins.kinds import STRATEGY
from scenarios.plugins.resolver import IN_MEMORY, check_parameters, instance_of, name_of
from scenarios.schema.agents import AggregatorSpec, Bidding, FleetSpec
from scenarios.schema.markets import MarketSpec
from scenarios.schema.world import Communication
from scenarios.series import Timeline


def form_aggregators(
    fleet: FleetSpec,
    specs: Sequence[AggregatorSpec],
    market: MarketSpec,
    devices: Mapping[str, DeviceModel],
    grid: GridModel,
    timeline: Timeline,
    energy_prices: Sequence[float],
    seed: int,
    is_compulsory: bool = False,
    has_several_operators: bool = False,
) -> list[tuple[Aggregator, Fleet]]:
    """`devices` are keyed by the names that users know."""
    faults: list[str] = []
    owner = _stated_owners(specs, grid, devices, faults)
    bidding: dict[str, tuple[str, Bidding]] = {}
    for k, spec in enumerate(specs):
        if spec.name in bidding:
            faults.append(f"aggregators.{k}.name: '{spec.name}' is used twice. Rename one.")
        bidding[spec.name] = f"aggregators.{k}", spec

    feeder = feeders(grid.balanced)
    members = defaultdict(list)
    for name, device in devices.items():
        number = feeder[grid.node_of[device.bus]]
        default = {"feeder": f"feeder-{number}" if number else "substation", "device": name, "single": "aggregator"}
        if has_several_operators:  # seen from the external grid, a whole transmission grid is one feeder
            default["feeder"] = f"zone-{grid.net.bus.zone[grid.home_bus(device.bus)]}"
        members[owner.get(name, default[fleet.grouping])].append(device)
    if not faults:
        faults += [
            f"{key}: it has no device. Name some in `devices` or `buses`."
            for n, (key, _) in bidding.items()
            if n not in members
        ]

    makers = {
        key: _strategy_maker(key, rules, timeline.inputs, faults)
        for key, rules in (("fleet", fleet), *bidding.values())
    }
    if faults:
        raise Faults(*faults)
    formed = []
    published = MarketInformation(
        timeline.hours, timeline.hour_of_day, energy_prices, market.price_cap_eur_per_mwh, is_compulsory
    )
    calendar = market.calendar(timeline.steps)
    kind = LookAheadAggregator if calendar.looks_ahead else Aggregator
    for name, group in sorted(members.items()):
        key, rules = bidding.get(name, ("fleet", fleet))
        strategy = makers[key]()
        aggregator = kind(name, strategy, seed, published, stops_on_error=rules.on_error == "stop")
        formed.append(
            (aggregator, Fleet(group, calendar=calendar, planned_steps=_planned_steps(key, strategy, timeline)))
        )
    return formed


def _planned_steps(key: str, strategy: Strategy, timeline: Timeline) -> int:
    if type(strategy).schedule_ahead is Strategy.schedule_ahead:  # the attribute may then mean something else to it
        return 0
    hours = strategy.look_ahead_hours
    if not (isinstance(hours, Real) and 0 <= hours < inf):
        raise InputError(f"{key}.strategy: its look_ahead_hours is {hours!r:.40}. Make it a number of hours, or 0.")
    return ceil(hours / timeline.hours)


def strategy_names(fleet: FleetSpec, specs: Sequence[AggregatorSpec], aggregators: Sequence[str]) -> dict[str, str]:
    """By aggregator."""
    stated = {spec.name: spec.strategy for spec in specs}
    return {name: _shown(stated.get(name, fleet.strategy)) for name in aggregators}


def _shown(reference: str) -> str:
    return name_of(reference) if reference.startswith(IN_MEMORY) else reference


def _stated_owners(
    specs: Sequence[AggregatorSpec], grid: GridModel, devices: Mapping[str, DeviceModel], faults: list[str]
) -> dict[str, str]:
    """A device that is named goes to who names it, before anyone who claims its bus."""
    by_bus: dict[int, str] = {}
    by_name: dict[str, str] = {}
    for k, spec in enumerate(specs):
        for bus in spec.buses:
            if fault := grid.bus_fault(bus):
                faults.append(f"aggregators.{k}.buses: {fault}")
            elif by_bus.setdefault(bus, spec.name) != spec.name:
                faults.append(f"aggregators.{k}.buses: bus {bus} belongs to '{by_bus[bus]}' already. Name it once.")
        for name in spec.devices:
            if name not in devices:
                faults.append(
                    f"aggregators.{k}.devices: there is no flexible device '{name}'. {suggest(name, devices)}"
                )
            elif by_name.setdefault(name, spec.name) != spec.name:
                faults.append(f"aggregators.{k}.devices: '{name}' belongs to '{by_name[name]}' already. Name it once.")
    homes = {name: grid.home_bus(device.bus) for name, device in devices.items()} if by_bus else {}
    return {name: by_bus[bus] for name, bus in homes.items() if bus in by_bus} | by_name


def _strategy_maker(key: str, bidding: Bidding, inputs: Inputs, faults: list[str]) -> Callable[[], Strategy]:
    """It makes a new strategy at each call, so that no two aggregators share a memory."""
    name = _shown(bidding.strategy)
    make: Callable[[], Strategy]
    try:
        with naming_source(f"{key}.strategy"):
            kind = inputs.plugin(STRATEGY, bidding.strategy)
        parameters = inputs.parameters(bidding.parameters)
        check_parameters({name: kind}, parameters, f"{key}.parameters")
        make = (
            partial(_built_in, kind, parameters)
            if name in STRATEGIES and kind is STRATEGIES[name]
            else partial(instance_of, kind, name, parameters)
        )
        with naming_source(f"{key}.strategy"):
            make()
        return make
    except ValidationError as invalid:
        faults += [f"{key}.parameters.{error['loc'][0]}: {error['msg']}." for error in invalid.errors()]
    except InputError as fault:
        faults.append(str(fault))
    return Truthful


def _built_in(kind: type, parameters: Mapping[str, object]) -> Strategy:
    return TypeAdapter(kind).validate_python(copy.deepcopy(parameters))


def build_links(spec: Communication | None, aggregators: Sequence[str], seed: int) -> dict[str, Link]:
    """By agent."""
    if spec is None:
        return {}
    channels = {kind: Channel(**getattr(spec, kind).model_dump()) for kind in ("bids", "awards", "requests")}
    names = known_names("communication.agents", spec.agents, [*aggregators, TSO_NAME])
    return {name: Link(name, channels, seed) for name in names}
