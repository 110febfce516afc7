"""A mosaik simulator that wakes at its own phases of each step."""

from collections.abc import Callable
from operator import itemgetter
from typing import Any, ClassVar

import mosaik_api_v3

from cosim.simulators.protocol import MESSAGES, Inbox, Phase

Handler = Callable[[Any, int, Inbox], dict[str, Any]]


class PhasedSimulator(mosaik_api_v3.Simulator):
    """Each entity wraps one plain object. A handler takes it, the step and its inbox, and returns messages by name."""

    HANDLERS: ClassVar[dict[Phase, Handler]]

    def __init__(self) -> None:
        model = {"public": True, "params": ["name"], "attrs": list(MESSAGES), "any_inputs": True}
        super().__init__({"type": "time-based", "models": {"Agent": model}})
        self._agents: dict[str, Any] = {}
        self._sent: dict[str, dict[str, Any]] = {}
        self.unpack: Callable[[dict[str, Any]], dict[str, Any]] = itemgetter("agents")  # another process builds its own

    def init(self, sid: str, time_resolution: float = 1.0, **parameters: Any) -> Any:
        self._agents = self.unpack(parameters)
        return self.meta

    def create(self, num: int, model: str, name: str) -> list[dict[str, str]]:
        self._sent[name] = {}
        return [{"eid": name, "type": model}]

    def step(self, time: int, inputs: dict[str, Any], max_advance: int) -> int:
        step, phase = divmod(time, len(Phase))
        if handler := self.HANDLERS.get(Phase(phase)):
            for name, sent in self._sent.items():
                messages = handler(self._agents[name], step, Inbox(inputs.get(name, {})))
                sent.update({kind: MESSAGES[kind].dump_python(message) for kind, message in messages.items()})
        return time + min((own - phase - 1) % len(Phase) + 1 for own in self.HANDLERS)

    def get_data(self, outputs: dict[str, list[str]]) -> dict[str, dict[str, Any]]:
        return {name: {kind: self._sent[name].get(kind) for kind in kinds} for name, kinds in outputs.items()}
