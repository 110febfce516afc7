"""A mosaik simulator that wakes at its own phases of each step."""

import json
from collections.abc import Callable
from operator import itemgetter
from typing import Any, ClassVar

import mosaik_api_v3

from cosim.simulation.simulators.protocol import MESSAGES, Inbox, Phase
from network.errors import InputError

Handler = Callable[[Any, int, Inbox], dict[str, Any]]


def _state_of(agent: Any) -> dict[str, str]:
    """A state that cannot be had only matters to a resume, so it does not end the run."""
    try:
        return {"state": json.dumps(agent.export_state())}
    except InputError as fault:
        return {"fault": str(fault)}
    except Exception as fault:  # a plug-in is the user's code
        return {"fault": f"an agent's export_state did not give JSON ({type(fault).__name__}: {fault})"}


class PhasedSimulator(mosaik_api_v3.Simulator):
    """Each entity wraps one plain object. A handler takes it, the step and its inbox, and returns messages by name."""

    HANDLERS: ClassVar[dict[Phase, Handler]] = {}

    def __init__(self) -> None:
        model = {"public": True, "params": ["name"], "attrs": list(MESSAGES), "any_inputs": True}
        super().__init__({"type": "time-based", "models": {"Agent": model}})
        self._agents: dict[str, Any] = {}
        self._sent: dict[str, dict[str, Any]] = {}
        self.unpack: Callable[[dict[str, Any]], dict[str, Any]] = itemgetter("agents")  # another process builds its own

    def init(
        self,
        sid: str,
        time_resolution: float = 1.0,
        first_step: int = 0,
        states: dict[str, Any] | None = None,
        as_json: bool = True,
        **parameters: Any,
    ) -> Any:
        """Given `states`, its agents start from theirs, and send their new one at the end of each step.

        Messages are turned into JSON only where another process or an external simulator may hear them.
        """
        self._as_json = as_json
        self._agents = self.unpack(parameters)
        self._first_step = first_step
        self._sends_states = states is not None
        for name in self._agents.keys() & (states or {}).keys():
            self._agents[name].restore_state(json.loads((states or {})[name]["state"]))
        return self.meta

    def create(self, num: int, model: str, name: str) -> list[dict[str, str]]:
        self._sent[name] = {}
        return [{"eid": name, "type": model}]

    def step(self, time: int, inputs: dict[str, Any], max_advance: int) -> int | None:
        step, phase = divmod(time, len(Phase))
        if handler := self.HANDLERS.get(Phase(phase)):
            for name, sent in self._sent.items():
                messages = handler(
                    self._agents[name], self._first_step + step, Inbox(inputs.get(name, {}), self._as_json)
                )
                if self._sends_states and phase == max(self.HANDLERS):
                    messages["state"] = {name: _state_of(self._agents[name])}
                for kind, message in messages.items():
                    sent[kind] = MESSAGES[kind].dump_python(message) if self._as_json else message
        return time + min((own - phase - 1) % len(Phase) + 1 for own in self.HANDLERS)

    def get_data(self, outputs: dict[str, list[str]]) -> dict[str, dict[str, Any]]:
        """mosaik steps everyone at tick 0. External simulators must hear no signals then, for there are none yet."""
        return {
            name: {kind: self._sent[name].get(kind) for kind in kinds if kind != "signals" or self._sent[name]}
            for name, kinds in outputs.items()
        }
