"""Couplings over all the active bids of one unit. In period t, u_t MW of them are accepted up and d_t MW down.

Each can also be followed period by period, which schedules and regions do: from its `first` state, `allowed_mw` is the
range of u - d that leaves the later periods possible, and `after` is the next state.
"""

from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from agents.market.bids import Bid
from agents.market.horizon.rows import AccountPlaces, RowBuilder, Term
from network.arrays import Floats

Bounds = tuple[Floats, Floats]  # on the state at the end of each period


@dataclass(frozen=True, kw_only=True)
class EnergyAccount:
    """e_t = retention_t e_(t-1) + inflow_t + hours (down_gain_t d_t - up_gain_t u_t),   least_t <= e_t <= most_t.

    Around a schedule, the gain is that of the direction in which schedule and awards move together.
    It is a battery's charge, a building's heat, or less than zero by what a vehicle still needs. A bound that the bids
    cannot reach is moved to what they can, so an account never makes an auction infeasible.
    """

    unit: str
    hours: float
    first: float  # MWh before the first period
    retention: Floats
    inflow_mwh: Floats  # without any award
    down_gain: Floats
    up_gain: Floats
    least_mwh: Floats
    most_mwh: Floats
    shift_mw: Floats  # its schedule
    beyond: list[str] = field(default_factory=list)  # the ids of the bids that go on once the schedule is undone
    kind: Literal["account"] = "account"

    @classmethod
    def over(cls, periods: int, unit: str, hours: float, first: float, **by_period: Any) -> "EnergyAccount":
        """Numbers hold for every period. What is left out makes a lossless account without bounds."""
        lossless = {"retention": 1, "inflow_mwh": 0, "down_gain": 1, "up_gain": 1, "shift_mw": 0}
        stated = lossless | {"least_mwh": -np.inf, "most_mwh": np.inf} | by_period
        arrays = {name: np.broadcast_to(values, periods).astype(float) for name, values in stated.items()}
        return cls(unit=unit, hours=hours, first=first, **arrays)  # type: ignore[arg-type]

    def after(self, period: int, state: float, move_mw: float) -> float:
        move_mw += self.shift_mw.item(period)
        gain = self.up_gain if move_mw > 0 else self.down_gain
        return (
            self.retention.item(period) * state
            + self.inflow_mwh.item(period)
            - self.hours * gain.item(period) * move_mw
        )

    def _reachable(self, up_mw: Floats, down_mw: Floats) -> Bounds:
        bounds = []
        low = self.first
        high = self.first
        stated = zip(self.least_mwh.tolist(), self.most_mwh.tolist(), up_mw.tolist(), down_mw.tolist(), strict=True)
        for period, (least, most, up, down) in enumerate(stated):
            low = self.after(period, low, up)
            high = self.after(period, high, -down)
            # Solvers want finite bounds. These never bind, so they take no multiplier from a bid.
            spare = high - low + 1e-3
            least = min(max(least, low - spare), high)
            most = max(min(most, high + spare), low)
            bounds.append((least, most))
            low = max(low, least)
            high = min(high, most)
        least_mwh, most_mwh = np.array(bounds).T
        return least_mwh, most_mwh

    def viable(self, up_mw: Floats, down_mw: Floats) -> Bounds:
        least, most = self._reachable(up_mw, down_mw)
        for period in range(len(least) - 1, 0, -1):
            if retention := self.retention.item(period):
                lowest = (least[period] - self.after(period, 0.0, -down_mw[period])) / retention
                highest = (most[period] - self.after(period, 0.0, up_mw[period])) / retention
                least[period - 1] = max(least[period - 1], lowest)
                most[period - 1] = min(most[period - 1], highest)
        return least, most

    def allowed_mw(self, period: int, state: float, viable: Bounds) -> tuple[float, float]:
        def move_to(level: float) -> float:
            shift_mw = self.shift_mw.item(period)
            drawn_mw = (self.after(period, state, -shift_mw) - level) / self.hours
            return drawn_mw / (self.up_gain if drawn_mw > 0 else self.down_gain).item(period) - shift_mw

        return move_to(viable[1].item(period)), move_to(viable[0].item(period))

    def shifted(self, shifts_mw: Floats) -> "EnergyAccount":
        return replace(self, shift_mw=self.shift_mw + shifts_mw)

    @property
    def is_lossy(self) -> bool:
        return not np.array_equal(self.up_gain, self.down_gain)

    def add_to(self, builder: RowBuilder) -> None:
        moves = builder.moves_of(self.unit)
        periods = np.arange(builder.periods)
        levels = builder.add_columns(*self._reachable(moves.up_mw, moves.down_mw))
        shift_mw = self.shift_mw[moves.periods]
        undoes = (np.where(moves.is_up, -shift_mw, shift_mw) > 0) & ~np.isin(
            moves.columns, builder.columns_of(self.beyond)
        )
        discharges = moves.is_up != undoes  # the side of the baseline on which each bid moves
        gain = np.where(discharges, self.up_gain[moves.periods], self.down_gain[moves.periods])
        drawn = self.hours * np.where(moves.is_up, gain, -gain)
        terms: list[Term] = [
            (periods, levels, 1.0),
            (periods[1:], levels[:-1], -self.retention[1:]),
            (moves.periods, moves.columns, drawn),
        ]
        scheduled = self.hours * self.shift_mw * np.where(self.shift_mw > 0, self.up_gain, self.down_gain)
        inflow = self.inflow_mwh - scheduled + (periods == 0) * self.retention[0] * self.first
        balances = builder.add_rows(f"the energy limits of {self.unit}", terms, inflow, equal=True)
        builder.accounts[self.unit] = AccountPlaces(levels, balances, self.retention, moves.up_mw + moves.down_mw > 0)
        if self.is_lossy:
            builder.keep_one_way(moves, discharges, self.shift_mw)


@dataclass(frozen=True, kw_only=True)
class Ramp:
    """|p_t - p_(t-1)| <= ramp, for p_t = baseline_t + u_t - d_t. Where the bids cannot keep to it, it is widened."""

    unit: str
    first: float  # MW before the first period; NaN leaves that period free
    baseline_mw: Floats
    ramp_mw: float  # from one period to the next
    kind: Literal["ramp"] = "ramp"

    def after(self, period: int, state: float, move_mw: float) -> float:
        return self.baseline_mw.item(period) + move_mw

    def viable(self, up_mw: Floats, down_mw: Floats) -> Bounds:
        least = self.baseline_mw - down_mw
        most = self.baseline_mw + up_mw
        for period in range(len(least) - 1, 0, -1):
            within = least[period - 1], most[period - 1]
            least[period - 1] = np.clip(least[period] - self.ramp_mw, *within)
            most[period - 1] = np.clip(most[period] + self.ramp_mw, *within)
        return least, most

    def allowed_mw(self, period: int, state: float, viable: Bounds) -> tuple[float, float]:
        ends = np.array([viable[0][period], viable[1][period]])
        if not np.isnan(state):
            ends = np.clip(ends, state - self.ramp_mw, state + self.ramp_mw)
        low, high = (ends - self.baseline_mw[period]).tolist()
        return low, high

    def shifted(self, shifts_mw: Floats) -> "Ramp":
        return replace(self, baseline_mw=self.baseline_mw + shifts_mw)

    def add_to(self, builder: RowBuilder) -> None:
        moves = builder.moves_of(self.unit)
        least = self.baseline_mw - moves.down_mw
        most = self.baseline_mw + moves.up_mw
        low, high = (least[0], most[0]) if np.isnan(self.first) else (self.first, self.first)
        ramps = np.empty(builder.periods)
        for period in range(builder.periods):
            ramps[period] = max(self.ramp_mw, least[period] - high, low - most[period])
            low = max(low - ramps[period], least[period])
            high = min(high + ramps[period], most[period])
        if np.isnan(self.first):
            ramps[0] = most[0] - least[0] + 1.0
        rise = np.diff(self.baseline_mw, prepend=self.baseline_mw[0] if np.isnan(self.first) else self.first)
        sign = np.where(moves.is_up, 1.0, -1.0)
        early = moves.periods < builder.periods - 1
        for side in (1.0, -1.0):
            terms: list[Term] = [
                (moves.periods, moves.columns, side * sign),
                (moves.periods[early] + 1, moves.columns[early], -side * sign[early]),
            ]
            builder.add_rows(f"the ramp of {self.unit}", terms, ramps - side * rise)


def leg_ids(unit: str) -> tuple[str, str]:
    return f"{unit}/rebound-up", f"{unit}/rebound-down"


@dataclass(frozen=True, kw_only=True)
class Rebound:
    """r_t = due_t + sum over k of shares_k (u - d)_(t-1-k) is drawn on top of the baseline.

    It is traded like any other power, through the bids that `legs` makes. What falls after the last period is left to
    the next auction.
    """

    unit: str
    shares: Floats
    due_mw: Floats  # by period, from shifts before the auction
    price_eur_per_mwh: float  # of the legs, in both directions
    # How far shift and rebound together may lower and raise the injection, by period.
    down_mw: Floats
    up_mw: Floats
    kind: Literal["rebound"] = "rebound"

    @property
    def leg_ids(self) -> tuple[str, str]:
        return leg_ids(self.unit)

    def echo_mw(self, shifts_mw: Floats) -> Floats:
        return np.convolve(shifts_mw, np.append(0.0, self.shares))[: len(shifts_mw)]

    def drawn_mw(self, shifts_mw: Floats) -> Floats:
        return self.due_mw + self.echo_mw(shifts_mw)

    def legs(self, bids: list[Bid], agent: str, bus: int) -> list[Bid]:
        """Large enough for the rebound of any of the unit's `bids`."""
        offered = {"up": np.zeros(len(self.due_mw)), "down": np.zeros(len(self.due_mw))}
        for bid in bids:
            offered[bid.direction][bid.period] += 0.0 if bid.reactive else bid.quantity
        most = -self.drawn_mw(-offered["down"]), self.drawn_mw(offered["up"])
        return [
            Bid(name, agent, bus, direction, quantity, self.price_eur_per_mwh, unit=self.unit, period=period)  # type: ignore[arg-type]
            for name, direction, quantities in zip(self.leg_ids, ("up", "down"), most, strict=True)
            for period, quantity in enumerate(quantities.tolist())
            if quantity > 0
        ]

    def shifted(self, shifts_mw: Floats) -> "Rebound":
        """Around a schedule that holds its own rebound."""
        return replace(self, down_mw=self.down_mw + shifts_mw, up_mw=self.up_mw - shifts_mw)

    def add_to(self, builder: RowBuilder) -> None:
        label = f"the rebound of {self.unit}"
        moves = builder.moves_of(self.unit)
        is_leg = np.isin(moves.columns, builder.columns_of(self.leg_ids))
        sign = np.where(moves.is_up, 1.0, -1.0)
        terms: list[Term] = [(moves.periods[is_leg], moves.columns[is_leg], -sign[is_leg])]
        for lag, share in enumerate(self.shares, start=1):
            shifts = ~is_leg & (moves.periods + lag < builder.periods)
            terms.append((moves.periods[shifts] + lag, moves.columns[shifts], -share * sign[shifts]))
        builder.add_rows(label, terms, self.due_mw, equal=True)
        for side, room_mw, offered_mw in ((1.0, self.up_mw, moves.up_mw), (-1.0, self.down_mw, moves.down_mw)):
            room_mw = np.maximum(room_mw, -side * self.due_mw)
            if len(tight := np.flatnonzero(offered_mw > room_mw)):
                inside = np.isin(moves.periods, tight)
                rows = np.searchsorted(tight, moves.periods[inside])
                builder.add_rows(label, [(rows, moves.columns[inside], side * sign[inside])], room_mw[tight])
