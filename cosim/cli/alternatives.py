"""The `cosim alternatives` command."""

from typing import Annotated

import typer
from typer import Option

from cosim.cli.options import (
    Force,
    NoReport,
    Out,
    Phases,
    Resume,
    Scenario,
    Settings,
    default_folder,
    overrides_of,
    telling_what_is_kept,
)


def alternatives(
    scenario: Scenario,
    only: Annotated[
        str | None, Option(metavar="A,B", help="Some of them, such as pro-rata,controls+market,mine.py:Rule.")
    ] = None,
    settings: Settings = None,
    phases: Phases = None,
    out: Out = None,
    force: Force = False,
    resume: Resume = False,
    no_report: NoReport = False,
    strict: Annotated[bool, Option("--strict", help="Exit 1 if no alternative keeps every step secure.")] = False,
) -> None:
    """Set the market beside doing nothing, the grid's controls, curtailment rules and new cables."""
    from cosim.cli.show import say, show_assumptions, show_caveats, show_folder, show_table
    from cosim.jobs.alternatives import narrative
    from cosim.jobs.alternatives.job import choosing, compare_alternatives
    from cosim.jobs.run import Output
    from scenarios.loading import load_scenario

    out = default_folder(out, scenario, "-alternatives")
    chosen = {} if only is None else choosing(only.split(","))
    loaded = load_scenario(scenario, overrides_of(settings, phases) | chosen)
    output = Output(folder=out, force=force, resume=resume, report=not no_report, progress=True, in_memory=False)
    with telling_what_is_kept():
        results = compare_alternatives(loaded, output)
    print(f"Alternatives for {loaded.name} on {loaded.grid_name}")
    show_assumptions(results.summary["assumptions"])
    print()
    header, *rows = narrative.table(results)
    names, _, units = zip(*(label.partition(", ") for label in header), strict=True)
    show_table([names, units, *rows])
    print()
    say(narrative.verdict(results))
    show_caveats(results.summary["caveats"])
    for note in narrative.notes(results):
        print()
        say(note)
    show_folder(out, not no_report)
    table = results.alternatives
    raise typer.Exit(int(strict and not (table.secure_steps == table.steps).any()))
