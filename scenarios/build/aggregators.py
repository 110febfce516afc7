"""Share the devices out among aggregators."""

import copy
import inspect
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from agents.aggregator import Aggregator, MarketInformation
from agents.communication import Channel, Link
from agents.devices.base import Device
from agents.devices.fleet import Fleet
from agents.strategies import STRATEGIES, Strategy, Truthful
from network.errors import InputError, suggest
from network.model import GridModel
from network.topology import feeders
from scenarios.build.names import known_names
from scenarios.plugins import find_strategy
from scenarios.schema import Scenario
from scenarios.schema.agents import Bidding
from scenarios.series import Timeline


def form_aggregators(
    scenario: Scenario, grid: GridModel, timeline: Timeline, devices: Mapping[str, Device], faults: list[str]
) -> list[tuple[Aggregator, Fleet]]:
    """`devices` are keyed by the names that users know. Whatever is wrong is added to `faults`."""
    owner = _stated_owners(scenario, grid, devices, faults)
    bidding: dict[str, tuple[str, Bidding]] = {}
    for k, spec in enumerate(scenario.aggregators):
        if spec.name in bidding:
            faults.append(f"aggregators.{k}.name: '{spec.name}' is used twice. Rename one.")
        bidding[spec.name] = f"aggregators.{k}", spec

    feeder = feeders(grid)
    members = defaultdict(list)
    for name, device in devices.items():
        number = feeder[grid.node_of[device.bus]]
        default = {"feeder": f"feeder-{number}" if number else "substation", "device": name, "single": "aggregator"}
        members[owner.get(name, default[scenario.fleet.grouping])].append(device)
    if not faults:
        faults += [
            f"{key}: it has no device. Name some in `devices` or `buses`."
            for n, (key, _) in bidding.items()
            if n not in members
        ]

    makers = {
        key: _strategy_maker(key, rules, timeline.folder, faults)
        for key, rules in (("fleet", scenario.fleet), *bidding.values())
    }
    if faults:
        return []
    market = scenario.market
    formed = []
    published = MarketInformation(
        timeline.hours, timeline.hour_of_day, market.energy_price_eur_per_mwh, market.price_cap_eur_per_mwh
    )
    for name, group in sorted(members.items()):
        key, rules = bidding.get(name, ("fleet", scenario.fleet))
        formed.append(
            (Aggregator(name, makers[key](), scenario.seed, published, rules.on_error == "stop"), Fleet(group))
        )
    return formed


def _stated_owners(
    scenario: Scenario, grid: GridModel, devices: Mapping[str, Device], faults: list[str]
) -> dict[str, str]:
    """A device that is named goes to who names it, before anyone who claims its bus."""
    by_bus: dict[int, str] = {}
    by_name: dict[str, str] = {}
    for k, spec in enumerate(scenario.aggregators):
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


def _strategy_maker(key: str, bidding: Bidding, folder: Path, faults: list[str]) -> Callable[[], Strategy]:
    """It makes a new strategy at each call, so that no two aggregators share a memory."""
    try:
        kind = find_strategy(bidding.strategy, folder)
    except InputError as fault:
        faults.append(f"{key}.strategy: {fault}")
        return Truthful
    signature = inspect.signature(kind).parameters
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in signature.values()):
        for name in bidding.parameters.keys() - signature.keys():
            hint = suggest(name, signature) if signature else "Remove it."
            faults.append(f"{key}.parameters.{name}: '{bidding.strategy}' has no such parameter. {hint}")
            return Truthful

    def make() -> Strategy:
        parameters = copy.deepcopy(bidding.parameters)
        return TypeAdapter(kind).validate_python(parameters) if kind in STRATEGIES.values() else kind(**parameters)

    try:
        make()
    except ValidationError as invalid:
        faults += [f"{key}.parameters.{error['loc'][0]}: {error['msg']}." for error in invalid.errors()]
    except Exception as fault:  # the user's code
        faults.append(f"{key}.strategy: '{bidding.strategy}' cannot be made: {type(fault).__name__}: {fault}.")
    return make


TSO_NAME = "TSO"


def build_links(scenario: Scenario, aggregators: Sequence[str]) -> dict[str, Link]:
    """By agent. An agent without a link is heard at once."""
    if (spec := scenario.communication) is None:
        return {}
    channels = {kind: Channel(**getattr(spec, kind).model_dump()) for kind in ("bids", "awards", "requests")}
    return {
        name: Link(name, channels, scenario.seed)
        for name in known_names("communication.agents", spec.agents, [*aggregators, TSO_NAME])
    }


def fed_units(scenario: Scenario, devices: Mapping[str, Device]) -> dict[str, str]:
    """The unit of each device that an outside simulator feeds."""
    fed: dict[str, str] = {}
    for k, spec in enumerate(scenario.simulators):
        for name in known_names(f"simulators.{k}.feeds", list(spec.feeds), list(devices)):
            if name in fed or devices[name].kind in ("ev", "capacitor"):
                raise InputError(f"simulators.{k}.feeds: '{name}' is fed already, or takes no profile. Remove it.")
            fed[name] = devices[name].unit
    return fed
