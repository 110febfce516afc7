"""Tap changers and switched shunts, which move in whole steps, and the local control that holds a bus inside a band."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from network.arrays import Floats, Ints
from network.errors import InputError, shorten
from network.model import GridModel
from network.outages import EmergencyLimits, Outage
from network.powerflow.security import OperatingPoint, PowerFlow, Verdict
from network.schedule import Setting, Settings
from network.tap_bands import TapBand

Positions = tuple[int, ...]  # by changer, in steps from the stored positions


class HeldBus(NamedTuple):
    nodes: Ints  # of its phases, whose mean voltage is held
    min_vm_pu: float
    max_vm_pu: float
    raising: int  # the step that raises its voltage


@dataclass(frozen=True, kw_only=True)
class TapChanger:
    """A shunt, a transformer, or several in parallel, which move together lest current circulate between them."""

    element: str = "trafo"
    column: str = "tap_pos"
    stored: Mapping[int, float]  # by index
    lowest: int
    highest: int
    held: HeldBus | None = None

    def __str__(self) -> str:
        return f"{self.element} {' and '.join(map(str, self.stored))}"


def tap_changers(grid: GridModel, trafos: Sequence[int], bands: Mapping[int, TapBand]) -> list[TapChanger]:
    """Those with a band hold its bus."""
    table = grid.net.trafo
    parallel = defaultdict[tuple[int, int], list[int]](list)
    for trafo in sorted(trafos):
        branch = grid.admittances.branches_of("trafo")[table.index.get_loc(trafo)]
        parallel[grid.admittances.from_node[branch], grid.admittances.to_node[branch]].append(trafo)
    changers = []
    for nodes, group in parallel.items():
        rows = table.loc[group]
        stored = rows.tap_pos.astype(float).fillna(rows.tap_neutral.astype(float))
        if not (stored.between(rows.tap_min, rows.tap_max) & (stored % 1 == 0)).all():
            raise InputError(
                f"the tap_pos of trafo {group[0]} is no whole position from tap_min to tap_max. Correct it."
            )
        # As pandapower's controller has it: whether a higher position lowers the voltage on the low side.
        lowers = np.where(rows.tap_side == "hv", 1, -1) * np.where(rows.tap_step_percent.astype(float) < 0, -1, 1)
        lowers *= np.where(np.cos(np.radians(rows.tap_step_degree.astype(float))) < 0, -1, 1)
        own_bands = {bands.get(trafo) for trafo in group}
        if len(own_bands) > 1 or len(set(lowers)) > 1:
            raise InputError(
                f"trafo {group[0]} and {group[1]} are parallel and move together, but their bands or the directions of "
                "their taps differ. Give them one band, or leave one out of controls.trafos."
            )
        held = None
        if band := own_bands.pop():
            is_low = band.side == "lv"
            held = HeldBus(
                grid.nodes_at(nodes[is_low]), band.min_vm_pu, band.max_vm_pu, int(lowers[0]) * (-1 if is_low else 1)
            )
        lowest = int((rows.tap_min - stored).max())
        highest = int((rows.tap_max - stored).min())
        changers.append(TapChanger(stored=stored.to_dict(), lowest=lowest, highest=highest, held=held))
    return changers


def switched_shunt(grid: GridModel, index: int, band: tuple[float, float] | None) -> TapChanger:
    """With a band, it holds its own bus."""
    table = grid.net.shunt
    if index not in table.index or not table.in_service[index] or table.bus[index] not in grid.node_of:
        raise InputError(
            f"the grid has no energised shunt {index}. It has: {shorten(list(table.index), 12) or 'none'}."
        )
    row = table.loc[index]
    if row.get("step_dependency_table") in (True,):
        raise InputError(f"shunt {index} has a table of steps, which cannot be switched. Give it equal steps.")
    if not (0 <= row.step <= row.max_step and row.step % 1 == 0):
        raise InputError(f"the step of shunt {index} is no whole number from 0 to its max_step. Correct it.")
    held = HeldBus(grid.nodes_at(grid.node_of[row.bus]), *band, 1 if row.q_mvar < 0 else -1) if band else None
    lowest = -int(row.step)
    highest = int(row.max_step - row.step)
    return TapChanger(
        element="shunt", column="step", stored={index: float(row.step)}, lowest=lowest, highest=highest, held=held
    )


@dataclass(frozen=True)
class TapChangers:
    changers: Sequence[TapChanger]

    @property
    def stored(self) -> Positions:
        return (0,) * len(self.changers)

    def at(self, positions: Positions, others: Settings) -> Settings:
        """`others`, with these changers at these positions."""
        own = {
            (changer.element, index): Setting(changer.element, index, changer.column, stored + steps)
            for changer, steps in zip(self.changers, positions, strict=True)
            for index, stored in changer.stored.items()
        }
        return (*(one for one in others if (one.element, one.index) not in own), *own.values())

    def positions_in(self, settings: Settings) -> Positions:
        """A changer that they do not name is at its stored position."""
        stated = {(one.element, one.index): one.value for one in settings}
        firsts = ((changer.element, *next(iter(changer.stored.items()))) for changer in self.changers)
        return tuple(round(stated.get((element, index), stored) - stored) for element, index, stored in firsts)

    def settle(self, start: Positions, vm_pu: Callable[[Positions], Floats]) -> tuple[Positions, list[Positions]]:
        """Each changer whose bus is outside its band takes one step, until none does: pandapower's `run_control`.

        Returns where they end; and if they hunt, the positions among which they do. `vm_pu` is by node, or NaN.
        """
        visited = [start]
        while True:
            wanted = tuple(self.stepped(np.array(visited[-1], dtype=int), vm_pu(visited[-1])).tolist())
            if wanted in visited:
                return wanted, [] if wanted == visited[-1] else visited[visited.index(wanted) :]
            visited.append(wanted)

    def stepped(self, positions: Ints, vm_pu: Floats) -> Ints:
        """After one step of local control. Takes one state, or one in each row."""
        wanted = positions.copy()
        for k, changer in enumerate(self.changers):
            if held := changer.held:
                held_pu = vm_pu[..., held.nodes].mean(axis=-1)
                step = held.raising * (1 * (held_pu < held.min_vm_pu) - 1 * (held_pu > held.max_vm_pu))
                wanted[..., k] = np.clip(positions[..., k] + step, changer.lowest, changer.highest)
        return wanted


class TapControlledPowerFlow:
    """A `PowerFlow` in which local control moves the taps, from where the point has them."""

    def __init__(self, power_flow: PowerFlow, changers: TapChangers) -> None:
        self._power_flow = power_flow
        self._changers = changers

    def check(self, point: OperatingPoint) -> Verdict:
        """If taps hunt, the verdict is on an insecure one of their states, if there is one."""
        changers = self._changers
        verdicts: dict[Positions, Verdict] = {}

        def vm_pu(positions: Positions) -> Floats:
            verdicts[positions] = self._power_flow.check(
                replace(point, settings=changers.at(positions, point.settings))
            )
            return verdicts[positions].vm_pu

        end, cycle = changers.settle(changers.positions_in(point.settings), vm_pu)
        if not cycle:
            return verdicts[end]
        hunting = [str(changer) for changer, *own in zip(changers.changers, *cycle, strict=True) if len(set(own)) > 1]
        return replace(min((verdicts[positions] for positions in cycle), key=lambda one: one.secure), hunting=hunting)

    def check_outage(self, point: OperatingPoint, outage: Outage, emergency: EmergencyLimits) -> Verdict:
        return self._power_flow.check_outage(point, outage, emergency)
