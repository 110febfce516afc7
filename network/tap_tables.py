"""What a transformer's tap changer does, by its type or by its table."""

from typing import Any

import pandas as pd

from network.errors import shorten

TRANSFORMERS = ("trafo", "trafo3w")
TABLE = "trafo_characteristic_table"
TYPES = ("Ratio", "Symmetrical", "Ideal")  # pandapower ignores the position of any other that has no table
NO_VALUE = ("", "nan", "None", "<NA>")  # what pandapower writes into an empty cell of text


def is_empty(cells: pd.Series) -> pd.Series:
    return cells.isna() | cells.astype(str).isin(NO_VALUE)


def has_table(transformers: pd.DataFrame) -> pd.Series:
    flags = transformers.get("tap_dependency_table", pd.Series(False, transformers.index))
    return flags.eq(True).fillna(False).astype(bool)


def table_positions(net: Any, element: str, index: int) -> list[float]:
    table = net.get(TABLE)
    number = net[element].loc[index].get("id_characteristic_table")
    if not isinstance(table, pd.DataFrame) or not {"id_characteristic", "step"} <= set(table) or pd.isna(number):
        return []
    return sorted(table.step[table.id_characteristic == number].astype(float))


def tap_table_faults(net: Any) -> list[str]:
    """For a position that its table lacks, pandapower would take a ratio of 1, a shift of 1 degree and 1 % impedance."""
    return [
        f"{element} {index}: {TABLE} has no row for its tap_pos {position}. Add one, or clear tap_dependency_table."
        for element in TRANSFORMERS
        for index, position in net[element].tap_pos[has_table(net[element]) & net[element].in_service].items()
        if pd.isna(position) or position not in table_positions(net, element, index)
    ]


def separate_tap_tables(net: Any) -> None:
    """Give each transformer a table of its own. pandapower gives all that share one the position of the last."""
    for element in TRANSFORMERS:
        numbers = net[element].get("id_characteristic_table", pd.Series())[has_table(net[element])].dropna()
        for index, number in numbers[numbers.duplicated()].items():
            table = net[TABLE]
            own = int(table.id_characteristic.max()) + 1
            rows = table[table.id_characteristic == number].assign(id_characteristic=own)
            net[TABLE] = pd.concat([table, rows], ignore_index=True)
            net[element].loc[index, "id_characteristic_table"] = own


def ignored_taps(net: Any) -> list[str]:
    """A sentence for the tap changers that are off neutral, and that pandapower takes to be on it."""
    found = []
    for element, tap in (("trafo", "tap"), ("trafo", "tap2"), ("trafo3w", "tap")):
        rows = net[element][net[element].in_service]
        cells = rows.reindex(columns=[f"{tap}_{name}" for name in ("pos", "neutral", "changer_type", "side")])
        position, neutral, kind, side = (cells[column] for column in cells)
        is_off = (position.astype(float) - neutral.astype(float)).abs() > 0
        is_typed = kind.isin(TYPES) | (has_table(rows) & (tap == "tap"))
        for ignored, reason in (
            (~is_typed & is_empty(kind), f"{tap}_changer_type is empty"),
            (~is_typed & ~is_empty(kind), f"{tap}_changer_type is none of {', '.join(TYPES)}, and it has no table"),
            (is_typed & ~side.isin(["hv", "mv", "lv"]), f"{tap}_side names no winding"),
        ):
            if len(indices := rows.index[is_off & ignored]):
                found.append(f"pandapower ignores the tap position of {element} {shorten(list(indices), 5)}: {reason}.")
    return found
