"""A run's results, in memory and on disk."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self, TypeVar

import pandapower as pp
import pandas as pd

from cosim.results.folder import CHECKPOINT
from cosim.results.parts import StoredTables, locate
from cosim.results.schema import empty_table
from network.errors import InputError
from network.sources.pandapower_files import read_pandapower_json

FORMAT = 1
ALTERNATIVES_INDEX = "alternatives.json"
AnyResults = TypeVar("AnyResults", bound="ResultTables")
TABLES = ("steps", "setpoints", "buses", "branches", "bids", "limits", "regions")
FILES = ("summary.json", "grid.json", "report.html", *(f"{table}.parquet" for table in TABLES))


def _table(name: str) -> Any:
    def read(results: "ResultTables") -> pd.DataFrame:
        return results.tables[name] if name in results.tables else empty_table(name)

    return property(read, doc=f"The table {name}.parquet as a DataFrame, which is empty if the job did not make it.")


@dataclass(frozen=True, repr=False)
class ResultTables:
    """The tables of docs/reference/results.md as DataFrames, the summary, and the pandapower net as simulated."""

    summary: dict[str, Any]
    net: Any
    tables: Mapping[str, pd.DataFrame]
    _inputs: Mapping[str, bytes] = field(default_factory=dict)  # files that repeat the run

    steps = _table("steps")
    setpoints = _table("setpoints")
    buses = _table("buses")
    branches = _table("branches")
    bids = _table("bids")
    limits = _table("limits")
    regions = _table("regions")
    agents = _table("agents")
    messages = _table("messages")
    market_power = _table("market_power")
    risks = _table("risks")
    risk_steps = _table("risk_steps")
    model_steps = _table("model_steps")
    model_buses = _table("model_buses")
    schedule = _table("schedule")
    awards = _table("awards")
    contingencies = _table("contingencies")
    trades = _table("trades")
    storage = _table("storage")
    buildings = _table("buildings")
    bus_phases = _table("bus_phases")
    branch_phases = _table("branch_phases")
    envelopes = _table("envelopes")
    interfaces = _table("interfaces")
    unit_violations = _table("unit_violations")
    simulators = _table("simulators")
    generators = _table("generators")
    front = _table("front")
    sizes = _table("sizes")
    taps = _table("taps")
    hosting_map = _table("hosting_map")
    vertices = _table("vertices")
    runs = _table("runs")
    means = _table("means")
    alternatives = _table("alternatives")
    alternative_steps = _table("alternative_steps")
    reinforcements = _table("reinforcements")

    @classmethod
    def _of(cls, stored: "ResultTables") -> Self:
        return cls(stored.summary, stored.net, stored.tables, stored._inputs)


def write_inputs(folder: Path, net: Any, inputs: Mapping[str, bytes]) -> None:
    if net is not None:
        pp.to_json(net, str(folder / "grid.json"))
    for name, content in inputs.items():
        (folder / name).write_bytes(content)


def in_memory(results: AnyResults) -> AnyResults:
    """With every table read, so that the folder may go."""
    return replace(results, tables=dict(results.tables))


@contextmanager
def read_index(path: Path) -> Iterator[dict[str, Any]]:
    """A job's JSON file. What it lacks, or the files that it lists, becomes one kind of error."""
    try:
        index = json.loads(path.read_text(encoding="utf-8"))
        if index["format"] != FORMAT:
            raise InputError(f"{path}: format {index['format']} is not one that this release reads. Upgrade flexcosim.")
        yield index
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as fault:
        path = Path(fault.filename) if isinstance(fault, OSError) and fault.filename else path
        state = "is damaged" if path.exists() else "is missing"
        raise InputError(f"{path} {state}. Give the folder that a finished run wrote, or run it again.") from fault


def open_results(folder: Path) -> ResultTables:
    """What a run wrote to `folder`; of an unfinished run, its finished steps. A table is read when it is first wanted."""
    with read_index(folder / "summary.json") as summary:
        names = []
        inputs = {}
        for name in summary.pop("files"):
            path = folder / Path(name).name
            if path.suffix == ".parquet" and not path.name.startswith("input-"):
                locate(path).stat()
                names.append(path.stem)
            elif name not in ("grid.json", CHECKPOINT):
                inputs[path.name] = path.read_bytes()
        tables = StoredTables(folder, names, summary["steps"])
    return ResultTables(summary, read_pandapower_json(folder / "grid.json"), tables, inputs)


def open_alternative_runs(folder: Path) -> dict[str, ResultTables]:
    """The run behind each alternative of a comparison. Alternatives that came to the same share one."""
    with read_index(folder / ALTERNATIVES_INDEX) as index:
        if index["status"] != "complete":
            raise InputError(f"{folder}: that comparison is not finished. Start it again with --resume.")
        names = {alternative: Path(name).name for alternative, name in index["runs"].items()}
    runs = {name: open_results(folder / "runs" / name) for name in set(names.values())}
    return {alternative: runs[name] for alternative, name in names.items()}
