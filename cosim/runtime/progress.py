"""A progress bar on standard error, drawn only for a terminal or a notebook."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    ProgressColumn,
    SpinnerColumn,
    TextColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)


@contextmanager
def status_line(wanted: bool) -> Iterator[Callable[[str], None]]:
    """For work whose length is not known."""
    with _display(wanted, SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)) as line:
        task = line.add_task("")
        yield lambda text: line.update(task, description=text)


def _display(wanted: bool, *columns: ProgressColumn) -> Progress:
    console = Console(stderr=True)
    shown = wanted and (console.is_terminal or console.is_jupyter)
    return Progress(*columns, console=console, transient=True, disable=not shown)


@contextmanager
def progress_bar(label: str, total: int, wanted: bool) -> Iterator[Callable[[], None]]:
    columns = TextColumn(label, markup=False), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    with _display(wanted, *columns) as bar:
        task = bar.add_task(label, total=total)
        yield lambda: bar.advance(task)
