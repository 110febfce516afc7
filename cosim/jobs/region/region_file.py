"""region.json."""

from dataclasses import asdict
from typing import Any

from cosim.jobs.region.job import RegionRun
from cosim.results.store import FORMAT
from cosim.results.summary import figure, versions
from network.arrays import Complexes
from network.caveats import grid_caveats, unit_caveats
from network.phases.grid import PhaseGrid
from network.phases.replay import POWER_COLUMNS
from network.powerflow.security import check_security
from network.regions.methods import RegionResult
from network.regions.shapes import fill_and_error, shape_of


def _vertices(run: RegionRun, mapped: RegionResult) -> list[dict[str, Any]]:
    if (outline := mapped.outline) is None:
        return []
    problem = run.snapshot.problem
    vertices = []
    grid = problem.grid
    units = grid.units.iloc[problem.positions]
    powers = problem.unit_powers(outline.dispatch)[:, problem.positions]
    for point, power, verdict, reached, limit in zip(
        outline.points, powers, mapped.verdicts, mapped.reached, outline.edge_limits(grid), strict=True
    ):
        setpoints = [
            {"element": element, "index": int(index), "p_mw": s.real, "q_mvar": s.imag}
            for element, index, s in zip(units.element, units["index"], power, strict=True)
        ]
        if isinstance(problem.grid, PhaseGrid):
            setpoints += _stand_in_setpoints(problem.grid, problem.positions, power, run.snapshot.unit_power)
        found = {"secure": verdict.secure, "ac_p_mw": figure(reached.real), "ac_q_mvar": figure(reached.imag)}
        vertices.append(
            {"p_mw": point.real, "q_mvar": point.imag, **found, "edge_limit": limit, "setpoints": setpoints}
        )
    return vertices


def _stand_in_setpoints(
    grid: PhaseGrid, moved: list[int], power: Complexes, unit_power: Complexes
) -> list[dict[str, Any]]:
    unit_power = unit_power.astype(complex)
    unit_power[moved] = power
    replay = grid.replay
    return [
        {"element": element, "index": int(index), **dict(zip(POWER_COLUMNS, values.tolist(), strict=True))}
        for element, index, values in zip(
            replay.elements, replay.indices, replay.stand_in_power(unit_power), strict=True
        )
    ]


def _figures(mapped: RegionResult, reference: RegionResult | None) -> dict[str, Any]:
    scored = reference and reference.outline and mapped.status in ("found", "empty")
    fill, error = fill_and_error(mapped.points, reference.points) if reference and scored else (None, None)
    return {
        "method": mapped.method,
        "status": mapped.status,
        "detail": mapped.detail,
        "area_mva2": shape_of(mapped.points).area if mapped.outline else None,
        "vertex_count": len(mapped.points),
        "secure_vertices": sum(verdict.secure for verdict in mapped.verdicts),
        "confirmed": mapped.confirmed,
        "miss_mva": mapped.miss_mva,
        "reached": mapped.status == "found" and bool(mapped.is_reached()),
        "fill": fill,
        "error": error,
        "seconds": mapped.seconds,
        "confirmation_seconds": mapped.confirmation_seconds,
    }


def describe(run: RegionRun) -> dict[str, Any]:
    reference = next((mapped for mapped in run.mapped if mapped.method == "opf"), None)
    main, *others = (_figures(mapped, reference) | {"vertices": _vertices(run, mapped)} for mapped in run.mapped)
    costs = zip(*run.costs, strict=True) if run.costs else ()
    grid = run.snapshot.problem.grid
    verdicts = [verdict for mapped in (*run.mapped, *run.interfaces.values()) for verdict in mapped.verdicts]
    violations = [violation for verdict in verdicts for violation in verdict.unit_violations]
    return {
        "format": FORMAT,
        "source": run.source,
        "time": run.snapshot.time.isoformat() if run.snapshot.time else None,
        "timezone": run.snapshot.timezone,
        "operating_point": _operating_point(run),
        **main,
        "other_methods": others,
        "interfaces": [
            {"bus": bus, **_figures(m, None), "vertices": _vertices(run, m)} for bus, m in run.interfaces.items()
        ],
        "risk": asdict(run.risk) if run.risk else None,
        "availability": {name: asdict(share) for name, share in run.availability.items()},
        "costs": [{"p_mw": at.real, "q_mvar": at.imag, "cost_eur_per_h": figure(cost)} for at, cost in costs],
        "caveats": [*grid_caveats(grid), *unit_caveats(grid.net, violations)],
        "assumptions": run.snapshot.assumptions,
        "versions": versions(),
    }


def _operating_point(run: RegionRun) -> dict[str, Any] | None:
    verdict = check_security(run.snapshot.problem.grid, run.snapshot.problem.injection)
    if not verdict.converged:
        return None
    return {"p_mw": verdict.interface_p_mw, "q_mvar": verdict.interface_q_mvar, "secure": verdict.secure}
