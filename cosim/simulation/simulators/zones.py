"""The simulators of a TSO and its DSOs, and how the market reaches them in the middle of a clearing.

Their rounds take no simulated time, so they are one of mosaik's same-time loops. The clearing runs as a coroutine: at
each call it pauses and its simulator's step ends, and the replies wake it again.
"""

from collections.abc import Mapping
from typing import Any

from greenlet import getcurrent, greenlet

from agents.coordination.messages import Call, Reply
from agents.coordination.operators import ZoneOperators
from cosim.simulation.simulators.base import PhasedSimulator
from cosim.simulation.simulators.protocol import CALL, REPLY, ZONE_MESSAGES


def call_to(role: str) -> str:
    """Each has an attribute of its own, so that a call wakes nobody else."""
    return f"{CALL}/{role}"


class ZoneSimulator(PhasedSimulator):
    """One operator, who answers each call."""

    def __init__(self) -> None:
        super().__init__()
        model = {"public": True, "params": ["name"], "attrs": [CALL, REPLY]}
        self.meta |= {"type": "event-based", "models": {"Agent": model}}

    def step(self, time: int, inputs: dict[str, Any], max_advance: int) -> None:
        for name, heard in inputs.items():
            [call] = heard[CALL].values()
            operator = self._agents[name]
            reply = operator.answer(ZONE_MESSAGES[CALL].validate_python(call) if self._as_json else call)
            self._sent[name][REPLY] = {
                operator.role: ZONE_MESSAGES[REPLY].dump_python(reply) if self._as_json else reply
            }


class ConsultingSimulator(PhasedSimulator):
    """Its one agent is a `MarketOperator`. Unless that has zone operators, nothing is added."""

    _clearing: greenlet | None = None
    _calls: Mapping[str, Call] | None = None

    def init(self, sid: str, time_resolution: float = 1.0, *given: Any, **parameters: Any) -> Any:
        super().init(sid, time_resolution, *given, **parameters)
        [operator] = self._agents.values()
        self._zones: ZoneOperators | None = operator.rules.zone_operators
        if self._zones:
            calls = [call_to(role) for role in self._zones.by_role]
            model: Any = self.meta["models"]["Agent"]
            model |= {"attrs": [*model["attrs"], *calls, REPLY], "trigger": [REPLY], "non-persistent": calls}
            self.meta["type"] = "hybrid"
        return self.meta

    def step(self, time: int, inputs: dict[str, Any], max_advance: int) -> int | None:
        if self._zones is None:
            return super().step(time, inputs, max_advance)
        if self._clearing:
            outcome = self._clearing.switch(self._replies(inputs))
        else:
            self._clearing = greenlet(self._step_with_pauses)
            outcome = self._clearing.switch(self._zones, time, inputs, max_advance)
        self._calls = None if self._clearing.dead else outcome
        return outcome if self._clearing.dead else None

    def _step_with_pauses(self, zones: ZoneOperators, *arguments: Any) -> int | None:
        direct = zones.consult
        zones.consult = getcurrent().parent.switch
        try:
            return super().step(*arguments)
        finally:
            zones.consult = direct

    def _replies(self, inputs: dict[str, Any]) -> dict[str, Reply]:
        [heard] = inputs.values()
        return {
            role: ZONE_MESSAGES[REPLY].validate_python(reply) if self._as_json else reply
            for sent in heard[REPLY].values()
            for role, reply in sent.items()
        }

    def get_data(self, outputs: dict[str, list[str]]) -> dict[str, dict[str, Any]]:
        lasting = {name: [kind for kind in kinds if not kind.startswith(CALL)] for name, kinds in outputs.items()}
        if self._calls is None:
            return super().get_data(lasting)
        calls = {
            call_to(role): ZONE_MESSAGES[CALL].dump_python(call) if self._as_json else call
            for role, call in self._calls.items()
        }
        # mosaik wants every lasting output in each round. The last round's replace these blanks.
        return {name: dict.fromkeys(kinds) | calls for name, kinds in lasting.items()}
