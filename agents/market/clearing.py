"""What the operator asks of a clearing model, and what it does with the answer."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

from agents.market.auction import NodalAuction
from agents.market.awards import tidied
from agents.market.horizon.problem import HorizonModel
from agents.market.result import NodalClearing, no_clearing
from network.model import GridModel
from network.solvers.direct import SolverError


@dataclass(frozen=True, kw_only=True)
class ModelTraits:
    """What others need to know of a model, so that nobody asks for its name. A run's summary holds them."""

    exact_ac: bool = False  # its state is that of the AC power flow
    predicts_state: bool = True  # it says which voltages and loadings it expects
    needs_errors: bool = False
    knows_phases: bool = False  # or else it clears a grid with phases as if they were equal
    compulsory: bool = False  # nobody bids: devices state what they can do, and are held to what it orders
    compensated: bool = True
    omits: str = ""  # a sentence that says why the AC power flow may disagree
    risk_covers: str = "Each limit was to break"  # what a risk level promises
    risk_omits: str = ""


class NodalModel(Protocol):
    """A model on the nodes and limits of the grid model. Users' models see the narrower `Auction`."""

    def solve(self, auction: NodalAuction) -> NodalClearing: ...


@dataclass(frozen=True)
class ModelChoice:
    """A model that is ready to be made. That is done again whenever the grid's settings change."""

    name: str
    traits: ModelTraits
    make: Callable[[GridModel], NodalModel]
    make_for_horizon: Callable[[GridModel], HorizonModel] | None = (
        None  # made once; None if it clears single steps only
    )


def clear(model: NodalModel, auction: NodalAuction) -> NodalClearing:
    """The model's clearing. If its solver fails, nothing is bought and the status says so."""
    try:
        clearing = model.solve(auction)
    except SolverError as fault:
        return no_clearing(auction, "failed", str(fault))
    if clearing.status == "cleared":  # by a rule, whose awards are not ours to reorder
        return clearing
    return replace(clearing, accepted=tidied(auction, clearing.accepted))
