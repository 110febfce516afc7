"""A plan as a scenario: one market day on the grid as it would be built."""

import tomllib
from typing import Any

import numpy as np
import tomli_w

from network.hosting.problem import HostingPlan
from scenarios.hosting.case import HostingCase

SMALLEST_MW = 1e-6
REACTIVE_EUR_PER_MVARH = 1.0  # so that reactive power is offered, and not used for nothing


def plan_scenario(case: HostingCase, plan: HostingPlan, portable_scenario: bytes, label: str) -> bytes:
    """It plays the likeliest scenario's day with the most new generation, with the plan's taps."""
    problem = case.problem
    tables = tomllib.loads(portable_scenario.decode())
    days = len(case.seasons)
    availability = problem.draws[0].availability.reshape(days, -1, len(problem.sites))
    day = int(np.argmax(availability.sum(axis=1) @ plan.sizes_mw))
    keys = case.years[0].days[day]
    taps = np.split(plan.taps, days)[day]
    tables.pop("hosting", None)
    tables["description"] = f"{label}, on its {case.seasons[day]} day"
    midnight = keys.get("start", f"{case.loaded.scenario.time.start:%Y-%m-%d}T00:00")
    tables["time"] |= {"start": midnight, "steps": 96, "step_minutes": 15}
    tables["profiles"] |= keys.get("profiles", {})
    tables["taps"] = [
        {"trafo": trafo, "positions": positions.astype(int).tolist()}
        for regulator, positions in zip(problem.regulators, taps.T, strict=True)
        for trafo in regulator.trafos
    ]
    taken = {device["name"] for device in tables["devices"]}
    for site, size_mw, profile in zip(problem.sites, plan.sizes_mw, availability[day].T, strict=True):
        name = f"new-{site.kind}-{site.bus}"
        while name in taken:
            name += "+"
        device: dict[str, Any] = {"name": name, "kind": site.kind, "bus": site.bus, "p_mw": round(float(size_mw), 7)}
        device |= {
            "pv_type": 3 if problem.reactive else 2,
            "min_power_factor": 0.0,
            "profile": profile.round(4).tolist(),
        }
        tables["devices"] += [device] if size_mw > SMALLEST_MW else []
    if problem.reactive:
        tables["costs"].setdefault("reactive_eur_per_mvarh", REACTIVE_EUR_PER_MVARH)
    return tomli_w.dumps(tables).encode()
