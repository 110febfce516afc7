"""Couplings as linear rows. The columns are the bids of each period in turn, and then the couplings' own variables."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from agents.market.bids import Bid
from network.arrays import Bools, Floats, Ints
from network.solvers.direct import Programme

SIMULTANEOUS_MW = 1e-7

Term = tuple[Ints, Ints, Floats | float]  # rows, counted from the first that is added; columns; values


class Moves(NamedTuple):
    """A unit's active bids."""

    columns: Ints
    periods: Ints
    is_up: Bools
    up_mw: Floats  # the sum that is offered, by period
    down_mw: Floats


class AccountPlaces(NamedTuple):
    """Where an energy account stands in the rows, by period."""

    levels: Ints  # columns
    balances: Ints  # rows
    retention: Floats
    is_open: Bools  # whether the unit bids


class Flow(NamedTuple):
    """scheduled_mw + matrix @ awards."""

    matrix: sp.csr_array
    scheduled_mw: Floats

    def mw(self, z: Floats) -> Floats:
        return self.scheduled_mw + self.matrix @ z[: self.matrix.shape[1]]

    def most_mw(self, upper: Floats) -> Floats:
        return self.scheduled_mw + self.matrix.maximum(0) @ upper[: self.matrix.shape[1]]

    def rows(self, pairs: Ints, width: int) -> sp.csr_array:
        rows = self.matrix[pairs]
        return sp.csr_array((rows.data, rows.indices, rows.indptr), shape=(len(pairs), width))


@dataclass(frozen=True, kw_only=True)
class CouplingRows:
    """lower <= z <= upper, and matrix z <= bound, with equality in the rows `is_equality`. `switches` are 0 or 1."""

    starts: Ints  # each period's first column, and the end of the last
    lower: Floats
    upper: Floats
    matrix: sp.csr_array
    bound: Floats
    is_equality: Bools
    switches: Ints
    labels: Sequence[str]  # by row, for messages
    accounts: dict[str, AccountPlaces]  # by unit
    # One row for each lossy account and period. It must not do both.
    charging: Flow
    discharging: Flow

    @property
    def bid_count(self) -> int:
        return int(self.starts[-1])

    def by_period(self, z: Floats) -> list[Floats]:
        return np.split(z[: self.bid_count], self.starts[1:-1])

    def programme(self, cost: Floats) -> Programme:
        """`cost` is by bid."""
        padded = np.append(cost, np.zeros(len(self.lower) - len(cost)))
        return Programme(padded, self.lower, self.upper, self.matrix, self.bound, self.is_equality)

    @cached_property
    def groups(self) -> Ints:
        """By column, a number that it shares with all those that rows tie it to."""
        graph = sp.block_array([[None, self.matrix.T], [self.matrix, None]], format="csr")
        return connected_components(graph, directed=False)[1][: len(self.lower)]

    @cached_property
    def is_coupled(self) -> Bools:
        """By bid."""
        in_rows = np.bincount(self.matrix.indices, minlength=len(self.lower)) > 0
        return (in_rows | (self.lower > 0))[: self.bid_count]

    def with_fixed(self, columns: Ints, values: Floats) -> "CouplingRows":
        lower = self.lower.copy()
        upper = self.upper.copy()
        lower[columns] = values
        upper[columns] = values
        return replace(self, lower=lower, upper=upper, switches=np.setdiff1d(self.switches, columns))

    def with_periods_fixed(self, is_fixed: Sequence[bool] | Bools, z: Floats) -> "CouplingRows":
        columns = np.flatnonzero(np.repeat(is_fixed, np.diff(self.starts)))
        return self.with_fixed(columns, z[columns])

    def excluding(self, choice: Floats) -> "CouplingRows":
        """The switches must differ from this choice in at least one place."""
        places = np.zeros(len(choice), dtype=int), self.switches
        row = sp.csr_array((2 * choice - 1, places), shape=(1, len(self.lower)))
        return self._with_rows(row, np.array([choice.sum() - 1]), "a choice that was tried")

    def simultaneous(self, z: Floats, least_mw: float = SIMULTANEOUS_MW) -> Ints:
        """The rows of `charging` in which an account both charges and discharges."""
        return np.flatnonzero(np.minimum(self.charging.mw(z), self.discharging.mw(z)) > least_mw)

    def whole_accounts(self, pairs: Ints) -> Ints:
        """All the rows of `charging` of the accounts that have one of these."""
        periods = len(self.starts) - 1
        return (np.unique(pairs // periods)[:, None] * periods + np.arange(periods)).ravel()

    def one_way(self, pairs: Ints) -> "CouplingRows":
        """With a switch for each of these rows of `charging`: at 1 the account may charge, and at 0 discharge."""
        count = len(pairs)
        flows = self.charging, self.discharging
        charging, discharging = (flow.rows(pairs, len(self.lower)) for flow in flows)
        most_in, most_out = (flow.most_mw(self.upper)[pairs] for flow in flows)
        rows = sp.block_array([[charging, sp.diags_array(-most_in)], [discharging, sp.diags_array(most_out)]])
        bound = np.append(-self.charging.scheduled_mw[pairs], most_out - self.discharging.scheduled_mw[pairs])
        wider = replace(
            self,
            lower=np.append(self.lower, np.zeros(count)),
            upper=np.append(self.upper, np.ones(count)),
            matrix=sp.hstack([self.matrix, sp.csr_array((len(self.bound), count))], format="csr"),
            switches=np.append(self.switches, len(self.lower) + np.arange(count)),
        )
        label = "the rule that no storage charges and discharges at once"
        return wider._with_rows(rows, bound, label)

    def with_copies(self, periods: Sequence[int]) -> "CouplingRows":
        """With further periods, whose awards equal those of these. Their columns stand before the couplings' own."""
        count = self.bid_count
        originals = np.concatenate([np.arange(self.starts[period], self.starts[period + 1]) for period in periods])
        added = len(originals)
        place = np.arange(len(self.lower)) + added * (np.arange(len(self.lower)) >= count)
        each = sp.eye_array(len(self.lower) + added, format="csr")
        wider = replace(
            self,
            starts=np.append(self.starts, count + np.cumsum(np.diff(self.starts)[list(periods)])),
            lower=np.insert(self.lower, count, self.lower[originals]),
            upper=np.insert(self.upper, count, self.upper[originals]),
            matrix=self.matrix @ each[place],
            switches=place[self.switches],
            accounts={unit: own._replace(levels=place[own.levels]) for unit, own in self.accounts.items()},
        )
        rows = each[count : count + added] - each[originals]
        return wider._with_rows(rows, np.zeros(added), "the equality of a copy", equal=True)

    def _with_rows(self, rows: sp.sparray, bound: Floats, label: str, equal: bool = False) -> "CouplingRows":
        return replace(
            self,
            matrix=sp.vstack([self.matrix, rows], format="csr"),
            bound=np.append(self.bound, bound),
            is_equality=np.append(self.is_equality, np.full(len(bound), equal)),
            labels=[*self.labels, *[label] * len(bound)],
        )


class RowBuilder:
    """Each coupling adds its own columns and rows."""

    def __init__(self, bids: Sequence[Sequence[Bid]], hours: float) -> None:
        """`bids` is by period."""
        flat = [bid for period in bids for bid in period]
        self.hours = hours
        self.periods = len(bids)
        self.quantity = np.array([bid.quantity for bid in flat], dtype=float)
        self.accounts: dict[str, AccountPlaces] = {}
        self._starts = np.cumsum([0, *map(len, bids)])
        self._period = np.repeat(np.arange(len(bids)), np.diff(self._starts))
        self._is_up = np.array([bid.direction == "up" for bid in flat], dtype=bool)
        self._by_id = defaultdict[str, list[int]](list)
        self._active_by_unit = defaultdict[str, list[int]](list)
        for k, bid in enumerate(flat):
            self._by_id[bid.bid].append(k)
            if not bid.reactive:
                self._active_by_unit[bid.unit].append(k)
        self._lower = [np.zeros(len(flat))]
        self._upper = [self.quantity]
        self._width = len(flat)
        self._switches: list[int] = []
        self._terms: list[Term] = []
        self._bound: list[float] = []
        self._is_equality: list[bool] = []
        self._labels: list[str] = []
        self._lossy: list[tuple[Moves, Bools, Floats]] = []
        for k, bid in enumerate(flat):
            if bid.min_acceptance_ratio:
                self.add_minimum(f"the min_acceptance_ratio of '{bid.bid}'", k, bid.quantity, bid.min_acceptance_ratio)

    def columns_of(self, ids: Iterable[str]) -> Ints:
        """Of the bids that have these ids, in any period."""
        return np.array([k for name in ids for k in self._by_id.get(name, ())], dtype=int)

    def moves_of(self, unit: str) -> Moves:
        return self.moves(np.array(self._active_by_unit.get(unit, ()), dtype=int))

    def moves(self, columns: Ints) -> Moves:
        periods = self._period[columns]
        is_up = self._is_up[columns]
        up_mw, down_mw = (np.bincount(periods, self.quantity[columns] * side, self.periods) for side in (is_up, ~is_up))
        return Moves(columns, periods, is_up, up_mw, down_mw)

    def add_columns(self, lower: Floats, upper: Floats) -> Ints:
        self._lower.append(lower)
        self._upper.append(upper)
        self._width += len(lower)
        return np.arange(self._width - len(lower), self._width)

    def add_switches(self, count: int) -> Ints:
        columns = self.add_columns(np.zeros(count), np.ones(count))
        self._switches += columns.tolist()
        return columns

    def add_rows(self, label: str, terms: Iterable[Term], bound: Floats, equal: bool = False) -> Ints:
        first = len(self._bound)
        self._terms += [np.broadcast_arrays(first + rows, columns, values) for rows, columns, values in terms]  # type: ignore[misc]
        self._bound += bound.tolist()
        self._is_equality += [equal] * len(bound)
        self._labels += [label] * len(bound)
        return np.arange(first, len(self._bound))

    def add_minimum(self, label: str, column: int, most: float, ratio: float) -> None:
        """The column is 0, or at least `ratio` of `most`."""
        both = np.arange(2)
        terms: list[Term] = [
            (both, np.array([column]), np.array([1.0, -1.0])),
            (both, self.add_switches(1), np.array([-most, ratio * most])),
        ]
        self.add_rows(label, terms, np.zeros(2))

    def accept_in_full(self, columns: Ints) -> None:
        self._lower[0][columns] = self.quantity[columns]

    def keep_one_way(self, moves: Moves, discharges: Bools, shift_mw: Floats) -> None:
        """`discharges` marks the bids that change the discharging. The others change the charging."""
        self._lossy.append((moves, discharges, shift_mw))

    def _flow(self, sign: int) -> Flow:
        """1 is for discharging, and -1 for charging."""
        terms: list[Term] = []
        scheduled_mw = [np.zeros(0)]
        for k, (moves, discharges, shift_mw) in enumerate(self._lossy):
            side = discharges == (sign > 0)
            values = np.where(moves.is_up[side], sign, -sign)
            terms.append((k * self.periods + moves.periods[side], moves.columns[side], values))
            scheduled_mw.append(np.maximum(sign * shift_mw, 0.0))
        return Flow(_matrix(terms, (len(self._lossy) * self.periods, len(self.quantity))), np.concatenate(scheduled_mw))

    def rows(self) -> CouplingRows:
        return CouplingRows(
            starts=self._starts,
            lower=np.concatenate(self._lower),
            upper=np.concatenate(self._upper),
            matrix=_matrix(self._terms, (len(self._bound), self._width)),
            bound=np.array(self._bound, dtype=float),
            is_equality=np.array(self._is_equality, dtype=bool),
            switches=np.array(self._switches, dtype=int),
            labels=self._labels,
            accounts=self.accounts,
            charging=self._flow(-1),
            discharging=self._flow(1),
        )


def _matrix(terms: Sequence[Term], shape: tuple[int, int]) -> sp.csr_array:
    if not terms:
        return sp.csr_array(shape)
    rows, columns, values = (np.concatenate(part) for part in zip(*terms, strict=True))
    matrix = sp.csr_array((values.astype(float), (rows, columns)), shape=shape)
    matrix.eliminate_zeros()
    return matrix
