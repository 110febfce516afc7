"""Writes a run's folder as the run goes, so that it can be read and resumed after any kind of end."""

import json
import time
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.results import parts
from cosim.results.folder import CHECKPOINT, publish, write_index, writing
from cosim.results.recorder import Recorder
from cosim.results.schema import RUN_TABLES
from cosim.results.store import write_inputs
from network.errors import InputError

SECONDS_BETWEEN = 5.0
PATIENCE = 25  # the run goes on this many times as long as the last writing took


@dataclass(frozen=True)
class Checkpoint:
    """What a run needs to go on after `steps` steps."""

    steps: int = 0
    states: dict[str, dict[str, Any]] = field(default_factory=dict)  # by entity: "state" as JSON text, or "fault"
    clearing_seconds: dict[str, float] = field(default_factory=dict)
    identity: dict[str, Any] = field(default_factory=dict)  # what must be the same, beside the scenario's files
    tables: list[str] = field(default_factory=list)


class CheckpointWriter:
    """Parts are written first, then the checkpoint, then the summary. Each counts only steps that are whole on disk."""

    def __init__(
        self,
        folder: Path,
        net: Any,
        inputs: Mapping[str, bytes],
        identity: dict[str, Any],
        summarise: Callable[[pd.DataFrame], dict[str, Any]],
        force: bool,
    ) -> None:
        self.folder = folder
        self._net = net
        self._inputs = inputs
        self._identity = identity
        self._summarise = summarise
        self._force = force
        self.steps = 0
        self._due = 0.0
        self._names = list[str]()
        self._step_rows = list[pd.DataFrame]()

    def resume(self) -> Checkpoint:
        """Go on from the unfinished run in the folder, which must be of the same scenario."""
        path = self.folder / CHECKPOINT
        try:
            checkpoint = Checkpoint(**json.loads(path.read_text(encoding="utf-8")))
        except (OSError, ValueError, TypeError) as fault:
            raise InputError(
                f"{path} is missing or damaged, so the run cannot be resumed. Start again with --force."
            ) from fault
        for name, value in self._identity.items():
            if checkpoint.identity.get(name, value) != value:  # an earlier release noted less
                raise InputError(
                    f"{self.folder}: that run had other {name}. Resume with the same, or start again with --force."
                )
        for state in checkpoint.states.values():
            if "fault" in state:
                raise InputError(
                    f"{self.folder}: it cannot be resumed, for {state['fault']}. Start again with --force."
                )
        if not checkpoint.states:  # an earlier release noted none for a day-ahead market
            return Checkpoint()
        with writing(self.folder):
            for table in (self.folder / f"{name}.parquet" for name in RUN_TABLES):
                parts.mend(table)
                if parts.is_parted(table):
                    parts.remove_parts(table, checkpoint.steps)
                if table.stem in checkpoint.tables and not table.exists():
                    raise InputError(f"{table} is missing, so the run cannot be resumed. Start again with --force.")
        self._names = checkpoint.tables
        self.steps = checkpoint.steps
        self._step_rows = [parts.read_table(self.folder / "steps.parquet", checkpoint.steps)]
        return checkpoint

    def write_if_due(self, recorder: Recorder) -> None:
        if time.monotonic() >= self._due:
            started = time.monotonic()
            self.write(recorder)
            self._due = time.monotonic() + max(SECONDS_BETWEEN, PATIENCE * min(time.monotonic() - started, 0.2))

    def write(self, recorder: Recorder) -> None:
        """Move the recorder's new steps to disk."""
        if len(recorder) == self.steps:
            return
        tables = recorder.tables()
        steps = pd.concat([*self._step_rows, tables["steps"]], ignore_index=True)
        names = list(dict.fromkeys([*self._names, *tables]))
        checkpoint = Checkpoint(len(recorder), recorder.states, dict(recorder.clearing_seconds), self._identity, names)

        def write_into(folder: Path) -> None:
            for name, rows in tables.items():
                if len(rows) or name not in self._names:
                    parts.add_part(folder / f"{name}.parquet", self.steps, rows)
            parts.write_whole(
                folder / CHECKPOINT, lambda draft: draft.write_text(json.dumps(asdict(checkpoint)), "utf-8")
            )

        def write_first(folder: Path) -> None:
            write_inputs(folder, self._net, self._inputs)
            write_into(folder)

        summary = self._summarise(steps)
        with writing(self.folder):
            if self.steps:
                write_into(self.folder)
            else:
                publish(self.folder, "summary.json", summary, write_first, self._force)
            self.steps = len(recorder)
            self._names = names
            self._step_rows = [steps]
            recorder.forget_rows()
            self.close(summary)

    @property
    def tables(self) -> parts.StoredTables:
        return parts.StoredTables(self.folder, self._names, self.steps)

    def close(self, summary: dict[str, Any]) -> None:
        """Write the summary. A complete run needs its checkpoint no more."""
        complete = summary["status"] == "complete"
        files = [
            "grid.json",
            *self._inputs,
            *(f"{name}.parquet" for name in self._names),
            *([] if complete else [CHECKPOINT]),
        ]
        with writing(self.folder):
            write_index(self.folder / "summary.json", summary, files)
            if complete:
                (self.folder / CHECKPOINT).unlink()

    def join(self, steps: pd.DataFrame) -> None:
        """Make one file of each table, with these final rows for `steps`."""
        with writing(self.folder):
            for name in set(self._names) - {"steps"}:
                parts.join_parts(self.folder / f"{name}.parquet", self.steps)
            parts.write_whole(self.folder / "steps.parquet", lambda draft: steps.to_parquet(draft, index=False))
