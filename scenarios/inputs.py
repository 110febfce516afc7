"""What a scenario's references stand for: files beside it, or nets, tables and classes in memory."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from network.errors import InputError
from network.sources import GridSource, grid_source, load_grid
from network.sources.pandapower_files import net_from_json
from scenarios.parameter_tables import read_parameter_table
from scenarios.plugins.kinds import PluginKind
from scenarios.plugins.resolver import IN_MEMORY, Resolver
from scenarios.series_file import (
    FileSeries,
    SeriesFile,
    WideSeries,
    read_series,
    read_wide,
    series_from_frame,
    wide_from_frame,
)

# Among a plug-in's parameters, a table with just one of these keys stands for something that TOML cannot hold.
TABLE_KEY = "$table"  # a DataFrame or a Series
NONE_KEY = "$none"
PAIRS_KEY = "$pairs"  # a dict whose keys are not text


@dataclass(frozen=True, eq=False)
class HeldNet:
    """A user's net as it was when it was given."""

    name: str
    json: str

    def __repr__(self) -> str:
        return "a pandapower net"


@dataclass(frozen=True, eq=False)
class HeldTable:
    """A copy of a user's DataFrame or Series."""

    frame: pd.DataFrame | pd.Series

    def __repr__(self) -> str:
        return f"a {type(self.frame).__name__}"


class Inputs:
    def __init__(self, folder: Path = Path(), held: Mapping[str, Any] | None = None, allow_code: bool = True) -> None:
        """Relative paths start at `folder`. `held` has the objects in memory, by their references."""
        self.folder = folder
        self.held = dict(held or {})
        self.guesses: dict[str, None] = {}  # what the readers took a file for, in their order
        self._allow_code = allow_code

    @cached_property
    def plugins(self) -> Resolver:
        return Resolver(self.folder, self.held, self._allow_code)

    def plugin(self, kind: PluginKind, reference: str) -> type:
        return self.plugins.find(kind, reference)

    def grid_name(self, reference: str) -> str:
        return self.held[reference].name if reference in self.held else reference

    def grid(self, reference: str) -> GridSource:
        if net := self._held(reference):
            return grid_source(net_from_json(net.json, net.name), net.name)
        return load_grid(reference, self.folder)

    def series(self, spec: SeriesFile) -> FileSeries:
        if table := self._held(spec.file):
            return series_from_frame(table.frame, spec, _label(table))
        series = read_series(spec, self.folder)
        self.guesses |= dict.fromkeys(f"{Path(spec.file).name}: {guess}" for guess in series.guesses)
        return series

    def wide(self, spec: SeriesFile, unit: Literal["MW", "Mvar", "pu"]) -> WideSeries:
        if table := self._held(spec.file):
            return wide_from_frame(pd.DataFrame(table.frame), spec, _label(table), unit)
        return read_wide(spec, self.folder, unit)

    def parameters(self, value: Any) -> Any:
        """A plug-in's parameters, with their DataFrames in place."""
        if isinstance(value, list):
            return [self.parameters(item) for item in value]
        if not isinstance(value, dict):
            return value
        if value.keys() == {NONE_KEY}:
            return None
        if value.keys() == {PAIRS_KEY}:
            return {_hashable(key): self.parameters(item) for key, item in value[PAIRS_KEY]}
        if value.keys() != {TABLE_KEY}:
            return {key: self.parameters(item) for key, item in value.items()}
        reference = str(value[TABLE_KEY])
        table = self._held(reference)
        return table.frame.copy() if table else read_parameter_table(self.folder / reference)

    def _held(self, reference: str) -> Any:
        if reference.startswith(IN_MEMORY) and reference not in self.held:
            raise InputError(f"'{reference}' stands for an object in memory. Give that object, or a file.")
        return self.held.get(reference)


def _hashable(key: Any) -> Any:
    return tuple(map(_hashable, key)) if isinstance(key, list) else key


def _label(table: HeldTable) -> str:
    return f"the {type(table.frame).__name__}"
