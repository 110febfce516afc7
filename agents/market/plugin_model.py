"""The interface of a user's clearing model, and how it takes part like ours."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from agents.market.answers import Quantities, StatedPrices, checked_awards, checked_prices
from agents.market.auction import NodalAuction
from agents.market.clearing import ModelChoice, ModelTraits
from agents.market.envelopes import Envelopes, as_orders, checked_envelopes, keep_envelopes
from agents.market.horizon.problem import HorizonClearing, NodalHorizon
from agents.market.horizon.public_horizon import Horizon, checked_couplings
from agents.market.public_auction import Auction
from agents.market.result import NodalClearing, no_clearing
from agents.plugin_state import PluginState
from agents.user_code import InvalidAnswer, guarded
from network.arrays import Floats
from network.powerflow.security import PowerFlow

TARGET_TOLERANCE_MVA = 1e-4


@dataclass(frozen=True)
class Clearing:
    """The answer to an `Auction`. Make it with `from_awards` or `from_envelopes`.

    A `PricingRule` gets one with these two arrays, each in the order of the auction's bids.

    Attributes:
        accepted: The accepted quantities, in MW or Mvar.
        prices: The model's price for each bid, in EUR/MWh or EUR/Mvarh; or None if it gave no prices. From a built-in
            model they are the nodal prices at the bids' buses, and there are none after a shortfall.
        envelopes: Those that `from_envelopes` was given.

    Example:
        >>> cosim.Clearing.from_awards([0.2, 0.0], prices=85.0)
        Clearing(accepted=[0.2, 0.0], prices=85.0)
    """

    accepted: Any
    prices: Any = None
    envelopes: Any = field(default=None, repr=False)

    @classmethod
    def from_awards(cls, accepted: Quantities, prices: StatedPrices | None = None) -> "Clearing":
        """A clearing of these awards. They are checked against the bids when `solve` returns them.

        Args:
            accepted: One quantity for each bid, in their order: from 0 to the bid's quantity, in MW or Mvar, and
                never between 0 and its `min_acceptance_ratio`. A dict or Series by the bids' ids may leave out zeros.
            prices: One for each bid, likewise; or a dict or Series by bus, or one number for all buses, in EUR/MWh.
                An `up` bid is paid its price and a `down` bid pays it. Without prices, bids are paid as they bid.
        """
        return cls(accepted, prices)

    @classmethod
    def from_envelopes(cls, envelopes: Envelopes) -> "Clearing":
        """Order units or connections to stay inside limits, whatever their real power turns out to be.

        Args:
            envelopes: The least and the most injection in MW, by a unit's name or by a bus. A bus's holds for all its
                units together, and that of a pair such as `(7, "a")` for its units with that phase.
                `-math.inf` and `math.inf` set no limit. The cheapest bids that keep them are accepted.
        """
        return cls(None, None, envelopes)


class ClearingModel(ABC):
    """A clearing rule of your own. Name it as `market.model`, among the models of `compare`, or in `clear`.

    It is made once for a run, with the scenario's `market.parameters` as keyword arguments. If it has an argument
    `grid` that they do not give, that gets a copy of the pandapower net. Its awards get the AC verdict like any others.

    Attributes:
        compulsory: Set it to True for a rule that stands in a market's place. No strategy then bids. Each device
            states all that it can do, at its true cost, and heat pumps and chargers can be stopped though their
            owners go short. An award is an order to stay at the power that it leaves.
        compensated: Set it to False if nobody is paid.

    Example:
        >>> class MeritOrder(cosim.ClearingModel):
        ...     def solve(self, auction):
        ...         accepted = {}
        ...         for bid in sorted(auction.bids, key=lambda bid: bid.sign * bid.price):
        ...             excess = auction.power_flow(accepted).excess
        ...             if excess.max() > 0 and auction.sensitivities(accepted).excess[bid.bid][excess.idxmax()] < 0:
        ...                 accepted[bid.bid] = bid.quantity
        ...         return cosim.Clearing.from_awards(accepted)
        >>> noon = {"time.start": "2025-06-16T12:00", "time.steps": 1, "market.model": MeritOrder}
        >>> summary = cosim.run("ieee33-day", overrides=noon).summary
        >>> summary["model"], summary["without_market_secure_steps"], summary["secure_steps"]
        ('MeritOrder', 0, 1)
    """

    compulsory: bool = False
    compensated: bool = True

    @abstractmethod
    def solve(self, auction: Auction) -> Clearing:
        """Choose the awards. It is called once in each step, and under a risk level again with tightened limits.

        An exception, or an answer that the bids do not allow, ends the run with an `InputError` that names the step.
        """

    def solve_horizon(self, horizon: Horizon) -> Sequence[Clearing]:
        """Choose the awards of several steps together: one `Clearing` for each of `horizon.periods`.

        Define it to take part in a market with `market.horizon_steps` above 1. The answer must keep the couplings.
        """
        raise NotImplementedError


def traits_of_class(model: type) -> ModelTraits:
    return ModelTraits(predicts_state=False, knows_phases=True, compulsory=bool(getattr(model, "compulsory", False)))


class PluginModel:
    """A `ClearingModel`, behind the checks on what it returns."""

    def __init__(self, model: ClearingModel, name: str, power_flow: PowerFlow) -> None:
        self._model = model
        self._name = name
        self._label = f"the clearing model {name}"
        self._power_flow = power_flow
        self._traits = replace(traits_of_class(type(model)), compensated=bool(getattr(model, "compensated", True)))
        self._state = PluginState(model, self._label)

    def as_choice(self) -> ModelChoice:
        """It keeps its memory when the grid's settings change."""
        looks_ahead = type(self._model).solve_horizon is not ClearingModel.solve_horizon
        return ModelChoice(self._name, self._traits, lambda grid: self, (lambda grid: self) if looks_ahead else None)

    def solve(self, auction: NodalAuction) -> NodalClearing:
        view = Auction(auction, self._power_flow)
        with guarded(self._label, auction.step):
            answer = self._model.solve(view)
            if not isinstance(answer, Clearing):
                raise InvalidAnswer(f"solve returned {answer!r:.60}, but must return Clearing.from_awards(accepted)")
            clearing = _checked(answer, auction, view)
        if self._traits.compulsory:
            return replace(clearing, unit_envelopes=as_orders(view, clearing.accepted) | clearing.unit_envelopes)
        return clearing

    def solve_horizon(self, horizon: NodalHorizon) -> HorizonClearing:
        view = Horizon(horizon, self._power_flow)
        count = len(horizon.periods)
        first_step = horizon.periods[0].step
        with guarded(self._label, first_step):
            answers = self._model.solve_horizon(view)
            is_list = isinstance(answers, list | tuple) and all(isinstance(answer, Clearing) for answer in answers)
            if not is_list or len(answers) != count:
                raise InvalidAnswer(
                    f"solve_horizon returned {answers!r:.60}, but must return a list of {count} Clearing"
                )
        periods = []
        for answer, auction, period in zip(answers, horizon.periods, view.periods, strict=True):
            with guarded(self._label, auction.step):
                if answer.envelopes is not None:
                    raise InvalidAnswer("solve_horizon returned envelopes, but must return awards")
                periods.append(_checked(answer, auction, period))
        names = [f"bid '{bid.bid}' for step {auction.step}" for auction in horizon.periods for bid in auction.bids]
        with guarded(self._label, first_step):
            z = checked_couplings(horizon.rows, np.concatenate([one.accepted for one in periods]), names)
        return HorizonClearing(periods, z)

    def export_state(self) -> dict[str, Any]:
        return self._state.export()

    def restore_state(self, state: dict[str, Any]) -> None:
        self._state.restore(state)


def _checked(answer: Clearing, auction: NodalAuction, view: Auction) -> NodalClearing:
    by_bid = None
    by_node = None
    envelopes = {} if answer.envelopes is None else checked_envelopes(answer.envelopes, view)
    accepted, unit_envelopes = keep_envelopes(envelopes, view)
    if answer.envelopes is None:
        accepted = checked_awards(answer.accepted, view.bids)
    if answer.prices is not None:
        by_bid, by_node = checked_prices(answer.prices, view.bids, accepted, auction.grid)
    return replace(
        no_clearing(auction, "cleared", ""),
        accepted=accepted,
        interface_miss_mva=_target_miss_mva(view, accepted),
        envelopes=envelopes,
        unit_envelopes=unit_envelopes,
        stated_prices=by_node,
        stated_bid_prices=by_bid,
    )


def _target_miss_mva(auction: Auction, accepted: Floats) -> float:
    target = np.array([auction.target_p_mw, auction.target_q_mvar], dtype=float)
    if np.isnan(target).all():
        return 0.0
    flow = auction.power_flow(accepted)
    miss_mva = float(np.nansum(np.abs(target - [flow.interface_p_mw, flow.interface_q_mvar])))
    return miss_mva if miss_mva > TARGET_TOLERANCE_MVA else 0.0
