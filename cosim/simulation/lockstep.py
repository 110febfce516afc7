"""Our simulators and their wiring without mosaik, for a caller who must act between steps."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

from cosim.simulation.simulators.protocol import Phase
from cosim.simulation.simulators.registry import SIMULATORS

Entity = tuple[str, str]  # the simulator's id, and the entity's


class Lockstep:
    """Has the part of mosaik's World that `Wiring` uses. No simulator hears another within a phase, so order is free."""

    def __init__(self) -> None:
        self._simulators: dict[str, Any] = {}
        self._connections: list[tuple[Entity, Entity, str, str, Callable[[Any], Any]]] = []

    def start(self, role: str, sim_id: str, **parameters: Any) -> Any:
        simulator = SIMULATORS[role]()
        self._simulators[sim_id] = simulator
        simulator.init(sim_id, **parameters)
        return SimpleNamespace(Agent=lambda name: (sim_id, simulator.create(1, "Agent", name)[0]["eid"]))

    def connect(
        self, sender: Entity, receiver: Entity, names: tuple[str, str], transform: Callable[[Any], Any], **_: Any
    ) -> None:
        self._connections.append((sender, receiver, *names, transform))

    def play(self, step: int) -> None:
        for phase in Phase:
            for sim_id, simulator in self._simulators.items():
                if phase in simulator.HANDLERS:
                    simulator.step(step * len(Phase) + phase, self._inputs(sim_id), 0)

    def _inputs(self, sim_id: str) -> dict[str, Any]:
        inputs: dict[str, Any] = {}
        for (source, sender), (target, receiver), sent, heard, pick in self._connections:
            if target == sim_id:
                message = self._simulators[source].get_data({sender: [sent]})[sender][sent]
                inputs.setdefault(receiver, {}).setdefault(heard, {})[f"{source}.{sender}"] = pick(message)
        return inputs
