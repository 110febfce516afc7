"""Build a scenario's outages and links."""

from collections.abc import Mapping, Sequence

from agents.communication import Channel, Link
from agents.devices.base import Device
from agents.devices.events import availability
from network.errors import InputError, suggest
from network.uncertainty.streams import stream
from scenarios.schema import Scenario
from scenarios.series import Timeline

TSO_NAME = "TSO"


def _known(key: str, names: Sequence[str] | None, choices: Sequence[str]) -> Sequence[str]:
    for name in names or ():
        if name not in choices:
            raise InputError(f"{key}: there is no '{name}'. {suggest(name, choices)}")
    return choices if names is None else names


def give_outages(scenario: Scenario, timeline: Timeline, devices: Mapping[str, Device]) -> None:
    if spec := scenario.outages:
        for name in _known("outages.devices", spec.devices, list(devices)):
            rng = stream(scenario.seed, f"outages/{name}")
            works = availability(spec.mean_hours_between, spec.mean_repair_hours, timeline.steps, timeline.hours, rng)
            devices[name].works = works.item


def build_links(scenario: Scenario, aggregators: Sequence[str]) -> dict[str, Link]:
    """By agent. An agent without a link is heard at once."""
    if (spec := scenario.communication) is None:
        return {}
    channels = {kind: Channel(**getattr(spec, kind).model_dump()) for kind in ("bids", "awards", "requests")}
    return {
        name: Link(name, channels, scenario.seed)
        for name in _known("communication.agents", spec.agents, [*aggregators, TSO_NAME])
    }


def fed_units(scenario: Scenario, devices: Mapping[str, Device]) -> dict[str, str]:
    """The unit of each device that an outside simulator feeds."""
    fed: dict[str, str] = {}
    for k, spec in enumerate(scenario.simulators):
        for name in _known(f"simulators.{k}.feeds", list(spec.feeds), list(devices)):
            if name in fed or devices[name].kind in ("ev", "capacitor"):
                raise InputError(f"simulators.{k}.feeds: '{name}' is fed already, or takes no profile. Remove it.")
            fed[name] = devices[name].unit
    return fed
