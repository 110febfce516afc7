"""Time the region methods against IPOPT at the same number of vertices, and by feeder against the whole grid.

Usage: python benchmarks/regions.py [GRID]     (by default the 33-bus feeder of `cosim study patig`)
       python benchmarks/regions.py --fill     (how much of IPOPT's region `certified` covers on SimBench's MV grids)
"""

import sys
from dataclasses import replace

from cosim.jobs.region.job import snapshot_of
from cosim.studies.patig.feeder import problem_for
from network.regions.linear import Settings
from network.regions.methods import RegionResult, map_region
from network.regions.problem import RegionProblem
from network.regions.shapes import fill_and_error, hull_order

MV_GRIDS = ("1-MV-rural--2-sw", "1-MV-semiurb--2-sw")
NOON = "2016-07-25T13:00"  # in summer time
REFERENCE_POINTS = 360


def at_noon(grid: str) -> RegionProblem:
    settings = {"grid": f"simbench:{grid}", "time.start": NOON, "costs.reactive_eur_per_mvarh": 10.0}
    return snapshot_of("rural-day", NOON, None, settings).problem


def best_of_three(problem: RegionProblem, method: str, settings: Settings) -> RegionResult:
    return min((map_region(problem, method, settings, True) for _ in range(3)), key=lambda mapped: mapped.seconds)


def print_fills() -> None:
    for grid in MV_GRIDS:
        problem = at_noon(grid)
        active = replace(problem, low=problem.low.real + 0j, high=problem.high.real + 0j)
        for name, one in (("P and Q", problem), ("P only", active)):
            ours = map_region(one, "certified", Settings()).points
            ipopt = map_region(one, "opf", Settings(points=REFERENCE_POINTS)).points
            hull = ipopt[hull_order(ipopt)]
            print(
                f"{grid}, {len(one.units)} units, {name}: hull fills hull {fill_and_error(ours[hull_order(ours)], hull)[0]:.3f}, "
                f"outside the hull {fill_and_error(ours, hull)[1]:.4f}, fill {fill_and_error(ours, ipopt)[0]:.3f}"
            )


def print_times() -> None:
    problem = snapshot_of(sys.argv[1], None, None, {}).problem if sys.argv[1:] else problem_for("main")
    for method in ("linear", "certified"):
        ours = best_of_three(problem, method, Settings())
        ipopt = best_of_three(problem, "opf", Settings(points=len(ours.points)))
        print(
            f"{method}: {len(ours.points)} vertices in {1000 * ours.seconds:.0f} ms, and {1000 * ours.confirmation_seconds:.0f} "
            f"ms to confirm them; opf: {len(ipopt.points)} in {1000 * ipopt.seconds:.0f} ms, "
            f"{ipopt.seconds / ours.seconds:.1f} times as long"
        )
    for grid in MV_GRIDS:
        problem = at_noon(grid)
        whole, parts = (best_of_three(problem, "linear", Settings(by_feeder=choice)) for choice in (False, True))
        print(
            f"{grid}, {len(problem.units)} units: whole {whole.seconds:.2f} s, by feeder {parts.seconds:.2f} s "
            f"with a fill of {fill_and_error(parts.points, whole.points)[0]:.3f}"
        )


if __name__ == "__main__":
    if sys.argv[1:] == ["--fill"]:
        print_fills()
    else:
        print_times()
