"""Who tells whom what, in the order of one step."""

from collections.abc import Callable, Mapping
from contextlib import nullcontext
from typing import Any

from cosim.results.recorder import Recorder
from cosim.simulation.simulators.protocol import CALL, REPLY
from cosim.simulation.simulators.registry import agents_for_role, named
from cosim.simulation.simulators.zones import call_to
from scenarios.case import TSO_NAME, Area, Case

STATEFUL = ("Device", "Aggregator", "Dso", "Grid")  # the others draw from a new stream in each step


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
        [self.recorder] = self.start("Recorder", recorder)
        [self.grid] = self.start("Grid")
        [self.profiles] = self.start("Profile")
        wire_area(self, case.area)

    def start(self, role: str, *agents: Any) -> list[Any]:
        agents_by_name = named(role, agents or agents_for_role(self.case, role))
        if not agents_by_name:
            return []
        states = self._recorder.states if self._recorder.keeps_states and role in STATEFUL else None
        parameters = self._remote_parameters.get(role, {"agents": agents_by_name})
        as_json = bool(self._remote_parameters or self.case.settings.simulators)
        simulator = self.world.start(
            role, sim_id=role, first_step=len(self._recorder), states=states, as_json=as_json, **parameters
        )
        entities = [simulator.Agent(name=name) for name in agents_by_name]
        for entity in entities if states is not None else ():
            self.send(entity, "state", self.recorder)
        return entities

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


def _start_operators(wiring: Wiring, area: Area) -> Any:
    """The market's operator, in a same-time loop with the operator of each zone."""
    with wiring.world.group() if area.zone_operators else nullcontext():
        [operator] = wiring.start("Dso")
        for role in area.zone_operators:
            [zone] = wiring.start(role)
            wiring.world.connect(operator, zone, (call_to(role), CALL))
            wiring.world.connect(zone, operator, (REPLY, REPLY), weak=True)
    return operator


def wire_area(wiring: Wiring, area: Area) -> None:
    """One step of any market."""
    start = wiring.start
    send = wiring.send
    grid = wiring.grid
    recorder = wiring.recorder
    profiles = wiring.profiles
    [tso] = start("Tso")
    operator = _start_operators(wiring, area)
    links = dict(zip(area.links, start("Link"), strict=True))

    def post(sender: Any, message: str, name: str) -> None:
        """To the operator, through the agent's link if it has one."""
        send(sender, message, links.get(name, operator))
        if name in links:
            send(links[name], message, operator)
            send(links[name], "transits_in", recorder)

    for fleet, aggregator, (bidder, members) in zip(
        start("Device"), start("Aggregator"), area.aggregators, strict=True
    ):
        name = bidder.name
        wiring.fleet_of |= {device.unit: fleet for device in members.devices}
        send(fleet, "outlook", aggregator)  # 1. Devices forecast, aggregators bid.
        post(aggregator, "submission", name)
        send(aggregator, "declared", grid)
        wiring.send_own_part(operator, "awards", links.get(name, aggregator), name, None)  # 4. They dispatch.
        if name in links:
            send(links[name], "award", aggregator)
            send(links[name], "transits_out", recorder)
        send(aggregator, "dispatch", fleet)
        send(fleet, "deliveries", grid, operator, aggregator, recorder)
        wiring.send_own_part(operator, "outcomes", aggregator, name, [])  # 6. They learn the outcome.
        send(aggregator, "feedback", recorder)
    post(tso, "request", TSO_NAME)  # 2. The TSO asks for the region, the operator answers, the TSO may order.
    send(operator, "region", tso, recorder)
    send(tso, "order", operator, recorder)
    send(profiles, "forecast", operator, grid)  # 3. The operator clears on forecasts.
    if area.operator.rules.has_recourse:
        send(profiles, "background", operator)
    send(operator, "market", grid, recorder)
    send(profiles, "background", grid)  # 5. pandapower checks what really happened.
    send(grid, "assessment", recorder)
    if area.operator.rules.taps:
        send(grid, "settings", operator)
    send(operator, "settlement", recorder)
