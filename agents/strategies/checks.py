"""What a strategy returns is checked before it reaches the market."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from agents.market.bids import Bid
from agents.messages import Outlook
from agents.user_code import LARGEST, InvalidAnswer, checked_number


def checked_shifts(shifts: Any, own: Mapping[str, Outlook]) -> dict[str, float]:
    """Kept within what each device can do."""
    if not isinstance(shifts, Mapping) or not shifts.keys() <= own.keys():
        raise InvalidAnswer(f"schedule returned {shifts!r:.80}, but must map the aggregator's own units to MW")
    wanted = {unit: checked_number(shift, f"the schedule of {unit}") for unit, shift in shifts.items()}
    return {unit: min(max(shift, -own[unit].down_mw), own[unit].up_mw) for unit, shift in wanted.items() if shift}


def checked_schedules(schedules: Any, periods: int) -> Sequence[Any]:
    """Each is still to be checked by `checked_shifts`."""
    schedules = list(schedules) if isinstance(schedules, Iterator) else schedules
    if not isinstance(schedules, list | tuple) or len(schedules) != periods:
        raise InvalidAnswer(f"schedule_ahead returned {schedules!r:.60}, but must return a list of {periods} schedules")
    return schedules


def market_id(bid: Bid) -> str:
    return str(bid.bid) if str(bid.bid).startswith(f"{bid.unit}/") else f"{bid.unit}/{bid.bid}"


def _is_as_checked(bid: Bid, agent: str, own: Mapping[str, Outlook], cap: float | None, period: int) -> bool:
    """Whether the checks would pass it unchanged, as they do most bids. That saves making it again."""
    return (
        type(bid) is Bid
        and type(bid.quantity) is type(bid.price) is type(bid.min_acceptance_ratio) is float
        and type(bid.bid) is type(bid.agent) is type(bid.unit) is str
        and type(bid.bus) is type(bid.period) is int
        and type(bid.reactive) is bool
        and bid.agent == agent
        and bid.period == period
        and bid.unit in own
        and bid.bus == own[bid.unit].bus
        and bid.direction in ("up", "down")
        and bid.bid.startswith(bid.unit + "/")
        and 0 <= bid.quantity <= LARGEST
        and -LARGEST <= bid.price <= LARGEST
        and 0 <= bid.min_acceptance_ratio <= 1
        and (cap is None or bid.sign * bid.price <= cap)
    )


def checked_bids(
    bids: Any, agent: str, own: Mapping[str, Outlook], cap: float | None, period: int = 0
) -> dict[str, Bid]:
    """By id, which is made to start with the unit so that no two agents share one. Asks above the cap are cut to it.

    A bid may promise more than its device can do: that is a strategy, and it is metered.
    """
    bids = list(bids) if isinstance(bids, Iterator) else bids
    if not isinstance(bids, list | tuple) or not all(isinstance(bid, Bid) for bid in bids):
        raise InvalidAnswer(f"bid returned {bids!r:.80}, but must return a list of Bid")
    checked = {}
    for bid in bids:
        if _is_as_checked(bid, agent, own, cap, period) and bid.bid not in checked:
            checked[bid.bid] = bid
            continue
        if bid.unit not in own or bid.bus != own[bid.unit].bus:
            raise InvalidAnswer(
                f"bid '{bid.bid}' is for '{bid.unit}' at bus {bid.bus}, which is no device of this aggregator"
            )
        if bid.direction not in ("up", "down"):
            raise InvalidAnswer(f"the direction of bid '{bid.bid}' is {bid.direction!r}, but must be 'up' or 'down'")
        name = market_id(bid)
        if name in checked:
            raise InvalidAnswer(f"two bids have the id '{name}'")
        quantity = checked_number(bid.quantity, f"the quantity of '{name}'", 0)
        ask = bid.sign * checked_number(bid.price, f"the price of '{name}'")
        ratio = checked_number(bid.min_acceptance_ratio, f"the min_acceptance_ratio of '{name}'", 0, 1)
        price = bid.sign * (ask if cap is None else min(ask, cap))
        unit = own[bid.unit]
        checked[name] = Bid(
            name, agent, unit.bus, bid.direction, quantity, price, bool(bid.reactive), unit.unit, ratio, period
        )
    return {name: bid for name, bid in checked.items() if bid.quantity}
