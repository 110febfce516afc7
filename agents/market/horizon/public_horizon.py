"""An auction over several steps, as a user's clearing model sees it."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint

from agents.market.horizon.problem import NodalHorizon
from agents.market.horizon.rows import CouplingRows
from agents.market.public_auction import Auction
from agents.user_code import InvalidAnswer
from network.arrays import Floats, Ints
from network.powerflow.security import PowerFlow
from network.solvers.direct import LinearSolver, Programme

ROUNDING = 1e-5  # MW or MWh for each row; what a solver's tolerance leaves


class Horizon:
    """The steps that one auction clears together, as `ClearingModel.solve_horizon` sees them. flexcosim makes it.

    What ties the steps together comes in the form that `scipy.optimize.milp` takes. Its variables are the accepted
    quantities of each period's bids in turn, followed by the couplings' own, such as a battery's charge.

    Attributes:
        periods: One `Auction` for each step, from the auction's own on. They hold forecasts only.

    Example:
        >>> from scipy.optimize import milp
        >>> class CopperPlate(cosim.ClearingModel):
        ...     def solve(self, auction):
        ...         return cosim.Clearing.from_awards({})
        ...     def solve_horizon(self, horizon):
        ...         cost = [b.sign * (b.price - a.energy_price_eur_per_mwh) for a in horizon.periods for b in a.bids]
        ...         cost += [0.0] * (len(horizon.integrality) - len(cost))
        ...         found = milp(cost, constraints=horizon.constraints, bounds=horizon.bounds, integrality=horizon.integrality)
        ...         return [cosim.Clearing.from_awards(accepted) for accepted in horizon.by_period(found.x)]
        >>> battery = {"name": "store", "kind": "battery", "bus": 1, "p_mw": 1.0, "e_mwh": 4.0}
        >>> market = {"model": CopperPlate, "horizon_steps": 2, "energy_price_eur_per_mwh": [10.0, 200.0] * 12}
        >>> time = {"start": "2025-06-16", "timezone": "UTC", "steps": 2, "step_minutes": 60}
        >>> results = cosim.run({"grid": "pandapower:case33bw", "time": time, "market": market, "devices": [battery]})
        >>> results.setpoints.query("element == 'storage'").p_mw.round(4).tolist()
        [1.0, -0.9025]
    """

    def __init__(self, horizon: NodalHorizon, power_flow: PowerFlow) -> None:
        self._stated = horizon.rows
        self.periods: Sequence[Auction] = tuple(Auction(auction, power_flow) for auction in horizon.periods)

    @cached_property
    def _rows(self) -> CouplingRows:
        stated = self._stated
        both_mw = np.minimum(stated.charging.most_mw(stated.upper), stated.discharging.most_mw(stated.upper))
        return stated.one_way(np.flatnonzero(both_mw))

    @property
    def constraints(self) -> LinearConstraint:
        """The couplings and the bids' minimum acceptance ratios. The grid's limits are not among them."""
        rows = self._rows
        return LinearConstraint(rows.matrix.copy(), np.where(rows.is_equality, rows.bound, -np.inf), rows.bound.copy())

    @property
    def bounds(self) -> Bounds:
        """The least and the most of each variable."""
        return Bounds(self._rows.lower.copy(), self._rows.upper.copy())

    @property
    def integrality(self) -> Ints:
        """1 for each variable that must be 0 or 1, and 0 for the others."""
        return np.bincount(self._rows.switches, minlength=len(self._rows.lower))

    def by_period(self, values: Sequence[float] | Floats) -> list[Floats]:
        """The accepted quantities of each period, from a value for each variable."""
        return self._stated.by_period(np.asarray(values, dtype=float))


def checked_couplings(rows: CouplingRows, accepted: Floats, bid_names: Sequence[str]) -> Floats:
    """All the columns that go with these awards. It names the coupling that the awards break most."""
    count = rows.bid_count
    for k in np.flatnonzero(accepted < rows.lower[:count] - ROUNDING).tolist():
        raise InvalidAnswer(f"it did not accept all of {bid_names[k]}, which an earlier auction has made firm")
    for pair in rows.simultaneous(accepted, ROUNDING)[:1, None]:
        columns = [k for flow in (rows.charging, rows.discharging) for k in flow.matrix[pair].indices if accepted[k]]
        listed = " and ".join(bid_names[k] for k in columns)
        raise InvalidAnswer(f"it accepted {listed}, but no storage charges and discharges at once")
    if not len(rows.bound):
        return accepted
    # Each row may be missed at a price of 1, so the least miss shows whether some values of the other columns fit.
    own = len(rows.lower) - count
    each = sp.eye_array(len(rows.bound))
    programme = Programme(
        cost=np.append(np.zeros(own), np.ones(2 * len(rows.bound))),
        lower=np.append(rows.lower[count:], np.zeros(2 * len(rows.bound))),
        upper=np.append(rows.upper[count:], np.full(2 * len(rows.bound), np.inf)),
        matrix=sp.hstack([rows.matrix[:, count:], each, -each], format="csr"),
        bound=rows.bound - rows.matrix[:, :count] @ accepted,
        is_equality=rows.is_equality,
    )
    optimum = LinearSolver(programme, rows.switches - count if len(rows.switches) else None).solve()
    assert optimum, "every row can be missed"
    missed = optimum.x[own:].reshape(2, -1).sum(axis=0)
    if missed[worst := int(missed.argmax())] > ROUNDING * (1 + rows.upper[:count].max(initial=0.0)):
        raise InvalidAnswer(
            f"its awards break {rows.labels[worst]}, by {missed[worst]:.3g} MW or MWh. Keep to horizon.constraints"
        )
    return np.append(accepted, optimum.x[:own])
