"""Arguments and options that several commands share."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from network.paths import user_path

Scenario = Annotated[str, Argument(metavar="SCENARIO", help="A built-in name (see `cosim list`) or a TOML file.")]
Grid = Annotated[
    str,
    Argument(
        metavar="GRID",
        help="A .json, .xlsx, .m or .mat file, or pandapower:NAME, simbench:CODE, matpower:CASE, ieee:34, ieee:123.",
    ),
]
Folder = Annotated[Path, Argument(metavar="DIR", help="The folder that a run wrote.")]
Out = Annotated[Path | None, Option("--out", metavar="DIR", help="Where to write. Default: a folder in results/.")]
Force = Annotated[bool, Option("--force", help="Replace an earlier run in that folder.")]
Resume = Annotated[bool, Option("--resume", help="Finish the run in that folder.")]
NoReport = Annotated[bool, Option("--no-report", help="Do not draw report.html.")]
Strict = Annotated[bool, Option("--strict", help="Exit 1 if any step is insecure.")]
Phases = Annotated[
    str | None, Option("--phases", metavar="N", help="3 to judge each phase, 1 to take them as equal, or auto.")
]
Ratings = Annotated[str | None, Option("--ratings", metavar="KIND", help="What a rating bounds: current or mva.")]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change a key of the scenario, such as market.model=lp."),
]


def overrides_of(settings: list[str] | None, phases: str | None) -> dict[str, Any]:
    from scenarios.loading import parse_overrides

    return parse_overrides(settings or []) | ({"power_flow.phases": phases} if phases else {})


def default_folder(out: Path | None, name: str | Path, suffix: str = "") -> Path:
    return user_path(out) if out else Path("results") / (Path(name).stem + suffix)


@contextmanager
def telling_what_is_kept() -> Iterator[None]:
    """Typer ends silently on Ctrl-C."""
    try:
        yield
    except KeyboardInterrupt as stop:
        print("Interrupted.", *getattr(stop, "__notes__", ()), file=sys.stderr)
        raise
