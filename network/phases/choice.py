"""Whether a grid is judged by phase."""

from collections.abc import Sequence
from typing import Literal

from network.errors import Faults, naming_source, shorten
from network.model import GridModel
from network.phases import WHY_BALANCED
from network.phases.data import count_unequal, fill_typical_values, missing_data, obstacles
from network.phases.grid import PhaseGrid

Phases = Literal["auto", 1, 3]
KEY = "power_flow.phases (--phases)"


def with_phases(
    grid: GridModel, phases: Phases, assumptions: list[str], balanced_only: Sequence[str] = ()
) -> GridModel:
    """The balanced `grid`, or the same with a node for each phase. Its net is changed in place.

    `balanced_only` names what the job is asked for and cannot do by phase.
    """
    net = grid.net
    net.pop(WHY_BALANCED, None)
    if phases == 1 or (phases == "auto" and not count_unequal(net)):
        return grid
    reasons = [*obstacles(net), *(f"{what} knows only equal phases." for what in balanced_only)]
    if phases == 3 and reasons:
        with naming_source(KEY):
            raise Faults(*reasons)
    if reasons:
        net[WHY_BALANCED] = f"They cannot be checked here: {reasons[0]}"
        return grid
    if phases == "auto" and (missing := missing_data(net)):
        net[WHY_BALANCED] = f"The grid lacks {shorten(missing, 3)}. With {KEY} 3, typical values stand in."
        return grid
    assumptions += fill_typical_values(net)
    return PhaseGrid(net, grid.name)
