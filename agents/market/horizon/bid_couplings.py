"""Couplings between bids that are named by their ids. An id stands for its bids in every period.

They are the complex orders of European power exchanges: profile blocks, linked blocks and exclusive groups.
"""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from agents.market.horizon.rows import RowBuilder, Term
from agents.market.horizon.unit_couplings import leg_ids

_ONE_ROW = np.zeros(1, dtype=int)


@dataclass(frozen=True)
class Block:
    """accepted_k = ratio * quantity_k for all its bids, where the ratio is 0, or from `min_acceptance_ratio` to 1."""

    bids: list[str]
    min_acceptance_ratio: float
    kind: Literal["block"] = "block"

    def add_to(self, builder: RowBuilder) -> None:
        label = f"the block '{self.bids[0]}'"
        columns = builder.columns_of(self.bids)
        ratio = builder.add_columns(np.zeros(1), np.ones(1))
        each = np.arange(len(columns))
        terms: list[Term] = [(each, columns, 1.0), (each, ratio, -builder.quantity[columns])]
        builder.add_rows(label, terms, np.zeros(len(columns)), equal=True)
        if self.min_acceptance_ratio:
            builder.add_minimum(label, int(ratio[0]), 1.0, self.min_acceptance_ratio)


@dataclass(frozen=True)
class ParentChild:
    """The child's accepted share of its quantity is at most the parent's."""

    parent: list[str]
    child: list[str]
    kind: Literal["parent_child"] = "parent_child"

    @property
    def bids(self) -> list[str]:
        return [*self.parent, *self.child]

    def add_to(self, builder: RowBuilder) -> None:
        terms: list[Term] = []
        for ids, side in ((self.child, 1.0), (self.parent, -1.0)):
            columns = builder.columns_of(ids)
            if offered := builder.quantity[columns].sum():
                terms.append((_ONE_ROW, columns, side / offered))
        builder.add_rows(f"the link of '{self.child[0]}' to its parent '{self.parent[0]}'", terms, np.zeros(1))


@dataclass(frozen=True)
class Exclusive:
    """Only one member may have anything accepted."""

    members: list[list[str]]
    kind: Literal["exclusive"] = "exclusive"

    @property
    def bids(self) -> list[str]:
        return [name for member in self.members for name in member]

    def add_to(self, builder: RowBuilder) -> None:
        if len(self.members) < 2:  # as in a last auction that the run's end cuts short
            return
        label = f"the exclusive group of '{self.bids[0]}'"
        chosen = builder.add_switches(len(self.members))
        builder.add_rows(label, [(_ONE_ROW, chosen, 1.0)], np.ones(1))
        for k, member in enumerate(self.members):
            columns = builder.columns_of(member)
            each = np.arange(len(columns))
            terms: list[Term] = [(each, columns, 1.0), (each, chosen[[k]], -builder.quantity[columns])]
            builder.add_rows(label, terms, np.zeros(len(columns)))


@dataclass(frozen=True)
class Firm:
    """These bids are accepted in full: the rest of a block that has begun, or the awards of an agent who is not heard."""

    bids: list[str]
    occupies: list[str] = field(default_factory=list)  # units that can do nothing else in the periods of these bids
    kind: Literal["firm"] = "firm"

    def add_to(self, builder: RowBuilder) -> None:
        firm = builder.columns_of(self.bids)
        builder.accept_in_full(firm)
        for unit in self.occupies:
            moves = builder.moves_of(unit)
            is_firm = np.isin(moves.columns, firm)
            is_rebound = np.isin(moves.columns, builder.columns_of(leg_ids(unit)))
            barred = moves.columns[np.isin(moves.periods, moves.periods[is_firm]) & ~is_firm & ~is_rebound]
            builder.add_rows(f"the block that {unit} has begun", [(_ONE_ROW, barred, 1.0)], np.zeros(1))
