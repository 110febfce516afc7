"""Plane geometry on outlines, whose points are complex: P + jQ."""

from typing import Any

import numpy as np
import shapely

from network.arrays import Complexes, Ints


def _pairs(points: Complexes) -> np.ndarray:
    return np.column_stack([points.real, points.imag])


def shape_of(points: Complexes) -> Any:
    """The region inside an outline. A thin region may be a line, or a point."""
    if not len(points):
        return shapely.Polygon()
    if len(points) < 3:
        return shapely.multipoints(_pairs(points)).convex_hull
    return shapely.make_valid(shapely.polygons(_pairs(points)))


def is_simple(points: Complexes) -> bool:
    """Whether an outline neither crosses nor touches itself."""
    return len(points) < 3 or bool(shapely.is_simple(shapely.linearrings(_pairs(points))))


def extent(points: Complexes) -> complex:
    """The width in P and the height in Q."""
    return complex(np.ptp(points.real), np.ptp(points.imag))


def hull_order(points: Complexes, tolerance: float = 0.0) -> Ints:
    """The positions of the convex hull's vertices, counter-clockwise, less those that add under `tolerance` of it."""
    size = extent(points)
    hull = shapely.multipoints(_pairs(points)).convex_hull.simplify(tolerance * min(size.real, size.imag))
    corners = shapely.get_coordinates(hull) @ np.array([1, 1j])
    if hull.geom_type == "Polygon":
        corners = corners[:-1] if hull.exterior.is_ccw else corners[:0:-1]
    return np.abs(corners[:, None] - points).argmin(axis=1)


def fill_and_error(found: Complexes, reference: Complexes) -> tuple[float | None, float | None]:
    """Patig et al.'s (22): the share of the reference that is found, and what is found outside it as such a share."""
    ours = shape_of(found)
    truth = shape_of(reference)
    if truth.area == 0:
        return None, None
    return ours.intersection(truth).area / truth.area, ours.difference(truth).area / truth.area


def distance_to(points: Complexes, point: complex) -> float:
    """From the region to a point; 0 inside it."""
    return float(shape_of(points).distance(shapely.Point(point.real, point.imag)))


def nearest_inside(points: Complexes, wanted: complex, margin: float) -> complex:
    """`wanted` if the region holds it; else the nearest point that lies `margin` of its extent inside, if any does."""
    shape = shape_of(points)
    point = shapely.Point(wanted.real, wanted.imag)
    if shape.covers(point):
        return wanted
    size = extent(points)
    inner = shape.buffer(-margin * min(size.real, size.imag))
    return complex(*shapely.shortest_line(shape if inner.is_empty else inner, point).coords[0])


def inner_grid(points: Complexes, across: int) -> Complexes:
    """The centres of a regular grid's cells that lie in the region."""
    steps = (np.arange(across) + 0.5) / across
    size = extent(points)
    centres = np.add.outer(points.real.min() + size.real * steps, 1j * (points.imag.min() + size.imag * steps)).ravel()
    return centres[shapely.contains_xy(shape_of(points), centres.real, centres.imag)]


def small_loop(points: Complexes, share: float) -> Ints | None:
    """Vertices that the outline cuts off by crossing itself, that span at most `share` of it and hold none of its tips."""
    step = np.roll(points, -1) - points
    side = (step.conj()[:, None] * (points - points[:, None])).imag  # of vertex j from edge i
    straddles = side * np.roll(side, -1, axis=1) < 0
    tips = [pick(part) for pick in (np.argmin, np.argmax) for part in (points.real, points.imag)]
    for first, last in np.argwhere(np.triu(straddles & straddles.T, 2)):
        inner = np.arange(first + 1, last + 1)
        for loop in (inner, np.setdiff1d(np.arange(len(points)), inner)):
            if not np.isin(tips, loop).any() and abs(extent(points[loop])) <= share * abs(extent(points)):
                return loop
    return None
