"""Tap changers that move while the grid is studied."""

from collections.abc import Iterable
from typing import Any

from network.errors import shorten
from network.model import GridModel
from network.tap_tables import TYPES, has_table, is_empty, table_positions

TAP_RANGE = ("tap_side", "tap_min", "tap_max")


def enable_taps(net: Any, trafos: Iterable[int]) -> list[str]:
    """Give these transformers the tap changer type without which pandapower ignores their position, and say so."""
    table = net.trafo
    lacks_type = is_empty(table.tap_changer_type) & ~has_table(table)
    if not (untyped := [trafo for trafo in trafos if lacks_type.get(trafo, False)]):
        return []
    table["tap_changer_type"] = table.tap_changer_type.astype(object).mask(table.index.isin(untyped), "Ratio")
    return [
        f"trafo {shorten(untyped, 5)}: tap_changer_type is empty, and is taken as 'Ratio' so that its taps can move."
    ]


def tap_fault(grid: GridModel, trafo: int) -> str | None:
    """Why the taps of `trafo` cannot be moved, or None if they can."""
    table = grid.net.trafo
    if trafo not in table.index:
        return f"the grid has no trafo {trafo}. It has: {shorten(list(table.index), 12) or 'none'}."
    if grid.admittances.branches_of("trafo")[table.index.get_loc(trafo)] < 0:
        return f"trafo {trafo} is not energised. Choose one that is."
    row = table.loc[trafo]
    has_step = row.tap_changer_type == "Ideal" and row.get("tap_step_degree", 0) > 0
    needed = [*TAP_RANGE, *([] if has_table(table)[trafo] else ["tap_neutral", *["tap_step_percent"] * (not has_step)])]
    if empty := list(row[needed].index[is_empty(row[needed])]):
        return f"trafo {trafo} has no {', '.join(empty)}. Fill that in the grid."
    if row.tap_side not in ("hv", "lv"):
        return f"the tap_side of trafo {trafo} is '{row.tap_side}'. Make it hv or lv."
    if has_table(table)[trafo]:
        wanted = range(int(row.tap_min), int(row.tap_max) + 1)
        if lacking := sorted(set(wanted) - set(table_positions(grid.net, "trafo", trafo))):
            return f"the table of trafo {trafo} lacks position {shorten(lacking, 5)}. Add it, or narrow tap_min and tap_max."
    elif row.tap_changer_type not in TYPES:
        return (
            f"trafo {trafo} has the tap_changer_type '{row.tap_changer_type}' and no table. Use {' or '.join(TYPES)}."
        )
    return None
