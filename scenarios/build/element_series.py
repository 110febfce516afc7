"""Give the columns of a scenario's wide tables to the grid's elements."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from network.arrays import Floats
from network.errors import InputError, naming_source, shorten, suggest
from network.model import GridModel
from network.phases import PHASES
from network.phases.data import PHASED_ELEMENTS, set_phase
from network.uncertainty.streams import stream
from scenarios.schema.series import ElementSeries
from scenarios.series import Timeline
from scenarios.series_file import without_unit

Cell = tuple[str, int, str]  # element, index and column
UNITS: dict[str, Literal["MW", "Mvar", "pu"]] = {"p_mw": "MW", "q_mvar": "Mvar", "vm_pu": "pu"}
VOLTAGE_RANGE_PU = (0.5, 1.5)


def element_series(
    spec: ElementSeries, stated_net: Any, timeline: Timeline, assumptions: list[str]
) -> dict[Cell, Floats]:
    """Each cell's value by step. As in pandapower, the `scaling` of `stated_net` applies to powers."""
    found: dict[Cell, Floats] = {}
    for element, column, table in spec.tables():
        key = f"series.{element}.{column}"
        rows = stated_net[element]
        with naming_source(key):
            wide = timeline.read_wide(table, UNITS[column])
            indices = _indices(wide.columns, rows, element, wide.source, assumptions)
            values = wide.over(timeline.edges)
            if column == "vm_pu":
                _check_voltages(values, wide.columns)
            elif element == "gen" and len(slacks := rows.index[rows.slack.eq(True)].intersection(indices)):
                raise InputError(f"gen {slacks[0]} is a slack, whose power the power flow sets. Remove its column.")
            else:
                values = values * rows.scaling[indices].to_numpy(float)
        found |= {(element, index, column): values[:, k] for k, index in enumerate(indices)}
    for element in ("load", "sgen", "storage"):
        reactive = stated_net[element].q_mvar
        if kept := [
            i
            for i in reactive.index[reactive != 0]
            if (element, i, "p_mw") in found and (element, i, "q_mvar") not in found
        ]:
            assumptions.append(
                f"series.{element} gives {element} {shorten(kept, 5)} only active power. Their reactive power keeps its "
                "own profile or stored value, as in pandapower."
            )
    return found


def give_phases(
    spec: ElementSeries, series: Mapping[Cell, Floats], net: Any, seed: int, assumptions: list[str]
) -> None:
    """`phase` is for the elements that have a series, or for all of the grid's own if none has. `phases` names single ones."""
    for element in PHASED_ELEMENTS:
        if (own := getattr(spec, element)) is None:
            continue
        if own.phase:
            indices = sorted({index for table, index, _ in series if table == element}) or list(net[element].index)
            drawn = stream(seed, f"phases/{element}").choice(PHASES, len(indices)).tolist()
            set_phase(net, element, indices, drawn if own.phase == "random" else own.phase)
        if own.phases:
            indices = _indices(list(own.phases), net[element], element, f"series.{element}.phases", assumptions)
            set_phase(net, element, indices, list(own.phases.values()))


def _indices(
    columns: Sequence[str], rows: pd.DataFrame, element: str, source: str, assumptions: list[str]
) -> list[int]:
    """A table is read by index if all its columns are indices, else by name if all are names, and else by either."""
    by_index = {f"{table}{index}": [int(index)] for table in ("", f"{element}:") for index in rows.index}
    by_name = defaultdict[str, list[int]](list)
    for index, name in rows.name.dropna().items():
        by_name[_spaced(name)].append(int(index))
    # A name such as "PV 5 kW" is tried whole before its end is taken for the column's unit.
    columns = [c if c in by_index or c in by_name else without_unit(c) for c in map(_spaced, columns)]
    if unknown := [column for column in columns if column not in by_index and column not in by_name]:
        hint = suggest(unknown[0], [*by_name, *by_index]) if len(rows) else f"The grid has no {element}."
        listed = shorten([f"'{column}'" for column in unknown], 5)
        raise InputError(f"{source}: the column {listed} matches no {element} by index or name. {hint}")
    readings = [names for names in (by_index, by_name) if names.keys() >= set(columns)]
    if len(readings) == 2 and any(by_index[column] != by_name[column] for column in columns):
        assumptions.append(
            f"{source}: its columns are taken as indices of {element}, though they are other ones' names too."
        )
    indices: dict[int, str] = {}
    for column in columns:
        first, *others = sorted(
            {index for names in readings[:1] or (by_index, by_name) for index in names.get(column, ())}
        )
        if others:
            raise InputError(
                f"{source}: the column '{column}' may be {element} {first} or {others[0]}. Head every column by index."
            )
        if first in indices:
            raise InputError(
                f"{source}: the columns '{indices[first]}' and '{column}' are both {element} {first}. Remove one."
            )
        indices[first] = column
    return list(indices)


def _spaced(name: object) -> str:
    return " ".join(str(name).split())


def _check_voltages(values: Floats, columns: Sequence[str]) -> None:
    low, high = VOLTAGE_RANGE_PU
    for step, k in np.argwhere((values < low) | (values > high)):
        raise InputError(
            f"the column '{columns[k]}' is {values[step, k]:g} in step {step}. Give pu, from {low} to {high}."
        )


def voltage_setpoints(series: Mapping[Cell, Floats], grid: GridModel) -> dict[Cell, Floats]:
    """Those of the energised sources. pandapower refuses two at one bus that differ."""
    found = {}
    by_node: dict[int, tuple[Cell, Floats]] = {}
    for element in ("ext_grid", "gen") if any(column == "vm_pu" for *_, column in series) else ():
        table = grid.net[element]
        for row in table[table.in_service & table.bus.isin(grid.node_of)].itertuples():
            cell = (element, int(row.Index), "vm_pu")
            values = series.get(cell, np.array(row.vm_pu))
            other, held = by_node.setdefault(grid.node_of[row.bus], (cell, values))
            if not np.allclose(values, held):
                raise InputError(
                    f"series: {element} {row.Index} and {other[0]} {other[1]} hold the voltage of one bus. Give both the "
                    "same vm_pu."
                )
            if cell in series:
                found[cell] = values
    return found
