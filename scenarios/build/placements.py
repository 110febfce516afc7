"""Turn `[[placements]]` into devices at buses that the seed chooses."""

from collections import Counter
from collections.abc import Iterator, Sequence
from math import floor, log, sqrt

from network.errors import InputError, shorten
from network.model import GridModel
from network.phases import PHASES
from network.uncertainty.streams import stream
from scenarios.plugins.resolver import name_of
from scenarios.schema.devices import DeviceSpec
from scenarios.schema.placements import Placement


def stated_devices(
    devices: Sequence[DeviceSpec], placements: Sequence[Placement], grid: GridModel, seed: int, assumptions: list[str]
) -> list[tuple[str, DeviceSpec]]:
    """All of a scenario's devices, each with the key that states it."""
    found = [(f"devices.{k}", spec) for k, spec in enumerate(devices)]
    names = [placement.name or f"placement-{k}" for k, placement in enumerate(placements)]
    for k, (name, placement) in enumerate(zip(names, placements, strict=True)):
        key = f"placements.{k}"
        if name in names[:k]:
            raise InputError(f"{key}.name: '{name}' is used twice. Rename one.")
        candidates = _candidates(key, placement, grid)
        buses = _chosen(name, placement, candidates, seed)
        assumptions.append(
            f"{key} puts {len(buses)} of each of its devices on {len(set(buses))} of {len(candidates)} buses"
            + (f": {shorten(sorted(set(buses)), 12)}." if buses else ".")
        )
        found += _placed(key, name, placement, buses, seed)
    return found


def _candidates(key: str, placement: Placement, grid: GridModel) -> list[int]:
    for bus in placement.buses or ():
        if fault := grid.bus_fault(bus):
            raise InputError(f"{key}.buses: {fault}")
    loads = grid.units["index"][grid.units.element == "load"]
    stated = grid.net.load.bus[loads].tolist() if placement.buses is None else placement.buses
    if not stated:
        raise InputError(f"{key}.buses: there is no load bus to place anything on. List some buses.")
    return sorted({grid.home_bus(bus) for bus in stated})


def _chosen(name: str, placement: Placement, candidates: list[int], seed: int) -> list[int]:
    """A higher count or share keeps the buses of a lower one. No bus gets a second before each has one."""
    count = placement.count
    if count is None:
        count = floor((placement.share or 0.0) * len(candidates) + 0.5)
    order = stream(seed, f"placements/{name}").permutation(candidates).tolist()
    return [order[k % len(order)] for k in range(count)]


def _placed(key: str, name: str, placement: Placement, buses: list[int], seed: int) -> Iterator[tuple[str, DeviceSpec]]:
    """Sizes are lognormal with a mean of 1, so none is negative. Each device draws from a stream of its own."""
    sigma = sqrt(log(1 + (placement.size_spread_percent / 100) ** 2))
    used = Counter[str]()
    for bus in sorted(buses):
        for k, spec in enumerate(placement.devices):
            own = f"{name}/{name_of(spec.kind)}-{bus}"
            used[own] += 1
            own += f"-{used[own]}" if used[own] > 1 else ""
            rng = stream(seed, f"placements/{own}")
            size = rng.lognormal(-(sigma**2) / 2, sigma)
            placed = spec.placed(own, bus, size, rng.normal(0.0, placement.habit_spread_hours))
            phase = PHASES[rng.integers(3)] if placement.phase == "random" else placement.phase
            yield f"{key}.devices.{k}", placed.model_copy(update={"phase": spec.phase or phase})
