"""Share the devices out among aggregators."""

import dataclasses
from collections import defaultdict
from collections.abc import Mapping

from pydantic import TypeAdapter, ValidationError

from agents.aggregator import Aggregator
from agents.devices.base import Device
from agents.devices.fleet import Fleet
from agents.strategies import STRATEGIES, Strategy
from network.errors import suggest
from network.model import GridModel
from network.topology import feeders
from scenarios.schema import Scenario
from scenarios.schema.agents import Bidding


def form_aggregators(
    scenario: Scenario, grid: GridModel, devices: Mapping[str, Device], faults: list[str]
) -> list[tuple[Aggregator, Fleet]]:
    """`devices` are keyed by the names that users know. Whatever is wrong is added to `faults`."""
    owner = _stated_owners(scenario, grid, devices, faults)
    bidding: dict[str, tuple[str, Bidding]] = {}
    for k, spec in enumerate(scenario.aggregators):
        if spec.name in bidding:
            faults.append(f"aggregators.{k}.name: '{spec.name}' is used twice. Rename one.")
        bidding[spec.name] = f"aggregators.{k}", spec

    feeder, members = feeders(grid), defaultdict(list)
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

    for key, rules in (("fleet", scenario.fleet), *bidding.values()):
        faults += _strategy_faults(key, rules)
    if faults:
        return []
    return [
        (
            Aggregator(name, _strategy(bidding[name][1] if name in bidding else scenario.fleet), scenario.seed),
            Fleet(group),
        )
        for name, group in sorted(members.items())
    ]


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


def _strategy(bidding: Bidding) -> Strategy:
    return TypeAdapter(STRATEGIES[bidding.strategy]).validate_python(bidding.parameters)


def _strategy_faults(key: str, bidding: Bidding) -> list[str]:
    if bidding.strategy not in STRATEGIES:
        return [f"{key}.strategy: there is no strategy '{bidding.strategy}'. {suggest(bidding.strategy, STRATEGIES)}"]
    known = [field.name for field in dataclasses.fields(STRATEGIES[bidding.strategy])]  # type: ignore[arg-type]
    faults = [
        f"{key}.parameters.{name}: '{bidding.strategy}' has no such parameter. "
        + (suggest(name, known) if known else "Remove it.")
        for name in bidding.parameters
        if name not in known
    ]
    try:
        _strategy(bidding)
    except ValidationError as invalid:
        faults += [f"{key}.parameters.{error['loc'][0]}: {error['msg']}." for error in invalid.errors()]
    return faults
