"""A model that knows only equal phases, on a grid whose phases differ. Its awards get the verdict by phase."""

from dataclasses import replace
from typing import Any

import numpy as np

from agents.market.auction import NodalAuction
from agents.market.clearing import ModelChoice
from agents.market.horizon.problem import HorizonClearing, NodalHorizon
from agents.market.result import NodalClearing, Prices
from network.arrays import Floats
from network.phases.grid import PhaseGrid


def with_equal_phases(choice: ModelChoice) -> ModelChoice:
    omits = f"It takes the three phases as equal. {choice.traits.omits}".rstrip()
    for_horizon = choice.make_for_horizon
    return ModelChoice(
        choice.name,
        replace(choice.traits, exact_ac=False, omits=omits),
        lambda grid: _OnBalancedGrid(choice.make(grid.balanced)),
        for_horizon and (lambda grid: _OnBalancedGrid(for_horizon(grid.balanced))),
    )


class _OnBalancedGrid:
    def __init__(self, model: Any) -> None:
        self._model = model

    def solve(self, auction: NodalAuction) -> NodalClearing:
        return _on_phases(self._model.solve(_balanced(auction)), auction)

    def solve_horizon(self, horizon: NodalHorizon) -> HorizonClearing:
        found = self._model.solve_horizon(replace(horizon, periods=[_balanced(period) for period in horizon.periods]))
        return replace(found, periods=list(map(_on_phases, found.periods, horizon.periods)))


def _balanced(auction: NodalAuction) -> NodalAuction:
    """A limit keeps the widest margin of its phases."""
    grid = auction.grid
    assert isinstance(grid, PhaseGrid)
    margin = auction.margin
    if isinstance(margin, np.ndarray):
        rows = grid.limits.balanced_row
        widest = np.full(len(grid.balanced.limits), -np.inf)
        np.maximum.at(widest, rows, margin[: len(rows)])
        margin = widest
    return replace(auction, grid=grid.balanced, margin=margin, uncertain=None)


def _on_phases(clearing: NodalClearing, auction: NodalAuction) -> NodalClearing:
    grid = auction.grid
    assert isinstance(grid, PhaseGrid)

    def on_each(by_node: Floats) -> Floats:
        return by_node[..., grid.balanced_node]

    if prices := clearing.prices:
        rows = grid.limits.balanced_row
        binding = {str(row): eur / 3 for own, eur in prices.binding.items() for row in np.flatnonzero(rows == int(own))}
        prices = Prices(on_each(prices.active), on_each(prices.reactive), binding)
    return replace(clearing, vm_pu=on_each(clearing.vm_pu), prices=prices)
