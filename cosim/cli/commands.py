"""The commands. Each imports what it needs when it is called, so that `--help` is quick."""

import gc
import json
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import cosim
from cosim.cli.alternatives import alternatives
from cosim.cli.hosting import hosting
from cosim.cli.options import (
    Folder,
    Force,
    Grid,
    NoReport,
    Out,
    Phases,
    Ratings,
    Resume,
    Scenario,
    Settings,
    Strict,
    default_folder,
    overrides_of,
    telling_what_is_kept,
)
from cosim.cli.region import region
from cosim.cli.series import series
from cosim.cli.sweep import sweep
from network.errors import InputError
from network.paths import user_path

app = typer.Typer(
    help="Co-simulate flexibility markets on AC grids. Nothing is called secure unless pandapower says so.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


@app.command()
def run(
    scenario: Scenario,
    settings: Settings = None,
    phases: Phases = None,
    out: Out = None,
    force: Force = False,
    resume: Resume = False,
    no_report: NoReport = False,
    strict: Strict = False,
) -> None:
    """Co-simulate a scenario, and check every step by AC power flow."""
    gc.disable()  # the libraries make a million objects as they load, and no garbage
    from cosim.cli.show import show_results
    from cosim.jobs.run import Output, run_scenario
    from scenarios.loading import load_scenario

    gc.freeze()  # or Python spends a second on the libraries' objects as it exits. Users' objects come later
    gc.enable()
    out = default_folder(out, scenario)
    loaded = load_scenario(scenario, overrides_of(settings, phases))
    output = Output(folder=out, force=force, resume=resume, report=not no_report, progress=True, in_memory=False)
    with telling_what_is_kept():
        results = run_scenario(loaded, output)
    show_results(results, out, not no_report)
    raise typer.Exit(int(strict and not _all_secure(results.steps)))


@app.command()
def compare(
    scenario: Scenario,
    models: Annotated[
        str, Option(metavar="A,B", help="From lp, socp, ac, acopf and your own, as file.py:Class.")
    ] = "lp,socp,ac",
    settings: Settings = None,
    phases: Phases = None,
    out: Out = None,
    force: Force = False,
    resume: Resume = False,
    no_report: NoReport = False,
    strict: Strict = False,
) -> None:
    """Clear the same day under several models, and set their errors side by side."""
    from cosim.cli.show import show_results
    from cosim.jobs.run import Output, run_scenario
    from scenarios.loading import load_scenario

    out = default_folder(out, scenario, "-compare")
    compared = {"market.compare": [name.strip() for name in models.split(",")]}
    loaded = load_scenario(scenario, overrides_of(settings, phases) | compared)
    output = Output(folder=out, force=force, resume=resume, report=not no_report, progress=True, in_memory=False)
    with telling_what_is_kept():
        results = run_scenario(loaded, output)
    show_results(results, out, not no_report)
    raise typer.Exit(int(strict and not (_all_secure(results.steps) and _all_secure(results.model_steps))))


@app.command()
def clear(
    grid: Grid,
    bids: Annotated[
        Path, Argument(metavar="BIDS.csv", help="Columns: bid,bus,direction,quantity_mw,price_eur_per_mwh.")
    ],
    model: Annotated[str, Option(metavar="M", help="ac, lp, socp, acopf or file.py:Class.")] = "ac",
    pricing: Annotated[str, Option(metavar="RULE", help="nodal, pay-as-bid or file.py:Class.")] = "nodal",
    interface: Annotated[str, Option(metavar="KIND", help="free, or fixed at its schedule.")] = "free",
    interface_price: Annotated[float, Option(metavar="EUR/MWH", help="The price of a change in import.")] = 0.0,
    coordination: Annotated[
        str, Option(metavar="SCHEME", help="Of a TSO and DSOs: common, aggregated, sequential, separate or blind.")
    ] = "common",
    taps: Annotated[str, Option(metavar="KIND", help="fixed, local or optimised.")] = "fixed",
    n_1: Annotated[bool, Option("--n-1", help="Stay secure after the loss of any line or transformer.")] = False,
    emergency_loading: Annotated[
        float | None, Option(metavar="PERCENT", help="The limit after an outage; implies --n-1.")
    ] = None,
    phases: Phases = None,
    ratings: Ratings = None,
    out: Out = None,
    force: Force = False,
    no_report: NoReport = False,
    strict: Strict = False,
) -> None:
    """Clear one auction of one hour from a grid and a bid file."""
    from cosim.cli.show import show_results

    out = default_folder(out, bids, f"-{model.rpartition(':')[2].lower()}")
    results = cosim.clear(
        grid,
        bids,
        model=model,
        pricing=pricing,
        interface=interface,
        interface_price_eur_per_mwh=interface_price,
        taps=taps,
        coordination=coordination,
        phases=phases or "auto",
        ratings=ratings,
        security=n_1 if emergency_loading is None else {"emergency_loading_percent": emergency_loading},
        out=out,
        force=force,
        report=not no_report,
    )
    show_results(results, out, not no_report)
    raise typer.Exit(int(strict and not _all_secure(results.steps)))


@app.command()
def dispatch(
    grid: Grid,
    ratings: Ratings = None,
    out: Out = None,
    force: Force = False,
    no_report: NoReport = False,
    strict: Strict = False,
) -> None:
    """Find the least-cost AC dispatch of a grid's own generators, with nodal prices."""
    from cosim.cli.show import show_results

    out = default_folder(out, grid.replace(":", "-"), "-dispatch")
    results = cosim.dispatch(grid, ratings=ratings, out=out, force=force, report=not no_report)
    show_results(results, out, not no_report)
    raise typer.Exit(int(strict and not (_all_secure(results.steps) and not results.steps.shortfall.any())))


@app.command()
def study(
    name: Annotated[str, Argument(metavar="NAME", help="sanjab, patig, liu, he, quijano or gaming.")],
    quick: Annotated[bool, Option("--quick", help="Fewer samples.")] = False,
    out: Out = None,
    force: Force = False,
    no_report: NoReport = False,
) -> None:
    """Repeat a paper's experiments, and set its claims beside our results."""
    from cosim.cli.show import show_claims
    from cosim.studies import run_study

    name = name.lower()
    out = default_folder(out, f"study-{name}")
    show_claims(run_study(name, quick, out, force, not no_report), out, not no_report)


@app.command()
def verify(folder: Folder, strict: Strict = False) -> None:
    """Replay stored results in plain pandapower. Exit 1 if they do not agree."""
    from cosim.cli.show import show_replay

    results = cosim.load(folder)
    replay = cosim.verify(results, progress=True)
    show_replay(replay, results.summary)
    raise typer.Exit(int(not replay.agrees.all() or (strict and not _all_secure(replay))))


@app.command()
def report(
    folder: Folder,
    figures: Annotated[
        str | None, Option(metavar="FORMAT", help="pdf, svg or png: write each figure and its data into figures/.")
    ] = None,
    width: Annotated[float | None, Option(metavar="INCHES", help="Of those figures; 10 by default.")] = None,
    start: Annotated[
        str | None, Option(metavar="TIME", help="Show a run in detail from this local time, such as 2016-07-25T00:00.")
    ] = None,
) -> None:
    """Draw report.html again from any job's stored results, and its figures for print."""
    from cosim.report.charts.layout import checked_width
    from cosim.report.figure_files import FOLDER, checked_formats, write_figures
    from cosim.studies.results import open_job_or_study

    formats = checked_formats(figures) if figures is not None else []
    inches = checked_width(width)
    if width and not formats:
        raise InputError("--width is for printed figures. Add --figures pdf, or leave it out.")
    folder = user_path(folder)
    page = open_job_or_study(folder)._page_from(start)
    print(f"Wrote {page.write(folder)}")
    if formats:
        write_figures(charts := page.charts(), folder / FOLDER, formats, inches)
        print(f"Wrote into {folder / FOLDER}, each with its data as CSV: {', '.join(charts) or 'no figure'}")


@app.command()
def grid(
    grid: Grid,
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
    phases: Phases = None,
    ratings: Ratings = None,
) -> None:
    """Show how a grid was read, and its power flow as stored."""
    from cosim.cli.show import show_facts

    facts = cosim.grid(grid, phases=phases or "auto", ratings=ratings)
    if as_json:
        print(json.dumps(facts, indent=2))
    else:
        show_facts(facts)


app.command()(alternatives)
app.command()(region)
app.command()(hosting)
app.command()(sweep)
app.command()(series)


@app.command()
def serve(
    role: Annotated[
        str, Argument(metavar="ROLE", help="profile, device, aggregator, link, tso, dso, grid, or dso:ZONE.")
    ],
    port: Annotated[int, Option(min=1, max=65535)],
    host: Annotated[str, Option(help="Anyone who can reach it can drive the simulator.")] = "127.0.0.1",
    allow_code: Annotated[bool, Option("--allow-code", help="Run the plug-ins that the scenario brings.")] = False,
) -> None:
    """Play one simulator for a run that connects to this process."""
    from cosim.simulation.simulators import remote
    from cosim.simulation.simulators.registry import as_role
    from scenarios.loading import validated
    from scenarios.schema.world import Processes

    [role] = validated(Processes, {"separate": [role]}, "ROLE").separate
    try:
        remote.serve(
            as_role(role),
            host,
            port,
            allow_code,
            lambda: print(f"Waiting on {host}:{port} to play the {role}.", flush=True),
        )
    except OSError as fault:
        raise InputError(f"{host}:{port}: cannot listen there ({fault.strerror}). Choose another --port.") from fault


@app.command("list")
def list_scenarios() -> None:
    """List the built-in scenarios."""
    from scenarios.loading import built_in_names, load_scenario

    for name in built_in_names():
        print(f"{name:<18}{load_scenario(name).scenario.description}")


@app.command()
def init(file: Annotated[Path, Argument(metavar="FILE")] = Path("scenario.toml")) -> None:
    """Write a commented scenario to edit."""
    from scenarios.loading import TEMPLATE

    file = user_path(file)
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with file.open("xb") as new:
            new.write(TEMPLATE.read_bytes())
    except OSError as fault:
        raise InputError(f"{file}: cannot write it ({fault.strerror}). Name another file: cosim init FILE.") from fault
    print(f"Wrote {file}. Edit it, then: cosim run {file}")


@app.command()
def check(scenario: Scenario, settings: Settings = None, phases: Phases = None) -> None:
    """Validate a scenario without running it."""
    from cosim.cli.show import show_case
    from scenarios.build.case import build_case
    from scenarios.loading import load_scenario

    loaded = load_scenario(scenario, overrides_of(settings, phases))
    show_case(build_case(loaded), loaded.label)


def _all_secure(steps: Any) -> bool:
    """After each outage too, if any were asked for."""
    return bool(steps.filter(["secure", "n_1_secure"]).all(axis=None))
