"""The `cosim sweep` command."""

import sys
from typing import Annotated

import typer
from typer import Option

from cosim.cli.options import NoReport, Out, Scenario, Settings, default_folder
from network.errors import InputError, require_extra


def sweep(
    scenario: Scenario,
    vary: Annotated[
        list[str] | None, Option(metavar="KEY=A,B", help="A key and its values. Several give every combination.")
    ] = None,
    seeds: Annotated[int, Option(min=1, metavar="N", help="Runs of each point, from the scenario's seed onward.")] = 1,
    settings: Settings = None,
    workers: Annotated[int | None, Option(min=1, metavar="N", help="Local processes. Default: one per core.")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler, as tcp://HOST:PORT.")] = None,
    serial: Annotated[bool, Option("--serial", help="Run in this process, without Dask.")] = False,
    out: Out = None,
    force: Annotated[bool, Option("--force", help="Start afresh, instead of skipping finished runs.")] = False,
    no_report: NoReport = False,
    strict: Annotated[bool, Option("--strict", help="Exit 1 if any run fails or has an insecure step.")] = False,
) -> None:
    """Run a scenario over parameters and seeds, up to 10,000 runs. Started again, it skips what is done."""
    if serial + (workers is not None) + (scheduler is not None) > 1:
        raise InputError("--workers, --scheduler and --serial each say where the runs go. Give only one.")
    if scheduler is not None and not scheduler.strip():
        raise InputError("--scheduler: the address is empty. Give it as tcp://HOST:PORT.")
    if not serial:
        require_extra("distributed", "sweep", "A sweep without --serial")

    from cosim.cli.show import say, show_caveats, show_folder, show_table
    from cosim.jobs.sweep import narrative
    from cosim.jobs.sweep.axes import parse_axes
    from cosim.jobs.sweep.driver import run_sweep
    from cosim.jobs.sweep.outline import Sweep
    from cosim.jobs.sweep.plan import plan_sweep
    from scenarios.loading import parse_overrides

    out = default_folder(out, scenario, "-sweep")
    plan = plan_sweep(scenario, parse_axes(vary or []), seeds, parse_overrides(settings or []), progress=True)
    try:
        results = run_sweep(
            plan,
            out,
            serial=serial,
            workers=workers,
            scheduler=scheduler,
            force=force,
            report=not no_report,
            progress=True,
        )
    except KeyboardInterrupt:
        advice = "Start it again without --force" if force else "Start it again"
        print(f"Interrupted. The finished runs are kept in {out}. {advice} to go on.", file=sys.stderr)
        raise typer.Exit(130) from None

    swept = Sweep.of(results)
    reused = results.summary["reused_runs"]
    print(f"{plan.name}, {narrative.extent(swept)}" + (f"; {reused} already done\n" if reused else "\n"))
    show_table(narrative.point_table(swept))
    say(narrative.interval_note(swept), "  ")
    show_caveats(swept.caveats)
    for finding in narrative.findings(swept):
        print()
        say(finding)
    for failure in narrative.failures(swept):
        say(failure, "  - ", "    ")
    show_folder(out, not no_report)
    nothing_ran = len(swept.failed) == len(swept.runs)
    raise typer.Exit(int(nothing_ran or (strict and bool(len(swept.failed) or swept.insecure_runs))))
