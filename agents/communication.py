"""Messages on their way, on SimPy: they take time, may be lost, and are of no use after their gate has closed."""

from collections.abc import Generator
from dataclasses import dataclass

import simpy

from agents.messages import Transit
from network.uncertainty.streams import stream


@dataclass(frozen=True)
class Channel:
    latency_seconds: float = 0.0
    jitter_seconds: float = 0.0  # the mean of an exponential delay on top
    loss: float = 0.0
    gate_seconds: float = 60.0


@dataclass(frozen=True)
class Link:
    """One agent's connection to the DSO. Each message has a random stream of its own, so the link has no state."""

    agent: str
    channels: dict[str, Channel]  # by the kind of message
    seed: int

    def carry(self, kind: str, step: int) -> Transit:
        channel = self.channels[kind]
        env = simpy.Environment()
        rng = stream(self.seed, f"link/{self.agent}/{kind}/{step}")
        arrived = env.event()

        def travel() -> Generator[simpy.Event, None, None]:
            if rng.random() >= channel.loss:
                yield env.timeout(channel.latency_seconds + rng.exponential(channel.jitter_seconds))
                arrived.succeed(env.now)

        env.process(travel())
        env.run(until=arrived | env.timeout(channel.gate_seconds))
        in_time = arrived.triggered
        env.run()
        if not arrived.triggered:
            return Transit(self.agent, kind, "lost", None)
        return Transit(self.agent, kind, "arrived" if in_time else "late", arrived.value)
