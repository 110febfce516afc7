"""A clearing under one assumption on the grid's controls. Foreseeing them takes several."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from agents.market.auction import NodalAuction
from agents.market.result import NodalClearing

Found = TypeVar("Found")


@dataclass(frozen=True)
class Trial(Generic[Found]):
    auctions: Sequence[NodalAuction]  # with the taps and the inverters' response that it assumes
    clearings: Sequence[NodalClearing]
    found: Found


Clear = Callable[[Sequence[NodalAuction]], Trial[Found]]
