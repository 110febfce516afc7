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


def coupled_units(bids: Iterable[Bid], couplings: Sequence[AnyCoupling]) -> set[str]:
    named = {name for coupling in couplings if not isinstance(coupling, OF_A_UNIT) for name in coupling.bids}
    units = {coupling.unit for coupling in couplings if isinstance(coupling, OF_A_UNIT)}
    return units | {bid.unit for bid in bids if bid.bid in named}
