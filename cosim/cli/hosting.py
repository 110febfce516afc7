"""`cosim hosting`."""

from typing import Annotated

import typer
from typer import Option

import cosim
from cosim.cli.options import Force, NoReport, Out, Scenario, Settings, default_folder, telling_what_is_kept


def hosting(
    scenario: Scenario,
    settings: Settings = None,
    as_map: Annotated[bool, Option("--map", help="Find what each bus takes alone, in the scenario's steps.")] = False,
    quick: Annotated[bool, Option("--quick", help="Fewer periods, scenarios and points, and wider gaps.")] = False,
    workers: Annotated[int | None, Option(min=1, metavar="N", help="Solve the subproblems on N Dask workers.")] = None,
    out: Out = None,
    force: Force = False,
    no_report: NoReport = False,
    strict: Annotated[
        bool, Option("--strict", help="Exit 1 if pandapower does not confirm every point or bus.")
    ] = False,
) -> None:
    """Weigh the hosting capacity for new generators against energy use, and confirm it by AC power flow."""
    from cosim.cli import show
    from cosim.jobs.hosting import narrative
    from scenarios.loading import parse_overrides

    out = default_folder(out, scenario, "-map" if as_map else "-front")
    overrides = parse_overrides(settings or [])
    if as_map:
        if quick or workers:
            raise cosim.InputError("--quick and --workers are for the front. Leave them out with --map.")
        results = cosim.hosting_map(
            scenario, overrides=overrides, out=out, force=force, report=not no_report, progress=True
        )
        show.show_overview(results._overview(), results.summary["assumptions"])
        show.show_folder(out, not no_report)
        raise typer.Exit(int(strict and not results.hosting_map.confirmed.all()))
    with telling_what_is_kept():
        results = cosim.hosting(
            scenario,
            overrides=overrides,
            quick=quick,
            workers=workers,
            out=out,
            force=force,
            report=not no_report,
            progress=True,
        )
    print(f"{results.summary['name']} on {narrative.subtitle(results)}")
    show.show_assumptions(results.summary["assumptions"])
    print()
    table = narrative.front_table(results, in_brief=True)
    show.show_table([[name, *figures] for name, _, *figures in table])
    print("\n  Stopped by:", *(f"  {name:<13}{limit}" for name, limit, *_ in table[2:]), sep="\n")
    print()
    show.show_answers(narrative.answers(results), results.summary["caveats"], narrative.notes(results))
    show.show_folder(out, not no_report)
    print(f"A market day with the greatest plan: cosim run {out / 'plan'}-{results.summary['stored_point']}.toml")
    raise typer.Exit(
        int(strict and len(narrative.plans(results, "confirmed")) < len(narrative.plans(results, "linear")))
    )
