"""The `ac` model: an LP on AC sensitivities, re-linearised until the power flow confirms it.

    min  c'x + price * import(V)    subject to    V_i conj((Y V)_i) = s_i(|V_i|, x),  limits(V) <= 0,  0 <= x <= offered

A generator's capability curve has corners, at which steps would jump to and fro. So a search keeps each
generator on one straight piece of its curve, and is repeated on the next piece if the end of that one holds it back.
"""

from dataclasses import replace

import numpy as np

from agents.market.auction import NodalAuction
from agents.market.models.ac_search import search
from agents.market.models.ac_step import Iterate, Stepper
from agents.market.models.integers import with_switches
from agents.market.result import NodalClearing, ac_clearing, no_clearing
from network.arrays import Complexes, Floats, Ints
from network.capability import Flexibility
from network.formulations.linear_ac import PowerFlowEquations
from network.model import GridModel
from network.solvers.direct import LinearSolver, SolverError

MAX_COMMITMENTS = 30
WORTHWHILE = 1e-4  # of the cost: the least gain for which another choice of blocks is tried


class SequentialAC:
    def __init__(self, grid: GridModel) -> None:
        self._equations = grid.derived(PowerFlowEquations)

    def solve(self, auction: NodalAuction) -> NodalClearing:
        start = first_point(self._equations, auction)
        if start is None:
            return no_clearing(auction, "diverged", "the power flow diverges with and without the bids")
        ends = [self._search(start, auction.flexibility)]
        if auction.interface_price < 0:  # losses earn money, so each extreme of reactive power is a local optimum
            sides = (auction.flexibility.upper * (auction.flexibility.direction == side) for side in (1j, -1j))
            others = [self._jump(start, start.x + side / 2) for side in sides if side.any()]
            ends += [self._search(other, auction.flexibility) for other in others if other]
        clearing, point = min(ends, key=lambda end: (end[0].status == "iteration_limit", end[0].merit(auction)))
        return self._commit(point, clearing) if len(auction.indivisible) else clearing

    def _move(self, point: Iterate, x: Floats) -> Iterate | None:
        """A step of a search, which stays on its pieces."""
        return evaluate(self._equations, point.auction, x, point.target, point.state.voltage, point.pieces)

    def _jump(self, point: Iterate, x: Floats) -> Iterate | None:
        """The start of another search."""
        return evaluate(self._equations, point.auction, x, point.target, point.state.voltage)

    def _search(self, point: Iterate, bounds: Flexibility) -> tuple[NodalClearing, Iterate]:
        """No choice of pieces is searched twice, so this ends at a corner that is the optimum from both sides."""
        searched = set[bytes]()
        iterations = 0
        while True:
            searched.add(point.pieces.tobytes())
            clearing, point, wanted = self._search_pieces(point, bounds)
            iterations += clearing.iterations
            if wanted.tobytes() in searched:
                return replace(clearing, iterations=iterations), point
            point = Iterate(point.auction, point.x, point.state, point.target, wanted)

    def _search_pieces(self, point: Iterate, bounds: Flexibility) -> tuple[NodalClearing, Iterate, Ints]:
        """The optimum on the point's pieces, and the pieces that the generators want to go on to."""
        point, step, settled, iteration = search(point, bounds, self._move)
        multipliers = point.limit_multipliers(step.multipliers)
        clearing = ac_clearing(
            point.auction, point.state, point.x, point.target, point.energy_price(step.multipliers), multipliers
        )
        if not settled:
            clearing = replace(clearing, status="iteration_limit", prices=None, detail="the search did not settle")
        return replace(clearing, iterations=iteration), point, point.wanted_pieces(step.multipliers)

    def _commit(self, point: Iterate, relaxed: NodalClearing) -> NodalClearing:
        """Choose the blocks by a MILP at the best dispatch so far, fix them, and search again.

        Each choice is excluded once tried, so the loop cannot cycle. It ends when the MILP promises nothing better.
        """
        auction = point.auction
        best = None
        tried = list[Floats]()
        stepper = Stepper(auction.flexibility)
        iterations = relaxed.iterations
        for _ in range(MAX_COMMITMENTS):
            taken, promised, proven = _choose_blocks(point, stepper, tried)
            worthwhile = WORTHWHILE * abs(auction.cost) @ point.x + 1e-7 * auction.cost_scale
            if best and (taken is None or promised >= best.merit(auction) - worthwhile):
                break
            if taken is None:
                raise SolverError("no choice of blocks fits the units' capability")
            tried.append(taken)
            bounds = auction.committed(taken)
            if start := self._jump(point, np.clip(point.x, bounds.lower, bounds.upper)):
                clearing, end = self._search(start, bounds)
                iterations += clearing.iterations
                if best is None or clearing.merit(auction) < best.merit(auction):
                    best = clearing
                    point = end
        else:
            proven = False
        if best is None:
            return no_clearing(auction, "diverged", "the power flow diverges for every choice of blocks that was tried")
        status = "node_limit" if best.status == "optimal" and not proven else best.status
        return replace(best, status=status, iterations=iterations)


def first_point(equations: PowerFlowEquations, auction: NodalAuction) -> Iterate | None:
    """The baseline; or if that has no power flow, the least dispatch against its net injection that has one."""
    flexibility = auction.flexibility
    net_mw = float(auction.injection.real.sum())
    if baseline := auction.baseline:
        return Iterate(auction, np.zeros(len(flexibility)), baseline, auction.target(baseline.interface.real))
    local_mw = -flexibility.slopes(auction.injection.real + 0j)
    against = flexibility.upper * (flexibility.direction == -np.sign(net_mw))
    for x in (np.clip(local_mw, 0.0, against), *(share * against for share in 2.0 ** np.arange(-8, 1))):
        if point := evaluate(equations, auction, x, auction.target(-net_mw)):
            return point
    return None


def evaluate(
    equations: PowerFlowEquations,
    auction: NodalAuction,
    x: Floats,
    target: Floats,
    start: Complexes | None = None,
    pieces: Ints | None = None,
) -> Iterate | None:
    state = equations.solve(auction.injection_with(x), start, auction.generators.unit_power(x))
    return Iterate(auction, x, state, target, pieces) if state else None


def _choose_blocks(point: Iterate, stepper: Stepper, tried: list[Floats]) -> tuple[Floats | None, float, bool]:
    """The best untried choice in the linearisation, the merit that it promises, and whether that is proven."""
    auction = point.auction
    count = len(point.x)
    around, room = auction.flexibility.polygon_rows(inside=False)  # one tangent for each circle would promise too much
    more = point.newly_broken(np.zeros(count), stepper.working_set)
    while True:
        stepper.working_set = np.concatenate([stepper.working_set, more])
        programme, rows = point.programme(auction.flexibility, stepper.working_set, on_pieces=False)
        for stated in (programme, programme.elastic(point.penalty[rows])):
            switched, switches = with_switches(
                stated.with_rows(around, room - around @ point.x), auction, point.x, tried
            )
            if optimum := LinearSolver(switched, switches).solve():
                break
        else:
            return None, np.inf, True
        if not len(more := point.newly_broken(optimum.x[:count], stepper.working_set)):
            return np.round(optimum.x[switches]), point.cost + float(switched.cost @ optimum.x), optimum.proven
