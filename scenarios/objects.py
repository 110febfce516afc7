"""Python's objects in a scenario. Each becomes what a TOML file would say, or a reference to itself in memory."""

from collections.abc import Mapping
from datetime import date, time, tzinfo
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from network.errors import InputError
from network.sources import grid_name
from network.sources.pandapower_files import net_as_json
from scenarios.inputs import NONE_KEY, PAIRS_KEY, TABLE_KEY, HeldNet, HeldTable
from scenarios.plugins.class_source import installed_reference
from scenarios.plugins.resolver import IN_MEMORY
from scenarios.schema.walk import Types, plugin_kind, takes_list, types_under
from scenarios.series_file import SeriesFile

Place = tuple[str, ...]
_TOML_VALUES = (str, int, float, date, time)


def detached(value: Any) -> Any:
    """A copy in plain dicts and lists, which nothing that the user does later can change. A second one costs little."""
    if isinstance(value, pp.pandapowerNet):
        return HeldNet(name := grid_name(value), net_as_json(value, name))
    if isinstance(value, pd.DataFrame | pd.Series):
        return HeldTable(value.copy())
    if isinstance(value, Mapping):
        return {key: detached(item) for key, item in value.items()}
    if isinstance(value, np.ndarray) and not value.ndim:
        return value[()]
    if isinstance(value, set | frozenset):
        return sorted(map(detached, value), key=repr)
    if isinstance(value, list | tuple | range | np.ndarray | pd.Index | pd.api.extensions.ExtensionArray):
        return [detached(item) for item in value]
    return value


class Holder:
    """Turns `detached` values into those of TOML, and collects in `held` what their references stand for."""

    def __init__(self, folder: Path) -> None:
        """`folder` is where the scenario's own paths start. A `Path` starts where the user is."""
        self.held: dict[str, Any] = {}
        self._folder = folder

    def stated(self, value: Any, types: Types, place: Place = ()) -> Any:
        if Any in types and value is None:
            return {NONE_KEY: True}
        if Any in types and isinstance(value, dict) and not all(isinstance(key, str) for key in value):
            return {PAIRS_KEY: self.stated([list(pair) for pair in value.items()], types, place)}
        if isinstance(value, dict):
            table = {_key(key, place): item for key, item in value.items()}
            return {key: self.stated(item, types_under(types, key), (*place, str(key))) for key, item in table.items()}
        if isinstance(value, list):
            inner = types_under(types, 0)
            return [self.stated(item, inner, (*place, str(k))) for k, item in enumerate(value)]
        if isinstance(value, HeldTable):
            return self._table(value, types, place)
        if isinstance(value, HeldNet) and place[-1:] == ("grid",) and place[0] in ("grid", "feeders"):
            return self._hold(value, ".".join(place))
        if isinstance(value, PurePath):
            path = str(value if self._folder == Path() else Path(value).expanduser().absolute())
            return {"file": path} if SeriesFile in types or (Any in types and "parameters" not in place) else path
        if (kind := plugin_kind(types)) and isinstance(value, type):
            return installed_reference(value) or self._hold(value, f"{'.'.join(place)}:{value.__name__}")
        if kind and kind.fits(type(value)):
            raise InputError(
                f"{'.'.join(place)}: give the class {type(value).__name__} itself, and its arguments as parameters. "
                "Each run makes an instance of its own."
            )
        if kind and callable(value):
            raise InputError(f"{'.'.join(place)}: a function is no {kind.noun}. Give a class. {kind.remedy}")
        return _scalar(value, types, place)

    def _table(self, table: HeldTable, types: Types, place: Place) -> Any:
        key = ".".join(place)
        if Any in types:
            return {TABLE_KEY: self._hold(table, key)}
        if SeriesFile in types:
            return {"file": self._hold(table, key)}
        if place[-1:] == ("file",):
            return self._hold(table, key.removesuffix(".file"))
        is_list = takes_list(types) and isinstance(table.frame, pd.Series)
        return self.stated(detached(table.frame.to_numpy()), types, place) if is_list else table

    def _hold(self, value: Any, name: str) -> str:
        self.held[IN_MEMORY + name] = value
        return IN_MEMORY + name


def _key(key: Any, place: Place) -> str:
    if isinstance(key, str):
        return str(key)
    raise InputError(
        f"{'.'.join(place)}: the key {key!r} is no text. Write a name, or give a DataFrame with a time index."
    )


def _scalar(value: Any, types: Types, place: Place) -> Any:
    if isinstance(value, np.datetime64):
        return pd.Timestamp(value).isoformat()
    if isinstance(value, np.floating) and int in types and float not in types and value.is_integer():
        return int(value)  # a DataFrame's row gives all its numbers as floats
    if isinstance(value, np.generic):
        value = float(str(value)) if isinstance(value, np.floating) else value.item()  # float32's 0.1 stays 0.1
    if isinstance(value, tzinfo) and str in types:
        return str(value)
    if Any in types and not isinstance(value, _TOML_VALUES):
        what = repr(value) if isinstance(value, HeldNet) else f"a {type(value).__name__}"
        raise InputError(
            f"{'.'.join(place)}: {what} cannot be stored with the results. Leave it out, or give numbers, text, lists, "
            "dicts or DataFrames."
        )
    return value
