"""The `acopf` model over a horizon: every period's programme of acopf.py and the couplings, in one solve of IPOPT.

IPOPT takes no integers, so it keeps the switches that `ac` chooses. After a shortfall its prices come from `ac` too.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import casadi as ca
import numpy as np

from agents.market.horizon.problem import HorizonClearing, NodalHorizon
from agents.market.models.ac_horizon import SequentialHorizonAC, first_horizon_point, priced_around_shortfalls
from agents.market.models.ac_horizon_step import HorizonIterate
from agents.market.models.acopf import MAX_SWITCHES, AuctionProgramme, Ipopt
from agents.market.result import NodalClearing
from network.arrays import Floats, Ints
from network.formulations.linear_ac import LinearAC
from network.formulations.nonlinear_ac import times


class NonlinearHorizon:
    def solve_horizon(self, horizon: NodalHorizon) -> HorizonClearing:
        """Generators go on to other pieces of their curves, and stay at the limits that `runpp` holds, as in acopf.py."""
        rows = horizon.rows
        if len(rows.switches):
            chosen = SequentialHorizonAC().solve_horizon(horizon).z
            horizon = replace(horizon, rows=rows.with_fixed(rows.switches, np.round(chosen[rows.switches])))
        start = first_horizon_point(horizon)
        periods = horizon.periods
        pieces = [point.pieces for point in start.points]
        held: list[LinearAC | None] = [None] * len(periods)
        found: dict[bytes, HorizonClearing] = {}
        while (key := np.concatenate(pieces).tobytes()) not in found:
            for _ in range(MAX_SWITCHES):
                found[key], switched = _StackedProgrammes(start, held).solve(pieces)
                if not any(switched):
                    break
                held = [new or old for new, old in zip(switched, held, strict=True)]
            each = zip(periods, found[key].periods, pieces, strict=True)
            pieces = [auction.generators.pieces_beyond(clearing.accepted, own) for auction, clearing, own in each]
        best = min(found.values(), key=lambda clearing: horizon.merit(clearing.periods))
        is_short = any(clearing.shortfall for clearing in best.periods)
        return (priced_around_shortfalls(start, best.z) if is_short else None) or best


class _StackedProgrammes:
    def __init__(self, start: HorizonIterate, held: Sequence[LinearAC | None]) -> None:
        """`held` is by period: a state whose generators are to stay at their reactive limits."""
        horizon = start.horizon
        self._start = start
        self._rows = rows = horizon.rows
        self._programmes = programmes = [
            AuctionProgramme(auction, state.grid, state.limit_side, factor)
            if state
            else AuctionProgramme(auction, auction.grid, np.zeros(auction.grid.size, dtype=int), factor)
            for auction, state, factor in zip(horizon.periods, held, horizon.penalty_factors, strict=True)
        ]
        own = ca.SX.sym("couplings", len(rows.lower) - rows.bid_count)
        z = ca.vertcat(*(programme.awards for programme in programmes), own)
        self._ipopt = Ipopt(
            ca.vertcat(*(programme.variables for programme in programmes), own),
            ca.vertcat(*(programme.parameters for programme in programmes)),
            sum(programme.cost for programme in programmes),
            ca.vertcat(*(programme.constraints for programme in programmes), times(rows.matrix, z)),
        )

    def _arguments(self, pieces: Sequence[Ints], elastic: bool) -> dict[str, Floats]:
        rows = self._rows
        bounds = zip(rows.by_period(rows.lower), rows.by_period(rows.upper), strict=True)
        parts = [
            programme.arguments(point, point.auction.flexibility.between(*own_bounds), own_pieces, elastic)
            for programme, point, own_bounds, own_pieces in zip(
                self._programmes, self._start.points, bounds, pieces, strict=True
            )
        ]
        own = slice(rows.bid_count, None)
        parts.append(
            {
                "x0": self._start.z[own],
                "p": np.zeros(0),
                "lbx": rows.lower[own],
                "ubx": rows.upper[own],
                "lbg": np.where(rows.is_equality, rows.bound, -np.inf),
                "ubg": rows.bound,
            }
        )
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[-1]}

    def solve(self, pieces: Sequence[Ints]) -> tuple[HorizonClearing, list[LinearAC | None]]:
        scale = max(auction.cost_scale for auction in self._start.horizon.periods)
        values, duals = self._ipopt.solve(partial(self._arguments, pieces), scale)
        *values_by_period, own = np.split(values, np.cumsum([one.variables.numel() for one in self._programmes]))
        *duals_by_period, multipliers = np.split(
            duals, np.cumsum([one.constraints.numel() for one in self._programmes])
        )
        periods: list[NodalClearing] = []
        switched = []
        for programme, point, own_values, own_duals in zip(
            self._programmes, self._start.points, values_by_period, duals_by_period, strict=True
        ):
            clearing, state = programme.read(own_values, own_duals, point, point.auction.flexibility)
            periods.append(replace(clearing, iterations=self._ipopt.iterations))
            switched.append(state)
        z = np.concatenate([*(clearing.accepted for clearing in periods), own])
        return HorizonClearing(periods, z, multipliers), switched
