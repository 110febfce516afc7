"""The forecasts that the operator gets, and what really happens to the units that nobody dispatches."""

import numpy as np

from agents.feeds import Feeds, fed_power
from agents.operator import MarketRules
from network.arrays import Complexes
from network.model import GridModel
from scenarios.baselines import Baselines


class Forecaster:
    def __init__(self, grid: GridModel, baselines: Baselines, rules: MarketRules) -> None:
        self._grid = grid
        self._baselines = baselines
        self._rules = rules

    def forecast(self, step: int, feeds: Feeds) -> Complexes:
        """Steps by units, from this step on. To a market with recourse, a feed is an error of the forecast."""
        steps = self._rules.steps_opened_at(step)
        rows = np.array([self._baselines.at(ahead) for ahead in steps])
        self._now = rows[0].copy()
        for unit, feed in feeds.items():
            k = self._grid.unit_position[unit]
            self._now[k] = fed_power(self._now[k], feed)
        self._now = self._grid.unit_limits.enforced(self._now) if feeds else self._now
        if self._rules.has_recourse:
            return rows
        rows[0] = self._now
        auction = self._rules.calendar.latest_auction(step)
        return np.array(
            [row * self._baselines.revision(ahead, auction) for ahead, row in zip(steps, rows, strict=True)]
        )

    def actual(self, step: int) -> Complexes:
        """After the step's `forecast`."""
        return self._baselines.with_errors(step, self._now)
