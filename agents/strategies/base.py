"""The interface of a strategy."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from agents.market.bids import Bid, Direction, new_bid
from agents.market.horizon.public_coupling import Coupling
from agents.messages import Feedback, Outlook

SMALLEST_BID = 1e-7  # MW or Mvar; what a full battery has left after rounding is no offer


@dataclass(frozen=True)
class Situation:
    """All that a bidder knows when it bids: its own devices and the market's rules, but not the grid or its rivals.

    Attributes:
        agent: The aggregator's name.
        step: The step's number, from 0.
        outlooks: One `Outlook` for each of its devices.
        rng: Its own random stream, which the scenario's seed fixes and a resumed run restores.
        hours: The step's length.
        hour_of_day: The step's start on the local clock, such as 13.25.
        energy_price_eur_per_mwh: The price of energy in this step.
        price_cap_eur_per_mwh: The most that a bid may ask in its direction, if there is a cap.
        period: Where several steps are planned together, this one's place among them, from 0. The outlooks are then
            limited by power alone.
        couplings: The true conditions that then tie each device's steps together. All periods have the same.

    Example:
        >>> pv = cosim.Outlook("sgen:0", "pv", 14, 2.0, 0.0, up_mw=0, down_mw=2, up_eur_per_mwh=0, down_eur_per_mwh=-30)
        >>> situation = cosim.Situation("park", 0, [pv], numpy.random.default_rng(0))
        >>> [(bid.bid, bid.quantity, bid.price) for bid in situation.truthful_bids()]
        [('sgen:0/down', 2, -30)]
    """

    agent: str
    step: int
    outlooks: Sequence[Outlook]
    rng: np.random.Generator
    hours: float = 1.0
    hour_of_day: float = 0.0
    energy_price_eur_per_mwh: float = 0.0
    price_cap_eur_per_mwh: float | None = None
    period: int = 0
    couplings: Sequence[Coupling] = ()

    def truthful_bids(self) -> Iterator[Bid]:
        """All that each device can do, at its true cost."""
        for device in self.outlooks:
            reactive_price = device.reactive_eur_per_mvarh or 0.0
            offers: tuple[tuple[Direction, float, float, bool], ...] = (
                ("up", device.up_mw, device.up_eur_per_mwh, False),
                ("down", device.down_mw, device.down_eur_per_mwh, False),
                ("up", device.up_mvar, reactive_price, True),
                ("down", device.down_mvar, -reactive_price, True),
            )
            for direction, quantity, price, reactive in offers:
                if quantity > SMALLEST_BID:
                    name = f"{device.unit}/{'q-' if reactive else ''}{direction}"
                    yield new_bid(
                        bid=name,
                        agent=self.agent,
                        bus=device.bus,
                        direction=direction,
                        quantity=quantity,
                        price=price,
                        reactive=reactive,
                        unit=device.unit,
                        period=self.period,
                    )


def marked_up(bid: Bid, markup: float, share: float = 1.0) -> Bid:
    """A copy of a bid that asks more, or offers less.

    Args:
        bid: The bid.
        markup: What it is to ask more in its direction, in EUR/MWh or EUR/Mvarh.
        share: The share of its quantity to offer.

    Example:
        >>> dearer = cosim.marked_up(cosim.Bid("cut", "park", 14, "down", 2.0, -30.0), 10.0, share=0.5)
        >>> dearer.price, dearer.quantity
        (-40.0, 1.0)
    """
    return replace(bid, price=bid.price + bid.sign * markup, quantity=bid.quantity * share)


class Strategy(ABC):
    """A way of bidding. Name it as the `strategy` of the scenario's `fleet`, or of one of its `aggregators`.

    Each aggregator makes an instance of its own, with that table's `parameters` as keyword arguments. In each step
    `schedule` is called, then `bid`, and after settlement `learn`. In an auction over several steps the first two
    are called for each of its steps in turn, and the devices' true couplings are added to the bids. A strategy that
    wants to see those steps together defines `schedule_ahead` or `bid_ahead`.

    Attributes:
        look_ahead_hours: How far its own `schedule_ahead` is to see in a market that clears each step alone. With 0 it is not
            called there.

    Example:
        >>> class Greedy(cosim.Strategy):
        ...     def bid(self, situation):
        ...         return [cosim.marked_up(bid, 20.0) for bid in situation.truthful_bids()]
        >>> results = cosim.run("ieee33-day", overrides={"time.steps": 1, "aggregators": [], "fleet.strategy": Greedy})
        >>> results.agents.markup_eur_per_mwh.round(6).unique().tolist()
        [20.0]
    """

    look_ahead_hours: float = 0.0
    _SCHEDULES_FOR_THE_MARKET: ClassVar[bool] = False  # so that without one it would keep to its baselines

    def schedule(self, situation: Situation) -> Mapping[str, float]:
        """By how many MW each unit's injection is to leave its own baseline, traded at the energy price."""
        return {}

    @abstractmethod
    def bid(self, situation: Situation) -> list[Bid] | Iterator[Bid]:
        """The step's bids, each for one of its own units. The outlooks already hold what `schedule` chose."""

    def schedule_ahead(self, periods: Sequence[Situation]) -> Sequence[Mapping[str, float]]:
        """One answer of `schedule` for each of these steps. It is cut to what the couplings allow."""
        return [self.schedule(situation) for situation in periods]

    def bid_ahead(self, periods: Sequence[Situation]) -> Iterable[Bid | Coupling]:
        """The bids for all the steps of one auction, each with its `period`, and the couplings that are to hold."""
        bids = [replace(bid, period=situation.period) for situation in periods for bid in self.bid(situation)]
        return [*bids, *periods[0].couplings]

    def learn(self, feedback: Feedback) -> None:  # noqa: B027  (most strategies do not learn)
        """Hear how the step went."""

    def export_state(self) -> dict[str, Any]:
        """What it has learnt, as JSON."""
        return {}

    def restore_state(self, state: dict[str, Any]) -> None:  # noqa: B027
        """Take back what `export_state` gave."""
