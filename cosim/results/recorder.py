"""Collects each step's rows into the tables of format 1."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from agents.operator import MarketRules
from cosim.results.rows import Columns, StepRecord, StepRows
from network.model import GridModel


class Interrupted(Exception):
    """Ends the co-simulation after the user's Ctrl-C."""


class Recorder:
    def __init__(self, grid: GridModel, rules: MarketRules, times: pd.DatetimeIndex, only: str | None = None) -> None:
        """`only` names the one table to keep."""
        self._rows = StepRows(grid, rules)
        self._times = times
        self._only = only
        self.listeners: list[Callable[[], None]] = []  # called after each step
        self._parts: dict[str, list[tuple[int, Columns]]] = defaultdict(list)
        self._steps = 0
        self._interrupted = False
        self.clearing_seconds: dict[str, float] = defaultdict(float)
        self.keeps_states = False
        self.states: dict[str, dict[str, Any]] = {}  # the agents', after the latest step

    def go_on_from(self, steps: int, states: dict[str, dict[str, Any]], clearing_seconds: dict[str, float]) -> None:
        self._steps = steps
        self.states = states
        self.keeps_states = True
        self.clearing_seconds.update(clearing_seconds)

    def add(self, record: StepRecord) -> None:
        if self._interrupted:
            raise Interrupted
        for table, columns in list(self._rows.of(record)):  # a step is kept whole or not at all
            if self._only in (None, table):
                self._parts[table].append((record.step, columns))
        for model, plan in record.market.plans.items():
            self.clearing_seconds[model] += plan.seconds
        self._steps += 1
        self.states = record.states
        for listener in self.listeners:
            listener()

    def __len__(self) -> int:
        return self._steps

    def forget_rows(self) -> None:
        """They are on disk."""
        self._parts.clear()

    def interrupt(self) -> None:
        self._interrupted = True

    def tables(self) -> dict[str, pd.DataFrame]:
        return {table: self._join(parts) for table, parts in self._parts.items()}

    def _join(self, parts: list[tuple[int, Columns]]) -> pd.DataFrame:
        steps = np.repeat([step for step, _ in parts], [len(next(iter(columns.values()))) for _, columns in parts])
        names = dict.fromkeys(name for _, columns in parts for name in columns)  # a failed step lacks its model's own
        joined = {name: np.concatenate([columns.get(name, [np.nan]) for _, columns in parts]) for name in names}
        return pd.DataFrame({"time": self._times[steps], **joined})
