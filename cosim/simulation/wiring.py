"""Who tells whom what, in the order of one step."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from cosim.results.recorder import Recorder
from cosim.simulation.simulators.registry import agents_for_role, named
from scenarios.build.aggregators import TSO_NAME
from scenarios.case import Case

STATEFUL = ("Device", "Aggregator", "Dso")  # the others draw from a new stream in each step, and remember nothing


class Wiring:
    """`remote_parameters` holds what to send to each role that runs in another process."""

    def __init__(
        self, world: Any, case: Case, recorder: Recorder, remote_parameters: Mapping[str, Any] | None = None
    ) -> None:
        self.world = world
        self.case = case
        self._recorder = recorder
        self._remote_parameters = remote_parameters or {}
        self.fleet_of: dict[str, Any] = {}  # by unit
        [self.grid], [self.recorder] = self.start("Grid"), self.start("Recorder", recorder)
        (wire_day_ahead_market if case.operator.rules.model == "day-ahead" else wire_local_market)(self)

    def start(self, role: str, *agents: Any) -> list[Any]:
        agents_by_name = named(role, agents or agents_for_role(self.case, role))
        if not agents_by_name:
            return []
        states = self._recorder.states if self._recorder.keeps_states and role in STATEFUL else None
        parameters = self._remote_parameters.get(role, {"agents": agents_by_name})
        as_json = bool(self._remote_parameters or self.case.loaded.scenario.simulators)
        simulator = self.world.start(
            role, sim_id=role, first_step=len(self._recorder), states=states, as_json=as_json, **parameters
        )
        entities = [simulator.Agent(name=name) for name in agents_by_name]
        for entity in entities if states is not None else ():
            self.send(entity, "state", self.recorder)
        return entities

    def bidders(self, device_role: str, aggregator_role: str) -> Iterator[tuple[Any, Any, str]]:
        """Each fleet, its aggregator, and the name under which that bids."""
        entities = zip(self.start(device_role), self.start(aggregator_role), self.case.aggregators, strict=True)
        for fleet, aggregator, (agent, members) in entities:
            self.fleet_of |= {device.unit: fleet for device in members.devices}
            yield fleet, aggregator, agent.name

    def send(self, sender: Any, message: str, *receivers: Any) -> None:
        for receiver in receivers:
            self.connect(sender, receiver, message, message)

    def send_own_part(self, sender: Any, message: str, receiver: Any, name: str, nothing: Any) -> None:
        """An aggregator hears only of its own bids: its "award" out of the "awards"."""
        self.connect(
            sender, receiver, message, message.removesuffix("s"), lambda parts: (parts or {}).get(name, nothing)
        )

    def connect(
        self, sender: Any, receiver: Any, sent: str, heard: str, pick: Callable[[Any], Any] = lambda whole: whole
    ) -> None:
        self.world.connect(sender, receiver, (sent, heard), time_shifted=True, initial_data={sent: {}}, transform=pick)


def wire_local_market(wiring: Wiring) -> None:
    start = wiring.start
    send = wiring.send
    grid = wiring.grid
    recorder = wiring.recorder
    [profiles] = start("Profile")
    [tso] = start("Tso")
    [dso] = start("Dso")
    links = dict(zip(wiring.case.links, start("Link"), strict=True))

    def post(sender: Any, message: str, name: str) -> None:
        """To the DSO, through the agent's link if it has one."""
        send(sender, message, links.get(name, dso))
        if name in links:
            send(links[name], message, dso)
            send(links[name], "transits_in", recorder)

    for fleet, aggregator, name in wiring.bidders("Device", "Aggregator"):
        send(fleet, "outlooks", aggregator)  # 1. Devices forecast, aggregators bid.
        post(aggregator, "submission", name)
        send(aggregator, "declared", grid)
        wiring.send_own_part(dso, "awards", links.get(name, aggregator), name, {})  # 4. They dispatch, devices deliver.
        if name in links:
            send(links[name], "award", aggregator)
            send(links[name], "transits_out", recorder)
        send(aggregator, "dispatch", fleet)
        send(fleet, "deliveries", grid, dso, aggregator, recorder)
        wiring.send_own_part(dso, "outcomes", aggregator, name, [])  # 6. They learn the outcome.
        send(aggregator, "feedback", recorder)
    post(tso, "request", TSO_NAME)  # 2. The TSO asks for the region, the DSO answers, the TSO may order.
    send(dso, "region", tso, recorder)
    send(tso, "order", dso, recorder)
    send(profiles, "forecast", dso, grid)  # 3. The DSO clears on forecasts.
    send(dso, "market", grid, recorder)
    send(profiles, "background", grid)  # 5. pandapower judges what really happened.
    send(grid, "assessment", recorder)
    send(dso, "settlement", recorder)


def wire_day_ahead_market(wiring: Wiring) -> None:
    start = wiring.start
    send = wiring.send
    grid = wiring.grid
    recorder = wiring.recorder
    [profiles] = start("DayProfile")
    [tso] = start("DayTso")
    [plants] = start("Plant")
    for fleet, aggregator, name in wiring.bidders("DayDevice", "DayAggregator"):
        send(fleet, "storage_limits", aggregator)  # 1. In the first step aggregators bid, and the TSO clears the day.
        send(aggregator, "batteries", tso)
        wiring.send_own_part(tso, "awards", aggregator, name, {})  # 3. Batteries and plants follow the policy.
        send(aggregator, "dispatch", fleet)
        send(fleet, "deliveries", grid, recorder)
    send(profiles, "day_forecast", tso)
    send(profiles, "forecast", grid)
    send(profiles, "background", tso, grid)  # 2. The wind blows, and the TSO measures it.
    send(tso, "setpoints", plants)
    send(plants, "deliveries", grid, recorder)
    send(tso, "market", grid, recorder)  # 4. pandapower judges the hour.
    send(grid, "assessment", recorder)
    send(tso, "settlement", recorder)
