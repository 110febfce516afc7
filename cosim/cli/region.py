"""The `cosim region` command."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from cosim.cli.options import Force, NoReport, Out, Phases, Ratings, Settings, default_folder

METHODS = "certified, linear, opf, fme, gsk, minkowski, montecarlo"


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def region(
    source: Annotated[str, Argument(metavar="GRID", help="A grid with controllable units, or a scenario with --at.")],
    method: Annotated[str, Option(metavar="M,N", help=f"From {METHODS}. With opf, all are scored.")] = "certified",
    at: Annotated[str | None, Option(metavar="TIME", help="The local time, such as 2016-07-25T13:00.")] = None,
    timezone: Annotated[str | None, Option(metavar="ZONE", help="The zone of --at, for a grid.")] = None,
    tolerance: Annotated[float | None, Option(min=0, max=0.1, help="Of the outline, as a share of its extent.")] = None,
    sides: Annotated[int | None, Option(min=4, max=256, help="Of the polygons that stand for circles.")] = None,
    points: Annotated[int | None, Option(min=8, max=2000, help="For opf.")] = None,
    samples: Annotated[int | None, Option(min=1, max=10_000_000, help="For montecarlo.")] = None,
    seed: Annotated[int | None, Option(min=0, help="For montecarlo and --risk.")] = None,
    by_feeder: Annotated[bool | None, Option("--by-feeder/--whole", help="Default: whichever is faster.")] = None,
    risk: Annotated[float | None, Option(metavar="EPSILON", help="How often a PV unit may fall short.")] = None,
    risk_method: Annotated[str, Option(metavar="M", help="quantile or scenario.")] = "quantile",
    confidence: Annotated[float, Option(help="Of the scenario approach.")] = 0.99,
    pv_std: Annotated[float | None, Option(metavar="PERCENT", help="PV's error, relative to its forecast.")] = None,
    pv_distribution: Annotated[str | None, Option(metavar="LAW", help="normal, laplace, logistic, ...")] = None,
    pv_correlation: Annotated[float, Option(help="Between PV units; 1 is one sky for all.")] = 1.0,
    pv_history: Annotated[str | None, Option(metavar="FILE", help="Years of PV output, such as from PVGIS.")] = None,
    pv_column: Annotated[str | None, Option(metavar="C", help="The column of that file.")] = None,
    settings: Settings = None,
    phases: Phases = None,
    ratings: Ratings = None,
    out: Out = None,
    force: Force = False,
    no_report: NoReport = False,
    strict: Annotated[bool, Option("--strict", help="Exit 1 if there is no region, or it is not confirmed.")] = False,
) -> None:
    """Map the feasible operating region: the P-Q exchanges that a grid can hold at its interface."""
    from cosim.cli.show import say, show_assumptions, show_caveats, show_folder, show_table
    from cosim.jobs.region import narrative
    from cosim.jobs.region.options import find_region
    from cosim.report.text.units import Units
    from scenarios.loading import parse_overrides

    out = default_folder(out, Path(source.replace(":", "-")), "-region")
    history = _given(file=pv_history, column=pv_column) if pv_history else None
    errors = _given(std_percent=pv_std, distribution=pv_distribution, history=history)
    options = _given(tolerance=tolerance, sides=sides, points=points, samples=samples, seed=seed, by_feeder=by_feeder)
    results = find_region(
        source,
        methods=method.split(","),
        at=at,
        timezone=timezone,
        overrides=parse_overrides(settings or []),
        options=options
        | _given(risk=risk, risk_method=risk_method, confidence=confidence, phases=phases, ratings=ratings),
        pv_errors=errors | {"correlation": pv_correlation} if errors else None,
        out=out,
        force=force,
    )
    results.save(out, force=force, report=not no_report)
    content = results.summary
    for name, found in ((source, content), *((f"At bus {one['bus']}", one) for one in content["interfaces"])):
        if found["vertices"]:
            print(f"{name}: import {narrative.extent(found, Units.of(results.net))}")
    show_table(narrative.method_table(results))
    show_caveats(content["caveats"])
    for finding in narrative.findings(results):
        say(finding)
    show_assumptions(content["assumptions"])
    show_folder(out, not no_report)
    raise typer.Exit(int(strict and not content["confirmed"]))
