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
        is_off = _may_be_off_neutral(rows, tap)
        for ignored, reason in _reasons_to_ignore(rows, element, tap):
            if len(indices := rows.index[is_off & ignored]):
                found.append(f"pandapower ignores the tap position of {element} {shorten(list(indices), 5)}: {reason}.")
    return found


def _cells(rows: pd.DataFrame, column: str) -> pd.Series:
    return rows.reindex(columns=[column])[column]


def _numbers(rows: pd.DataFrame, column: str) -> pd.Series:
    return pd.to_numeric(_cells(rows, column), errors="coerce").astype(float)


def _may_be_off_neutral(rows: pd.DataFrame, tap: str) -> pd.Series:
    """Without a neutral position, only a 0 in the middle of its range is taken to mean it."""
    position = _numbers(rows, f"{tap}_pos")
    neutral = _numbers(rows, f"{tap}_neutral")
    is_lopsided = (_numbers(rows, f"{tap}_min") + _numbers(rows, f"{tap}_max")).abs() > 0
    return ((position - neutral.fillna(0.0)).abs() > 0) | (position.notna() & neutral.isna() & is_lopsided)


def _reasons_to_ignore(rows: pd.DataFrame, element: str, tap: str) -> list[tuple[pd.Series, str]]:
    kind = _cells(rows, f"{tap}_changer_type")
    is_tabled = has_table(rows) & (tap == "tap")
    is_stepped = kind.isin(TYPES) & ~is_tabled
    is_typed = is_stepped | is_tabled
    windings = ["hv", "mv", "lv"] if element == "trafo3w" else ["hv", "lv"]
    degree = _numbers(rows, f"{tap}_step_degree")
    has_step = (_numbers(rows, f"{tap}_step_percent").abs() > 0) | (kind.isin(["Ideal"]) & (degree.abs() > 0))
    at_star_point = _cells(rows, "tap_at_star_point").isin([True]) & (element == "trafo3w")
    return [
        (~is_typed & is_empty(kind), f"{tap}_changer_type is empty"),
        (~is_typed & ~is_empty(kind), f"{tap}_changer_type is none of {', '.join(TYPES)}, and it has no table"),
        (is_typed & ~_cells(rows, f"{tap}_side").isin(windings), f"{tap}_side names no winding"),
        (is_stepped & _numbers(rows, f"{tap}_neutral").isna(), f"{tap}_neutral is empty"),
        (is_stepped & ~has_step, f"{tap}_step_percent is empty or 0"),
        (is_stepped & at_star_point & degree.isna(), f"{tap}_step_degree is empty, which tap_at_star_point needs"),
    ]
