"""Where grids come from: a file, a library's name, or a net in memory."""

import inspect
import random
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import pandapower as pp
import pandas as pd

from network.errors import InputError, naming_source, suggest
from network.sources.builtin import built_in_grid
from network.sources.controllers import drop_controllers
from network.sources.ids import fit_ids
from network.sources.ieee import ieee_feeder
from network.sources.matpower import read_matpower
from network.sources.matpower_files import packaged_case
from network.sources.pandapower_files import net_as_json, net_from_json, read_pandapower_excel, read_pandapower_json
from network.sources.profiles import take_profiles
from network.sources.ratings import mark_mva_ratings
from network.sources.simbench import load_simbench
from network.text import MAX_GRID_BYTES, first_bytes

LIBRARIES = ("pandapower", "simbench", "matpower", "ieee", "builtin")
READERS = {".json": read_pandapower_json, ".xlsx": read_pandapower_excel, ".m": read_matpower, ".mat": read_matpower}


@dataclass(frozen=True)
class GridSource:
    net: Any
    profiles: pd.DataFrame | None = None  # factors on the stored powers, by the UTC start of each interval


GridSpec: TypeAlias = str | Path | pp.pandapowerNet


def grid_name(spec: GridSpec) -> str:
    """What messages and results call it."""
    if isinstance(spec, pp.pandapowerNet):
        return f"the net '{spec.name}'" if spec.get("name") else "a net in memory"
    if not isinstance(spec, str | Path):
        raise InputError(f"grid: got a {type(spec).__name__}. Give a pandapower net, a file or a name such as ieee:34.")
    return str(spec)


def grid_file(spec: str, folder: Path) -> Path | None:
    """None for a library's grid."""
    library, colon, _ = spec.partition(":")
    return None if colon and library in LIBRARIES else folder / Path(spec).expanduser()


def load_grid(spec: GridSpec, folder: Path = Path()) -> GridSource:
    """Read `LIBRARY:NAME`, a file whose relative path starts at `folder`, or a copy of a net.

    A net goes through JSON. So it is checked like a file, and gives the very results that its saved copy gives.
    """
    label = grid_name(spec)
    if isinstance(spec, pp.pandapowerNet):
        return grid_source(net_from_json(net_as_json(spec, label), label), label)
    spec = label
    library, colon, name = spec.partition(":")
    if colon and library == "simbench":
        return GridSource(*load_simbench(name))
    if colon and library == "pandapower":
        return grid_source(_pandapower_network(name), spec)
    if colon and library == "ieee":
        return grid_source(ieee_feeder(name), spec)
    if colon and library == "builtin":
        return grid_source(built_in_grid(name), spec)
    if colon and library == "matpower":
        return grid_source(read_matpower(packaged_case(name)), spec)
    path = folder / Path(spec).expanduser()
    if not path.is_file():
        if colon and len(library) > 1:  # one letter is a drive
            raise InputError(f"'{library}' is no grid library. {suggest(library, LIBRARIES)}")
        raise InputError(
            f"there is no grid file {path}. Give a pandapower .json or .xlsx file, a MATPOWER .m or .mat file, "
            "or pandapower:NAME, simbench:CODE, matpower:CASE, ieee:34 or ieee:123."
        )
    with naming_source(str(path)):
        _check_file(path)
    return grid_source(READERS[path.suffix.lower()](path), str(path))


def grid_source(net: Any, name: str) -> GridSource:
    """Any net, with its profiles taken out, no controllers, and ids that pandapower can work with.

    The net is changed in place, so pass a copy of one that belongs to the user. Errors start with `name`.
    """
    with naming_source(name):
        if notes := fit_ids(net):
            net.setdefault("assumptions", []).extend(notes)
    drop_controllers(net)
    return GridSource(net, take_profiles(net))


def _check_file(path: Path) -> None:
    first_bytes(path, MAX_GRID_BYTES, "If you trust it, load it yourself and save it with pandapower.to_json.")
    if path.suffix.lower() not in READERS:
        raise InputError(f"only {', '.join(READERS)} grids are read. Save the grid with pandapower.to_json.")


def _pandapower_network(name: str) -> Any:
    import pandapower.networks as networks

    builders = {
        key: function
        for key, function in inspect.getmembers(networks, inspect.isfunction)
        if function.__module__.startswith(networks.__name__) and not key.startswith("_") and _needs_nothing(function)
    }
    net = _built_repeatably(builders[name]) if name in builders else None
    if not isinstance(net, pp.pandapowerNet):
        raise InputError(f"pandapower has no network '{name}'. {suggest(name, builders.keys() - {name})}")
    if builders[name].__module__.endswith(".power_system_test_cases"):
        mark_mva_ratings(net)
    return net


def _built_repeatably(builder: Any) -> Any:
    """Kerber's grids draw their house connections from Python's global generator."""
    state = random.getstate()
    random.seed(0)
    try:
        return builder()
    finally:
        random.setstate(state)


def _needs_nothing(function: Any) -> bool:
    try:
        inspect.signature(function).bind()
    except TypeError:
        return False
    return True
