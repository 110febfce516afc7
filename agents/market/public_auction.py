"""An auction as plug-ins see it: in the user's own ids, and in MW, pu and percent."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from agents.market.answers import Quantities, quantities_by_bid
from agents.market.auction import NodalAuction
from agents.market.bids import Bid
from agents.user_code import InvalidAnswer
from network.arrays import Floats, Ints
from network.limits import TOLERANCE
from network.model import GridModel
from network.powerflow.security import PowerFlow
from network.units import describe_units


@dataclass(frozen=True, kw_only=True)
class PowerFlowResult:
    """The AC power flow of a dispatch. If it did not converge, it is not secure and every figure is NaN."""

    converged: bool
    secure: bool
    vm_pu: pd.Series  # by bus
    loading_percent: pd.Series  # by element and index
    excess: pd.Series  # by element, index and limit; in pu or points of loading, and positive past the limit
    interface_p_mw: float  # the import
    interface_q_mvar: float
    losses_mw: float


@dataclass(frozen=True, kw_only=True)
class Sensitivities:
    """The change of a `PowerFlowResult` for each further MW or Mvar accepted. The columns are the bids' ids."""

    vm_pu: pd.DataFrame
    loading_percent: pd.DataFrame
    excess: pd.DataFrame
    interface_p_mw: pd.Series
    interface_q_mvar: pd.Series


class _Labels:
    """The user's names for the rows of a grid model."""

    def __init__(self, grid: GridModel) -> None:
        limits = grid.limits
        self.buses = pd.Index(grid.buses, name="bus")
        self.branches = pd.MultiIndex.from_frame(limits.rated[["element", "index"]])
        self._first, self._limit_of = np.unique(limits.first_row, return_inverse=True)
        names = [astuple(limits.names[row]) for row in self._first]
        self.limits = pd.MultiIndex.from_tuples(names, names=["element", "index", "limit", "phase"])
        self.limits = self.limits if grid.has_phases else self.limits.droplevel("phase")
        self.homes = {bus: grid.home_bus(bus) for bus in grid.node_of}

    def worst_rows(self, excess: Floats) -> Ints:
        """One for each limit, since a branch has a row for each end."""
        order = np.lexsort((-excess, self._limit_of))
        return order[np.unique(self._limit_of[order], return_index=True)[1]]


class Auction:
    """One step's auction, as a `ClearingModel` or a `PricingRule` sees it. flexcosim makes it.

    It holds forecasts only. Wherever a method takes `accepted`, that is one quantity for each bid, in MW or Mvar and
    in the order of `bids`; or a dict or Series by the bids' ids. Left out, nothing is accepted.

    Example:
        >>> class Look(cosim.ClearingModel):
        ...     def solve(self, auction):
        ...         [mill] = auction.bids
        ...         before = auction.power_flow().vm_pu[17]
        ...         after = auction.power_flow([0.1]).vm_pu[17]
        ...         print(f"{after - before:.3f} {0.1 * auction.sensitivities().vm_pu.loc[17, mill.bid]:.3f}")
        ...         return cosim.Clearing.from_awards([0.0])
        >>> bid = {"bid": "mill", "bus": 17, "direction": "up", "quantity_mw": 0.4, "price_eur_per_mwh": 85}
        >>> results = cosim.clear("pandapower:case33bw", pd.DataFrame([bid]), model=Look)
        0.008 0.008
    """

    def __init__(self, auction: NodalAuction, power_flow: PowerFlow) -> None:
        self._auction = auction
        self._power_flow = power_flow

    @cached_property
    def _labels(self) -> _Labels:
        return self._auction.grid.derived(_Labels)

    @cached_property
    def bids(self) -> tuple[Bid, ...]:
        """The bids, sorted by their ids. There may be none."""
        homes = self._labels.homes
        return tuple(
            bid if homes[bid.bus] == bid.bus else replace(bid, bus=homes[bid.bus]) for bid in self._auction.bids
        )

    @cached_property
    def units(self) -> pd.DataFrame:
        """Every load, generator and storage unit, by names such as "sgen:3".

        The columns are `name`; `bus`; `kind`, which is "pv", "wind", "generator", "battery", "heat_pump", "ev" or "load";
        `rated_mw`, which is NaN if the net states none; `p_mw`, the injection without any award; and `phase`, which is
        "a", "b", "c", or "abc" wherever phases are equal or not checked.
        """
        auction = self._auction
        own = auction.unit_power - auction.curve_response
        return auction.grid.derived(describe_units).assign(p_mw=auction.grid.unit_sign * own.real + 0.0)

    @cached_property
    def phases(self) -> pd.Series:
        """The phase of each bid, by its id, as in `units`."""
        carriers = [self._auction.carrier_of(bid) for bid in self.bids]
        return self.units.phase[carriers].set_axis(pd.Index([bid.bid for bid in self.bids], name="bid", dtype=object))

    def with_bids(self, bids: Sequence[Bid]) -> "Auction":
        """The same step with other bids, to ask what the grid would do. Each needs the name of one of `units`."""
        return Auction(
            replace(self._auction, bids=bids, capabilities={}, carriers={}, later_costs={}), self._power_flow
        )

    @property
    def step(self) -> int:
        """The number of the step, from 0."""
        return self._auction.step

    @property
    def hours(self) -> float:
        """The length of the step."""
        return self._auction.hours

    @property
    def energy_price_eur_per_mwh(self) -> float:
        """What the operator pays for a change in the import."""
        return self._auction.interface_price

    @property
    def target_p_mw(self) -> float | None:
        """The import to hold, under a fixed interface or a TSO's order; None if it is free."""
        return self._target(0)

    @property
    def target_q_mvar(self) -> float | None:
        """The reactive import that the TSO has ordered; None if it is free."""
        return self._target(1)

    def _target(self, part: int) -> float | None:
        auction = self._auction
        baseline_mw = auction.baseline.interface.real if auction.fixed_interface and auction.baseline else np.nan
        target = auction.target(baseline_mw)[part]
        return None if np.isnan(target) else float(target)

    def _accepted(self, accepted: Quantities | None) -> Floats:
        return np.zeros(len(self.bids)) if accepted is None else quantities_by_bid(accepted, self.bids)

    def net(self, accepted: Quantities | None = None) -> Any:
        """A pandapower net of your own to solve or change, with this step's powers, settings and limits.

        It is the net of grid.json, with each accepted quantity added to its bid's unit. It has no results yet.
        """
        net = self._auction.grid.net_with(self._auction.unit_power_with(self._accepted(accepted)))
        for name in [name for name in net if name.startswith("res_")]:
            net[name] = net[name].iloc[:0]
        return net

    def power_flow(self, accepted: Quantities | None = None) -> PowerFlowResult:
        """The AC power flow with these quantities accepted, as the verdict would find it.

        Returns:
            An object with `converged`, `secure`, `interface_p_mw`, `interface_q_mvar`, `losses_mw` and three Series:
            `vm_pu` by bus, `loading_percent` by element and index, and `excess` by element, index and limit. `excess`
            is in pu or in points of loading, and positive past a limit. Under a risk level, `excess` and `secure` hold
            the limits less their margins. On a grid that is judged by phase, `excess` has the fourth level `phase`, and
            the other two Series are of the worst phase.
        """
        auction = self._auction
        grid = auction.grid
        labels = self._labels
        verdict = self._power_flow.check(auction.point_with(self._accepted(accepted)))
        excess = grid.limits.excess(verdict.vm_pu * np.exp(1j * np.radians(verdict.va_degree))) + auction.margin
        rows = labels.worst_rows(excess)
        figures = np.array([verdict.interface_p_mw, verdict.interface_q_mvar, verdict.losses_mw], dtype=float).tolist()
        return PowerFlowResult(
            converged=verdict.converged,
            secure=verdict.secure and not (np.any(auction.margin) and excess.max() > TOLERANCE),
            vm_pu=pd.Series(grid.vm_at_buses(verdict.vm_pu), labels.buses, name="vm_pu"),
            loading_percent=pd.Series(verdict.loading_percent, labels.branches, name="loading_percent"),
            excess=pd.Series((excess / grid.limits.scale)[rows], labels.limits, name="excess"),
            interface_p_mw=figures[0],
            interface_q_mvar=figures[1],
            losses_mw=figures[2],
        )

    def sensitivities(self, accepted: Quantities | None = None) -> Sensitivities:
        """How `power_flow(accepted)` changes for each further MW or Mvar of each bid, to first order.

        Returns:
            An object with the DataFrames `vm_pu`, `loading_percent` and `excess`, whose rows are those of `power_flow`
            and whose columns are the bids' ids, and the Series `interface_p_mw` and `interface_q_mvar` by id. A bid's
            direction is counted in, so a bid that relieves a limit has a negative `excess`.

        Raises:
            Exception: If that power flow does not converge.
        """
        auction = self._auction
        quantities = self._accepted(accepted)
        grid = auction.grid
        if (state := auction.state_with(quantities)) is None:
            raise InvalidAnswer("it asked for the sensitivities of a dispatch whose power flow does not converge")
        labels = self._labels
        ids = pd.Index([bid.bid for bid in self.bids], name="bid", dtype=object)
        injected = auction.generators.as_injected(state.limit_side, auction.generators.pieces(quantities))
        changes = injected.at_nodes.T.toarray()
        vm_pu = (state.response(changes) * np.exp(-1j * np.angle(state.voltage))).real
        rows = labels.worst_rows(state.excess + auction.margin)
        by_row = (state.outward.conj() * state.limited_response(changes)).real / grid.limits.scale
        excess = pd.DataFrame(by_row[:, rows].T, labels.limits, ids)
        nodes = grid.judged_nodes(np.abs(state.voltage))
        fullest_first = np.argsort(-state.excess[rows], kind="stable")
        by_branch = excess.iloc[fullest_first[grid.limits.is_loading[rows][fullest_first]]]
        by_branch = by_branch.droplevel(by_branch.index.names[2:])
        active, reactive = injected.slopes(state.interface_gradients)
        return Sensitivities(
            vm_pu=pd.DataFrame(np.where(nodes >= 0, vm_pu[:, nodes], np.nan).T, labels.buses, ids),
            loading_percent=by_branch[~by_branch.index.duplicated()].reindex(labels.branches),
            excess=excess,
            interface_p_mw=pd.Series(active, ids),
            interface_q_mvar=pd.Series(reactive, ids),
        )
