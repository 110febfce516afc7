"""A page's figures as files of their own, each beside its data."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path

from cosim.report.charts.layout import Chart
from cosim.results.parts import write_whole
from network.errors import InputError, suggest

FORMATS = ("pdf", "svg", "png")
FOLDER = "figures"


def checked_formats(formats: str) -> list[str]:
    names = [name.strip().lower().removeprefix(".") for name in formats.split(",")]
    for name in names:
        if name not in FORMATS:
            raise InputError(f"--figures: there is no format '{name}'. {suggest(name, FORMATS)}")
    return names


def write_figures(charts: Mapping[str, Chart], folder: Path, formats: list[str], inches: float) -> None:
    from cosim.report.charts.printed import figure_of, save  # matplotlib is slow to import

    try:
        folder.mkdir(exist_ok=True)
        for name, chart in charts.items():
            chart.data().to_csv(folder / f"{name}.csv", index=False)
            figure = figure_of(chart, inches)
            for suffix in formats:
                write_whole(folder / f"{name}.{suffix}", partial(save, figure))
    except OSError as fault:
        raise InputError(f"{folder}: cannot write there ({fault.strerror}). Mend that and draw them again.") from fault
