"""A run's results, in memory and on disk."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandapower as pp
import pandas as pd

from cosim.results.folder import CHECKPOINT, publish
from cosim.results.parts import StoredTables, locate
from network.errors import InputError
from network.paths import user_path
from network.sources.pandapower_files import read_pandapower_json

FORMAT = 1
TABLES = ("steps", "setpoints", "buses", "branches", "bids", "limits", "regions")
FILES = ("summary.json", "grid.json", "report.html", *(f"{table}.parquet" for table in TABLES))


def _table(name: str) -> Any:
    return property(lambda results: results.tables[name], doc=f"The table {name}.parquet, as a DataFrame.")


@dataclass(frozen=True, repr=False)
class Results:
    """The tables of docs/results.md as DataFrames, the summary, and the pandapower net as simulated."""

    summary: dict[str, Any]
    net: Any
    tables: Mapping[str, pd.DataFrame]
    _inputs: dict[str, bytes] = field(default_factory=dict)  # files that repeat the run

    steps = _table("steps")
    setpoints = _table("setpoints")
    buses = _table("buses")
    branches = _table("branches")
    bids = _table("bids")
    limits = _table("limits")
    regions = _table("regions")

    def __repr__(self) -> str:
        summary = self.summary
        if summary["job"] == "hosting":
            return f"<Hosting front of {summary['name']}: {len(self.tables['front'])} plans>"
        return f"<Results of {summary['name']}: {summary['secure_steps']} of {summary['steps']} steps secure>"

    def save(self, out: str | Path, *, force: bool = False, report: bool = True) -> None:
        """Write the results to a folder. An earlier run in it is replaced only with `force`."""
        publish(user_path(out), "summary.json", self.summary, self._write, force)
        if report:  # after the tables, so that a fault in a figure cannot cost them
            from cosim.report.run import write_report

            write_report(self, user_path(out))

    def _write(self, folder: Path) -> None:
        write_inputs(folder, self.net, self._inputs)
        for name, table in self.tables.items():
            table.to_parquet(folder / f"{name}.parquet", index=False)


def write_inputs(folder: Path, net: Any, inputs: Mapping[str, bytes]) -> None:
    pp.to_json(net, str(folder / "grid.json"))
    for name, content in inputs.items():
        (folder / name).write_bytes(content)


def load(folder: str | Path) -> Results:
    """Read the results that a run wrote to `folder`; of an unfinished run, its finished steps."""
    results = open_results(user_path(folder))
    return replace(results, tables=dict(results.tables))


def open_results(folder: Path) -> Results:
    """Like `load`, but a table is read when it is first wanted."""
    path = folder / "summary.json"
    try:
        summary = json.loads(path.read_text(encoding="utf-8"))
        if summary["format"] != FORMAT:
            raise InputError(
                f"{path}: format {summary['format']} is not one that this release reads. Upgrade flexcosim."
            )
        names = []
        inputs = {}
        for name in summary.pop("files"):
            path = folder / Path(name).name
            if path.suffix == ".parquet":
                locate(path).stat()
                names.append(path.stem)
            elif name not in ("grid.json", CHECKPOINT):
                inputs[path.name] = path.read_bytes()
        tables = StoredTables(folder, names, summary["steps"])
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as fault:
        state = "is damaged" if path.exists() else "is missing"
        raise InputError(f"{path} {state}. Give the folder that a finished run wrote, or run it again.") from fault
    return Results(summary, read_pandapower_json(folder / "grid.json"), tables, inputs)
