"""Every kind of coupling that a message may hold."""

from collections.abc import Iterable, Sequence
from typing import Annotated

from pydantic import Discriminator

from agents.market.bids import Bid
from agents.market.horizon.bid_couplings import Block, Exclusive, Firm, ParentChild
from agents.market.horizon.rows import CouplingRows, RowBuilder
from agents.market.horizon.unit_couplings import EnergyAccount, Ramp, Rebound

UnitCoupling = Annotated[EnergyAccount | Ramp | Rebound, Discriminator("kind")]
AnyCoupling = Annotated[EnergyAccount | Ramp | Rebound | Block | ParentChild | Exclusive | Firm, Discriminator("kind")]
OF_A_UNIT = (EnergyAccount, Ramp, Rebound)


def coupling_rows(bids: Sequence[Sequence[Bid]], couplings: Iterable[AnyCoupling], hours: float) -> CouplingRows:
    """`bids` is by period."""
    builder = RowBuilder(bids, hours)
    for coupling in couplings:
        coupling.add_to(builder)
    return builder.rows()


def by_period(bids: Iterable[Bid], periods: int) -> list[list[Bid]]:
    grouped: list[list[Bid]] = [[] for _ in range(periods)]
    for bid in bids:
        grouped[bid.period].append(bid)
    return grouped


def later_costs(bids: Sequence[Bid], couplings: Sequence[AnyCoupling], energy_price: float) -> dict[str, float]:
    """By id, for the bids of one period: what their rebound after the horizon will cost at this price, in EUR/MWh."""
    rebounds = {coupling.unit: coupling for coupling in couplings if isinstance(coupling, Rebound)}
    costs = {}
    for bid in bids if rebounds else ():
        if (rebound := rebounds.get(bid.unit)) and not bid.reactive and bid.bid not in rebound.leg_ids:
            later_share = rebound.shares[len(rebound.due_mw) - bid.period - 1 :].sum()
            costs[bid.bid] = bid.sign * float(later_share) * (energy_price - rebound.price_eur_per_mwh)
    return {name: cost for name, cost in costs.items() if cost}


def coupled_units(bids: Iterable[Bid], couplings: Sequence[AnyCoupling]) -> set[str]:
    named = {name for coupling in couplings if not isinstance(coupling, OF_A_UNIT) for name in coupling.bids}
    units = {coupling.unit for coupling in couplings if isinstance(coupling, OF_A_UNIT)}
    return units | {bid.unit for bid in bids if bid.bid in named}
