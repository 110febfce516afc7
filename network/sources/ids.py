"""Ids that pandapower can work with. It sizes arrays by the largest id, and counts a negative one from their end."""

from collections.abc import Iterator
from itertools import count, islice
from typing import Any

import numpy as np
import pandas as pd

from network.errors import InputError, shorten

ID_LIMIT = 10_000_000  # where pandapower starts to warn; each of its arrays then takes 80 MB
LOOKED_UP_TABLES = ("bus", "gen", "ext_grid", "xward", "bus_dc")  # any id will do in the others
_REFERRING_COLUMNS = {
    "bus": ["bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus", "home_bus"],
    "bus_dc": ["bus_dc", "from_bus_dc", "to_bus_dc", "bus_dc_plus", "bus_dc_minus"],
}
_WRAP = 2**32  # pandapower keeps an element's bus as uint32


def replacements(ids: pd.Index, taken: frozenset[int] = frozenset()) -> dict[int, int]:
    """A new id for each that is negative or too large: one that is neither among `ids` nor `taken`.

    The other ids stay, so no id of the file ever comes to mean another row.
    """
    fits = (ids >= 0) & (ids < ID_LIMIT)
    unfit = sorted(ids[~fits].tolist())
    first = int(ids[fits].max()) + 1 if fits.any() else 1
    used = taken.union(ids.tolist())
    if first + len(unfit) + len(taken) > ID_LIMIT:
        first = 1
    free = (number for number in count(first) if number not in used)
    return dict(zip(unfit, islice(free, len(unfit)), strict=True))


def renumbering_note(table: str, new_ids: dict[int, int]) -> str:
    pairs = shorten([f"{old} is now {new}" for old, new in new_ids.items()], 5)
    return (
        f"pandapower needs {table} ids from 0 to {ID_LIMIT - 1:,}, so {table} {pairs}. Bids, scenarios and results "
        f"use the new ids. The {table} table of grid.json keeps the old ones in name and original_id."
    )


def fit_ids(net: Any) -> list[str]:
    """Renumber the rows whose ids pandapower cannot work with, in place. Returns what to tell the user."""
    notes = []
    for name in LOOKED_UP_TABLES:
        table = net.get(name)
        if not isinstance(table, pd.DataFrame) or table.empty or not replacements(table.index):
            continue
        references = list(_references(net, name))
        # A reference to a row that is not there must stay a fault.
        taken = frozenset(number for other, rows, column in references for number in other.loc[rows, column].dropna())
        new_ids = replacements(table.index, taken)
        for other, rows, column in references:
            lookup = new_ids | (_wrapped(new_ids, table.index, other[column]) if name == "bus" else {})
            numbers = [lookup.get(old, old) if row else old for old, row in zip(other[column], rows, strict=True)]
            is_whole = other[column].dtype.kind in "iuf" and other[column].notna().all() and column != "home_bus"
            other[column] = pd.Series(numbers, other.index, dtype=np.int64 if is_whole else other[column].dtype)
        _rename_rows(table, new_ids)
        for key, results in net.items():
            if key in (f"res_{name}", f"res_{name}_3ph", f"res_{name}_sc", f"res_{name}_est"):
                results.rename(index=new_ids, inplace=True)
        notes.append(renumbering_note(name, new_ids))
    return notes


def _references(net: Any, name: str) -> Iterator[tuple[pd.DataFrame, np.ndarray, str]]:
    """Each table, with its rows and its column, that holds ids of the table `name`."""
    for key, table in net.items():
        if not isinstance(table, pd.DataFrame) or table.empty or key.startswith(("res_", "_")):
            continue
        for column in table.columns.intersection(_REFERRING_COLUMNS.get(name, [])):
            yield table, np.ones(len(table), bool), column
        for kind in table.columns.intersection(["et", "element_type"]) if "element" in table else ():
            yield table, (table[kind] == ("b" if (key, name) == ("switch", "bus") else name)).to_numpy(), "element"


def _wrapped(new_ids: dict[int, int], buses: pd.Index, column: pd.Series) -> dict[int, int]:
    """The new ids by what is left of the old ones in a column of 32 bits."""
    if column.dtype != np.uint32:
        return {}
    remainders = pd.Series(buses, buses.astype(np.int64) % _WRAP)
    shared = remainders[remainders.index.duplicated(keep=False) & remainders.index.isin(column)]
    if len(shared):
        raise InputError(
            f"pandapower keeps 32 bits of an element's bus, so it cannot tell bus {shorten(list(shared), 5)} apart. "
            f"Number the buses from 0 to {ID_LIMIT - 1:,}, and build the grid again."
        )
    return {old % _WRAP: new for old, new in new_ids.items()}


def _rename_rows(table: pd.DataFrame, new_ids: dict[int, int]) -> None:
    def label(number: int, name: Any) -> Any:
        if number not in new_ids or name == str(number):
            return name
        return str(number) if pd.isna(name) or name == "" else f"{name} ({number})"

    names = table["name"] if "name" in table else [None] * len(table)
    table["name"] = pd.Series(list(map(label, table.index, names)), table.index, dtype=object)
    table["original_id"] = table.index
    table.index = pd.Index([new_ids.get(number, number) for number in table.index], name=table.index.name)
