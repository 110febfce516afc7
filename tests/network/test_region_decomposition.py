from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog

from cosim.jobs.region.job import snapshot_of
from network.regions.decomposition import DecomposedSolver, Decomposition, polygon_corners
from network.regions.linear import Settings
from network.regions.methods import map_region
from network.regions.polytope import unit_space
from network.regions.problem import static_problem
from network.regions.shapes import fill_and_error, hull_order
from tests.grids import model_of, random_feeder, with_flexible_units
from tests.network.test_regions import battery_behind


def units_of(seed):
    problem = static_problem(model_of(with_flexible_units(random_feeder(seed))))
    return unit_space(problem.flexibility, 16).programme


def by_scipy(programme):
    bounds = np.column_stack([programme.lower, programme.upper])
    return linprog(programme.cost, programme.matrix, programme.bound, bounds=bounds)


@pytest.mark.parametrize("seed", range(3))
def test_the_decomposition_finds_the_optimum_of_the_whole_lp_or_that_there_is_none(seed):
    rng = np.random.default_rng(seed)
    units = units_of(seed)
    count = len(units.cost)
    parts = Decomposition(
        corners=polygon_corners(units), own_rows=len(units.bound), group=np.arange(count // 2) % 2, gap=0.0
    )
    rows = rng.normal(size=(5, count))
    solver = DecomposedSolver(units, parts)
    solver.add_rows(rows, np.zeros(5))
    for room in (1.0, 0.0, -100.0, 0.1):
        whole = replace(units, cost=rng.normal(size=count)).with_rows(sp.csr_array(rows), np.full(5, room))
        solver.set_cost(whole.cost)
        solver.set_bounds(len(units.bound), np.full(5, room))
        found = solver.solve()
        truth = by_scipy(whole)
        assert (found is not None) == truth.success
        if found:
            assert whole.cost @ found.x == pytest.approx(truth.fun, abs=1e-5)
            assert (whole.matrix @ found.x <= whole.bound + 1e-7).all()


@pytest.mark.parametrize("method", ["linear", "certified"])
def test_an_empty_region_names_its_limit_by_feeder_too(method):
    mapped = map_region(battery_behind(3.0, 1.2), method, Settings(by_feeder=True))
    assert (mapped.status, mapped.detail) == ("empty", "loading limit of line 0")


@pytest.mark.slow
def test_certified_fills_the_hull_of_a_medium_voltage_grid_at_noon():
    noon = "2016-07-25T13:00"
    settings = {"grid": "simbench:1-MV-semiurb--2-sw", "time.start": noon, "costs.reactive_eur_per_mvarh": 10.0}
    problem = snapshot_of("rural-day", noon, None, settings).problem
    ours, reference = (map_region(problem, method, Settings()) for method in ("certified", "opf"))
    hulls = (mapped.points[hull_order(mapped.points)] for mapped in (ours, reference))
    assert ours.confirmed
    assert fill_and_error(*hulls)[0] >= 0.99
