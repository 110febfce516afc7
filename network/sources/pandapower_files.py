"""Grids saved by `pandapower.to_json` and `pandapower.to_excel`, from version 1.6 on."""

import copy
import json
import logging
import math
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from numbers import Real
from pathlib import Path
from typing import Any

import pandapower as pp
import pandas as pd
from pandapower.control.util.auxiliary import create_q_capability_characteristics_object
from pandapower.io_utils import from_dict_of_dfs

from network.errors import InputError
from network.runpp_options import LINES_BY_POWER
from network.sources.controller_text import as_text
from network.sources.controllers import CONST, DER, drop_controllers
from network.sources.ids import LOOKED_UP_TABLES
from network.sources.signatures import OBJECT_TABLES, TOO_DEEP, check_dtypes, only_data, only_data_text
from network.text import read_text
from network.workbooks import refuse_oversized_workbook

JSON_COLUMNS = ["object", "recycle", "q_max_characteristic", "q_min_characteristic", "geo"]  # the loader decodes them
NEEDED_COLUMNS = {
    "bus": ["vn_kv"],
    "ext_grid": ["bus", "vm_pu"],
    "line": ["from_bus", "to_bus"],
    "trafo": ["hv_bus", "lv_bus"],
}
NEEDED_COLUMNS |= {name: ["bus", "p_mw", "scaling"] for name in ("load", "sgen", "gen", "storage")}
KEPT_LETTERS = 5_000_000  # a larger grid is not kept in memory
SAVE_AGAIN = "Save the grid with pandapower.to_json."


@contextmanager
def _reading(path: Path | str) -> Iterator[None]:
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError as fault:
        raise InputError(f"{path}: {fault}") from None
    except RecursionError:
        raise InputError(f"{path}: {TOO_DEEP}") from None
    except Exception as fault:  # the loaders have no error type of their own
        raise InputError(
            f"{path}: pandapower cannot read it ({type(fault).__name__}: {fault}). {SAVE_AGAIN}"
        ) from fault
    finally:
        logger.setLevel(level)


def net_as_json(net: Any, name: str) -> str:
    """Without its results, so that the text is the same before and after a power flow. `net` is not changed."""
    with _reading(name):
        bare = copy.copy(net)
        for key in [key for key in net if key.startswith(("res_", "_"))]:
            del bare[key]
        bare.update(converged=False, OPF_converged=False)
        if isinstance(table := net.get("controller"), pd.DataFrame) and "object" in table:
            bare["controller"] = table.assign(object=table["object"].map(as_text, na_action="ignore"))
        return pp.to_json(copy.deepcopy(bare), indent=None)


def read_pandapower_json(path: Path) -> Any:
    return net_from_json(read_text(path), str(path))


def net_from_json(text: str, name: str) -> Any:
    with _reading(name):
        return copy.deepcopy(_parsed_once(text)) if len(text) <= KEPT_LETTERS else _parsed(text)


def _parsed(text: str) -> Any:
    try:
        tree = json.loads(text)
    except ValueError as fault:
        raise InputError(f"it is not JSON, or it is cut short ({fault}). {SAVE_AGAIN}") from None
    return _converted(pp.from_json_string(json.dumps(only_data(tree))))


# pandapower takes half a second for even the smallest grid, and a sweep reads the same one for each run.
_parsed_once = lru_cache(maxsize=2)(_parsed)


def read_pandapower_excel(path: Path) -> Any:
    with _reading(path):
        if not zipfile.is_zipfile(path):
            raise InputError("it is no .xlsx workbook. Save it as one, or use pandapower.to_json.")
        refuse_oversized_workbook(path)
        sheets = pd.read_excel(path, sheet_name=None, index_col=0, engine="openpyxl")
        sheets = {name: table[table.index.notna() | table.notna().any(axis=1)] for name, table in sheets.items()}
        if missing := [name for name in ("parameters", "bus") if name not in sheets]:
            raise InputError(
                f"it is no pandapower grid, for it has no sheet '{missing[0]}'. Save the grid with pandapower.to_excel."
            )
        if "parameter" in sheets["parameters"]:  # version 1 lists them downwards
            sheets["parameters"] = sheets["parameters"][["parameter"]].T.reset_index(drop=True)
        # pandapower 3 fails on the geodata sheets of earlier versions.
        places = sheets.pop("bus_geodata", None)
        sheets.pop("line_geodata", None)
        if "dtypes" in sheets:
            check_dtypes(sheets["dtypes"]["dtype"], "sheet dtypes")
        for name, table in sheets.items():
            for column in table.columns.intersection(JSON_COLUMNS):
                cells = [only_data_text(cell, name) if isinstance(cell, str) else "null" for cell in table[column]]
                table[column] = [None if column == "geo" and cell == "null" else cell for cell in cells]
        net = _converted(from_dict_of_dfs(sheets))
        if places is not None and {"x", "y"} <= set(places):
            known = places[["x", "y"]].dropna().astype(float)
            points = [json.dumps({"coordinates": xy, "type": "Point"}) for xy in known.to_numpy().tolist()]
            net.bus["geo"] = pd.Series(points, known.index, dtype=object)
        return net


def _release(version: object) -> tuple[int, ...]:
    return tuple(int(part) for part in re.findall(r"\d+", str(version))[:3])


def _converted(net: Any) -> Any:
    if not isinstance(net, pp.pandapowerNet) or not isinstance(net.bus, pd.DataFrame) or net.bus.empty:
        raise InputError(f"it holds no pandapower grid. {SAVE_AGAIN}")
    version = _release(net.version)
    layout = _release(net.format_version)
    if min(version, layout) > _release(pp.__format_version__) or version[:1] > _release(pp.__version__)[:1]:
        raise InputError(
            f"pandapower {net.version} saved it, which is newer than the {pp.__version__} that is used here. "
            f"Save it with pandapower {pp.__version__} or earlier."
        )
    _keep_own_keys(net)
    drop_controllers(net)
    for name in OBJECT_TABLES:
        if isinstance(table := net.get(name), pd.DataFrame):
            net[name] = table.iloc[:0]
    for name in ("bus_geodata", "line_geodata"):
        if not isinstance(net.get(name), pd.DataFrame):
            net.pop(name, None)
    for name in ("sgen", "gen") if version < (2,) else ():
        if net[name].empty:  # where the file had no such table, the conversion would miss its old columns
            net[name] = net[name].rename(columns=lambda column: re.sub("_m(w|var|va)$", r"_k\1", column))
    pp.convert_format(net, drop_invalid_geodata=True)
    for name, old, new in (
        *((name, "p_kw", "p_mw") for name in ("load", "sgen", "gen")),
        ("trafo", "sn_kva", "sn_mva"),
    ):
        if len(net[name]) and old in net[name] and (new not in net[name] or net[name][new].isna().all()):
            raise InputError(
                f"its {name} table is in kW, as before pandapower 2, but its version does not say so. {SAVE_AGAIN}"
            )
    for name in ("f_hz", "sn_mva"):
        if not (isinstance(net[name], Real) and 0 < net[name] < math.inf):
            raise InputError(f"its {name} is {net[name]!r}. Give a positive number.")
    for name, columns in NEEDED_COLUMNS.items():
        if len(table := net[name]) and (
            missing := [column for column in (*columns, "in_service") if column not in table]
        ):
            raise InputError(
                f"its {name} table has no column {missing[0]}. The first row must hold pandapower's own names."
            )
    for name in dict.fromkeys([*NEEDED_COLUMNS, *LOOKED_UP_TABLES]):
        if len(table := net[name]) and (table.index.dtype.kind not in "iu" or table.index.has_duplicates):
            raise InputError(
                f"its {name} table needs whole numbers as ids, each once. In a workbook they are the first column."
            )
    _restore_capability_curves(net)
    return net


def _keep_own_keys(net: Any) -> None:
    """What an earlier reading told of the grid, without what has another form than ours."""
    for key in ("assumptions", "caveats", DER, CONST):
        stored = net.pop(key, None)
        if isinstance(stored, list) and (sentences := [item for item in stored if isinstance(item, str)]):
            net[key] = sentences
    for key in ("ratings_are_mva", LINES_BY_POWER):
        if net.pop(key, None) is True:
            net[key] = True


def _restore_capability_curves(net: Any) -> None:
    """pandapower's own curves are plain data, and are read. Any that were dropped are built from their points."""
    curves = net.get("q_capability_characteristic")
    if not isinstance(curves, pd.DataFrame) or curves.filter(like="_characteristic").map(callable).all(axis=None):
        return
    if not len(net.get("q_capability_curve_table", ())):
        raise InputError(
            "its q_capability_characteristic holds no curves that can be read, and it has no q_capability_curve_table "
            "to build them from. Add that table, and save the grid again."
        )
    # Building them switches every unit's curve on, whatever the file says.
    units = {name: net[name].copy() for name in ("gen", "sgen")}
    create_q_capability_characteristics_object(net)
    net.update(units)
