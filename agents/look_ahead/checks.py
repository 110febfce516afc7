"""What a strategy returns for an auction over several steps is checked before it reaches the market."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from numbers import Integral
from typing import Any

from agents.market.bids import Bid
from agents.market.horizon.couplings import OF_A_UNIT, AnyCoupling, by_period
from agents.market.horizon.public_coupling import Coupling, terms_of
from agents.market.horizon.unit_couplings import Rebound
from agents.messages import Outlook
from agents.strategies.checks import checked_bids, market_id
from agents.user_code import InvalidAnswer
from network.errors import suggest


def checked_offer(
    offer: Any, agent: str, own: Mapping[str, Outlook], cap: float | None, periods: int, hours: float
) -> tuple[list[dict[str, Bid]], list[AnyCoupling]]:
    """The bids by period and id, and the couplings on those ids."""
    offer = list(offer) if isinstance(offer, Iterator) else offer
    if not isinstance(offer, list | tuple) or not all(isinstance(item, Bid | Coupling) for item in offer):
        raise InvalidAnswer(f"bid_ahead returned {offer!r:.80}, but must return a list of Bid and Coupling")
    stated = [item for item in offer if isinstance(item, Bid)]
    for bid in stated:
        if not isinstance(bid.period, int | Integral) or not 0 <= bid.period < periods:
            raise InvalidAnswer(
                f"the period of bid '{bid.bid}' is {bid.period!r}, but this auction's are 0 to {periods - 1}"
            )
    bids = [checked_bids(group, agent, own, cap, period) for period, group in enumerate(by_period(stated, periods))]
    return bids, checked_couplings([item for item in offer if isinstance(item, Coupling)], stated, own, periods, hours)


def checked_couplings(
    couplings: Sequence[Coupling], bids: Sequence[Bid], own: Mapping[str, Outlook], periods: int, hours: float
) -> list[AnyCoupling]:
    ids = defaultdict[str, set[str]](set)
    for bid in bids if not all(coupling.unit for coupling in couplings) else ():
        ids[str(bid.bid)].add(market_id(bid))
        ids[market_id(bid)].add(market_id(bid))

    def ids_of(name: Any) -> list[str]:
        if str(name) not in ids:
            raise InvalidAnswer(f"a coupling names {name!r}, which is no bid's id. {suggest(name, ids).rstrip('.')}")
        return sorted(ids[str(name)])

    checked = [terms_of(coupling, periods, hours, ids_of) for coupling in couplings]
    tied = set[str]()
    for coupling in checked:
        if isinstance(coupling, OF_A_UNIT):
            if coupling.unit not in own:
                raise InvalidAnswer(
                    f"a coupling is for {coupling.unit!r}, which is no unit of this aggregator. {suggest(coupling.unit, own)}"
                )
            if coupling.unit in tied:
                raise InvalidAnswer(f"{coupling.unit} has two couplings of its own. Leave its true one out")
            tied.add(coupling.unit)
    return checked


def rebound_legs(
    bids: Sequence[Bid], couplings: Sequence[AnyCoupling], agent: str, own: Mapping[str, Outlook]
) -> list[Bid]:
    rebounds = [coupling for coupling in couplings if isinstance(coupling, Rebound)]
    reserved = {name for rebound in rebounds for name in rebound.leg_ids}
    by_unit = defaultdict[str, list[Bid]](list)
    for bid in bids if rebounds else ():
        if bid.bid in reserved:
            raise InvalidAnswer(f"the id '{bid.bid}' is that of a bid which is made for the rebound. Choose another")
        by_unit[bid.unit].append(bid)
    return [leg for rebound in rebounds for leg in rebound.legs(by_unit[rebound.unit], agent, own[rebound.unit].bus)]
