"""Our simulators and their wiring without mosaik, for a caller who must act between steps."""

from collections.abc import Callable
from contextlib import nullcontext
from types import SimpleNamespace
from typing import Any

from cosim.simulation.simulators.protocol import Phase
from cosim.simulation.simulators.registry import simulator_for

Entity = tuple[str, str]  # the simulator's id, and the entity's


class Lockstep:
    """Has the part of mosaik's World that `Wiring` uses. No simulator hears another within a phase, so order is free."""

    def __init__(self) -> None:
        self._simulators: dict[str, Any] = {}
        self._connections: list[tuple[Entity, Entity, str, str, Callable[[Any], Any]]] = []
        self._events: list[tuple[Entity, Entity, str, str]] = []  # the connections that wake their receiver at once

    group = staticmethod(nullcontext)

    def start(self, role: str, sim_id: str, **parameters: Any) -> Any:
        simulator = simulator_for(role)()
        self._simulators[sim_id] = simulator
        simulator.init(sim_id, **parameters)
        return SimpleNamespace(Agent=lambda name: (sim_id, simulator.create(1, "Agent", name)[0]["eid"]))

    def connect(
        self,
        sender: Entity,
        receiver: Entity,
        names: tuple[str, str],
        time_shifted: bool = False,
        transform: Callable[[Any], Any] = lambda whole: whole,
        **_: Any,
    ) -> None:
        if time_shifted:
            self._connections.append((sender, receiver, *names, transform))
        else:
            self._events.append((sender, receiver, *names))

    def play(self, step: int) -> None:
        for phase in Phase:
            for sim_id, simulator in self._simulators.items():
                if phase in simulator.HANDLERS:
                    self._step_in_loop(step * len(Phase) + phase, {sim_id: self._inputs(sim_id)})

    def _step_in_loop(self, time: int, woken: dict[str, dict[str, Any]]) -> None:
        """`woken` has the inputs of each simulator that is to step."""
        while stepped := woken:
            woken = {}
            for sim_id, inputs in stepped.items():
                self._simulators[sim_id].step(time, inputs, 0)
            for (source, sender), (target, receiver), sent, heard in self._events:
                if source in stepped and sent in (
                    output := self._simulators[source].get_data({sender: [sent]})[sender]
                ):
                    woken.setdefault(target, {receiver: {heard: {}}})[receiver][heard][source] = output[sent]

    def _inputs(self, sim_id: str) -> dict[str, Any]:
        inputs: dict[str, Any] = {}
        for (source, sender), (target, receiver), sent, heard, pick in self._connections:
            if target == sim_id:
                message = self._simulators[source].get_data({sender: [sent]})[sender][sent]
                inputs.setdefault(receiver, {}).setdefault(heard, {})[f"{source}.{sender}"] = pick(message)
        return inputs
