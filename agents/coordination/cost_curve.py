"""The least cost of an exchange, as a convex curve that is exact only where it is needed.

A clearing at some price of the exchange gives the point at which the curve has that slope. The next price is the slope
of a chord, until the points that it finds lie close to their chords (the sandwich method).
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

from agents.coordination.messages import Step

# As shares of the scale: by how much the curve may lie above the true one, far from the present exchange and near it.
COARSE = 1e-2
FINE = 1e-5
MOST_CLEARINGS = 40  # in one round
DUST = 1e-7  # MW or Mvar, as is the next
NEAR = 1e-3

PointAt = Callable[[float], tuple[float, float]]  # from a price to the exchange, and its cost in EUR/h


@dataclass
class _Point:
    price: float
    exchange: float
    cost_eur: float
    is_current: bool = True
    gap_eur: float | None = None  # between the curve and the chord to the next point, once it is known


class CostCurve:
    """Its points run from the highest price and least exchange to the lowest and greatest."""

    def __init__(self, point_at: PointAt, highest_price: float, scale_eur: float) -> None:
        self._point_at = point_at
        self._scale_eur = scale_eur
        self._points = [_Point(price, *point_at(price)) for price in (highest_price, -highest_price)]

    def outdate(self) -> None:
        """The clearings have changed a little. Far from the present exchange the curve will keep its old slopes."""
        for point in self._points:
            point.is_current = False

    def steps_from(self, present: float, reactive: bool) -> tuple[float, list[Step]]:
        """The exchange on the curve that is nearest to `present`, and the steps from there to both ends."""
        for _ in range(MOST_CLEARINGS):
            if not self._improve(present):
                break
        start = min(max(present, self._points[0].exchange), self._points[-1].exchange)
        steps = []
        for left, right in pairwise(self._points):
            if right.exchange - left.exchange > DUST:
                price = _chord_price(left, right)
                steps += [
                    Step("up", min(right.exchange, start) - left.exchange, price, reactive=reactive),
                    Step("down", right.exchange - max(left.exchange, start), price, reactive=reactive),
                ]
        return start, [step for step in steps if step.quantity > DUST]

    def _improve(self, present: float) -> bool:
        """By one clearing, if one is needed."""
        points = self._points
        present = min(max(present, points[0].exchange), points[-1].exchange)
        for k, (left, right) in enumerate(pairwise(points)):
            is_near = left.exchange - NEAR <= present <= right.exchange + NEAR
            if is_near and not (left.is_current and right.is_current):
                self._renew(k + left.is_current)
                return True
            is_open = left.gap_eur is None or left.gap_eur > self._scale_eur * (FINE if is_near else COARSE)
            if is_open and left.is_current and right.is_current and right.exchange - left.exchange > DUST:
                self._split(k, FINE if is_near else COARSE)
                return True
        return False

    def _renew(self, k: int) -> None:
        """The outdated points on both sides move with it, so that the curve stays convex."""
        old = self._points[k]
        new = _Point(old.price, *self._point_at(old.price))
        for side in (self._points[:k][::-1], self._points[k + 1 :]):
            for point in side:
                if point.is_current:
                    break
                point.exchange += new.exchange - old.exchange
                point.cost_eur += new.cost_eur - old.cost_eur
        self._points[k] = new
        if k:
            self._points[k - 1].gap_eur = None

    def _split(self, k: int, tolerance: float) -> None:
        left, right = self._points[k : k + 2]
        price = _chord_price(left, right)
        found = _Point(price, *self._point_at(price))
        is_between = left.exchange + DUST < found.exchange < right.exchange - DUST
        left.gap_eur = is_between * (left.cost_eur - found.cost_eur + price * (left.exchange - found.exchange))
        if left.gap_eur > self._scale_eur * tolerance:
            left.gap_eur = None
            self._points.insert(k + 1, found)


def _chord_price(left: _Point, right: _Point) -> float:
    """On a short chord, the solver's noise could take it outside the prices at its ends."""
    slope = (left.cost_eur - right.cost_eur) / (right.exchange - left.exchange)
    return min(max(slope, right.price), left.price)
