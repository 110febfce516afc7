"""Arrivals and outages, played out on SimPy before a run. Time is in hours from its start, and devices read it by step."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass
from math import ceil, floor

import numpy as np
import simpy

from network.arrays import Bools

Process = Generator[simpy.Event, None, None]


@dataclass(frozen=True)
class ChargingSession:
    """A vehicle is plugged in from `first_step` to before `end_step`, and needs this much from the grid.

    A stay that holds no whole step has none to charge in.
    """

    first_step: int
    end_step: int
    energy_mwh: float


@dataclass(frozen=True)
class ChargingPattern:
    arrival_hour: float
    stay_hours: float
    spread_hours: float  # the standard deviation of both
    energy_mwh: float


def charging_sessions(
    pattern: ChargingPattern, midnights: Sequence[float], hours: float, rng: np.random.Generator
) -> list[ChargingSession]:
    """One visit on each day. A vehicle that comes while the last one is still there waits for the charger."""
    env = simpy.Environment(min(midnights) - 24)
    found = []
    charger = simpy.Resource(env)

    def vehicle(arrival: float, stay: float) -> Process:
        yield env.timeout(max(arrival - env.now, 0.0))
        with charger.request() as turn:
            yield turn
            first = ceil(env.now / hours - 1e-9)
            end = floor((env.now + stay) / hours + 1e-9)
            found.append(ChargingSession(first, max(first, end), pattern.energy_mwh))
            yield env.timeout(stay)

    for midnight in midnights:
        arrival, stay = rng.normal([midnight + pattern.arrival_hour, pattern.stay_hours], pattern.spread_hours)
        env.process(vehicle(arrival, max(stay, 0.0)))
    env.run()
    return found


def availability(
    between_hours: float, repair_hours: float, steps: int, hours: float, rng: np.random.Generator
) -> Bools:
    """Whether a device works in the middle of each step. Times to failure and to repair are exponential."""
    env = simpy.Environment()
    works = np.ones(steps, dtype=bool)

    def fail_and_mend() -> Process:
        while True:
            yield env.timeout(rng.exponential(between_hours))
            failed = env.now
            repair = rng.exponential(repair_hours)
            works[ceil(failed / hours - 0.5) : ceil((failed + repair) / hours - 0.5)] = False
            yield env.timeout(repair)

    env.process(fail_and_mend())
    env.run(until=steps * hours)
    return works
