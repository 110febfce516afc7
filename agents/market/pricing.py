"""The price at which each accepted bid is settled. Metering, make-whole payments and penalties are the settlement's."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from agents.market.answers import StatedPrices, checked_prices
from agents.market.auction import NodalAuction
from agents.market.plugin_model import Clearing
from agents.market.public_auction import Auction
from agents.market.result import NodalClearing
from agents.plugin_state import PluginState
from agents.user_code import guarded
from network.arrays import Floats
from network.powerflow.security import PowerFlow


class PricingRule(ABC):
    """A pricing rule of your own. Name it as `market.pricing`, or as the `pricing` of `clear`.

    It is made with the scenario's `market.pricing_parameters` as keyword arguments. Each bid is settled for what it
    delivers, at the rule's price. One that would lose against its own price is made whole.

    Example:
        >>> class Uniform(cosim.PricingRule):
        ...     def prices(self, auction, clearing):
        ...         taken = [bid.price for bid, mw in zip(auction.bids, clearing.accepted) if mw > 0]
        ...         return min(taken, default=None)
        >>> noon = {"time.start": "2025-06-16T12:00", "time.steps": 1, "market.pricing": Uniform}
        >>> bids = cosim.run("ieee33-day", overrides=noon).bids
        >>> bids.query("accepted_mw > 0").settled_eur_per_mwh.nunique()
        1
    """

    @abstractmethod
    def prices(self, auction: Auction, clearing: Clearing) -> StatedPrices | None:
        """Price one step's awards.

        Returns:
            One price for each bid, in their order or by their ids, in EUR/MWh or for a reactive bid in EUR/Mvarh. It
            may also be a dict or Series by bus, or one number for all buses; reactive bids are then paid as they bid.
            An `up` bid is paid its price and a `down` bid pays it. None pays every bid as it bid.
        """


class Nodal(PricingRule):
    """The clearing's own prices, where it has any."""

    def prices(self, auction: Auction, clearing: Clearing) -> Floats | None:
        return clearing.prices


class PayAsBid(PricingRule):
    def prices(self, auction: Auction, clearing: Clearing) -> None:
        return None


PAY_AS_BID = "pay-as-bid"
PRICING_RULES: dict[str, type[PricingRule]] = {"nodal": Nodal, PAY_AS_BID: PayAsBid}


class CheckedPricing:
    """A pricing rule, ours or a user's, behind the checks on what it returns."""

    def __init__(self, rule: PricingRule, name: str, power_flow: PowerFlow) -> None:
        self._rule = rule
        self._label = f"the pricing rule {name}"
        self._power_flow = power_flow
        self._state = PluginState(rule, self._label)

    def prices(self, auction: NodalAuction, clearing: NodalClearing) -> Floats | None:
        """By bid; None pays as bid."""
        view = Auction(auction, self._power_flow)
        own = clearing.bid_prices(auction)
        given = Clearing(clearing.accepted.copy(), None if own is None else own.copy())
        with guarded(self._label, auction.step):
            if (prices := self._rule.prices(view, given)) is None:
                return None
            if prices is given.prices and own is not None and np.array_equal(prices, own, equal_nan=True):
                return own  # checked already, and a built-in model's may be as large as it likes
            return checked_prices(prices, view.bids, clearing.accepted, auction.grid)[0]

    def export_state(self) -> dict[str, Any]:
        return self._state.export()

    def restore_state(self, state: dict[str, Any]) -> None:
        self._state.restore(state)
