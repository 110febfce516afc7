"""Whether a grid is judged by phase."""

import copy
from collections.abc import Sequence
from typing import Literal

from network.errors import Faults, InputError, naming_source, shorten
from network.limits import NEUTRAL, UNBALANCE
from network.model import GridModel
from network.phases import WHY_BALANCED
from network.phases.data import count_unequal, drop_idle_branches, fill_typical_values, missing_data, obstacles
from network.phases.grid import PhaseGrid

Phases = Literal["auto", 1, 3]
KEY = "power_flow.phases (--phases)"


def with_phases(
    grid: GridModel, phases: Phases, assumptions: list[str], balanced_only: Sequence[str] = ()
) -> GridModel:
    """The balanced `grid`, or the same with a node for each phase.

    `balanced_only` names what the job is asked for and cannot do by phase.
    """
    net = grid.net
    net.pop(WHY_BALANCED, None)
    if phases != 3 and not count_unequal(net):
        return grid
    limits = [
        name
        for name, table in ((UNBALANCE, net.bus), (NEUTRAL, net.line))
        if name in table and table[name].notna().any()
    ]
    if phases == 1:
        net[WHY_BALANCED] = f"Nor is {' or '.join(limits)}." if limits else ""
        return grid
    try:
        with naming_source(KEY):
            return _by_phase(grid, phases == 3, assumptions, balanced_only)
    except InputError as fault:
        if phases == 3:
            raise
        if limits:
            raise InputError(f"{limits[0]} needs a verdict by phase. {fault}") from fault
        net[WHY_BALANCED] = f"The reason: {fault.__cause__ or fault}".replace(f"{KEY}: ", "")
        return grid


def _by_phase(grid: GridModel, fills_gaps: bool, assumptions: list[str], balanced_only: Sequence[str]) -> PhaseGrid:
    if reasons := [*obstacles(grid.net), *(f"{what} knows only equal phases." for what in balanced_only)]:
        raise Faults(*reasons if fills_gaps else reasons[:1])
    if not fills_gaps and (missing := missing_data(grid.net)):
        raise Faults(
            f"the grid lacks {shorten(missing, 3)}. With --phases 3 or power_flow.phases = 3, typical values stand in."
        )
    net = copy.deepcopy(grid.net)
    notes = fill_typical_values(net)
    drop_idle_branches(net)
    by_phase = PhaseGrid(net, grid.name)
    counts = by_phase.units.phase.value_counts().sort_index()
    listed = ", ".join(f"{count} on {phase}" for phase, count in counts.items())
    assumptions += notes + [f"Of the loads, sgens and storage units, there are {listed}."] * bool(listed)
    return by_phase
