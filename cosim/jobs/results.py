"""The results that users hold: stored tables that can also show and save themselves."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd

from cosim.report.text.overview import Overview
from cosim.results import breakdown
from cosim.results.congestion import find_congestions
from cosim.results.folder import publish
from cosim.results.store import ResultTables, write_inputs
from network.errors import InputError
from network.paths import user_path

if TYPE_CHECKING:
    from cosim.report.page import Page


class Results(ResultTables):
    """What a run, a comparison, an auction, a region, a sweep or a hosting study found.

    Every table of docs/reference/results.md is an attribute, as a DataFrame. One that the job did not make is empty. A notebook
    shows the summary.

    Attributes:
        summary: The headline figures and the settings, as in summary.json.
        net: The pandapower net as it was simulated, or None for a sweep.
        tables: The tables that the job made, by name.

    Example:
        >>> results = cosim.run("ieee33-day", overrides={"time.steps": 2})
        >>> results.summary["steps"], len(results.steps), results.messages.empty
        (2, 2, True)
    """

    _INDEX: ClassVar = "summary.json"

    def save(self, out: str | Path, *, force: bool = False, report: bool = True) -> None:
        """Write the results to the folder `out`, with report.html unless `report` is false.

        Raises:
            InputError: If the folder holds an earlier run and `force` is not set, or cannot be written.
        """
        publish(user_path(out), self._INDEX, self.summary, self._write, force)
        if report:  # after the tables, so that a fault in a figure cannot cost them
            self._write_report(user_path(out))

    def plot(self, name: str | None = None, *, width: float | None = None, start: str | None = None) -> Any:
        """The report's figures, drawn by matplotlib. A notebook shows them.

        Args:
            name: One figure, such as "voltage-and-loading". Its files under `cosim report --figures` have that name too.
            width: In inches, such as 3.5 for one column of a journal. The default is 10.
            start: For a run, the local time from which it is drawn, such as "2016-07-25T00:00". By default a run is
                drawn whole, and a long one in its hardest week.

        Returns:
            That `matplotlib.figure.Figure`; or without a name, a mapping of all figures by their names.

        Raises:
            InputError: If the results have no such figure.

        Example:
            >>> results = cosim.run("ieee33-day", overrides={"time.steps": 2})
            >>> list(results.plot())[:2]
            ['the-grid', 'voltage-and-loading']
            >>> results.plot("voltage-and-loading").savefig("voltage.pdf")
        """
        from cosim.report.charts.layout import checked_width
        from cosim.report.notebook import Figures  # matplotlib is slow to import

        figures = Figures(self._page_from(start).charts(), checked_width(width))
        return figures if name is None else figures.named(name)

    @property
    def congestions(self) -> pd.DataFrame:
        """A row for each congestion of a run or an auction: where, when, how far, for how long, its relief and its cost."""
        return find_congestions(self, breakdown.deliveries(self)).table if "bids" in self.tables else pd.DataFrame()

    @property
    def by_device(self) -> pd.DataFrame:
        """What each device of a run or an auction delivered, and who paid whom for it."""
        return breakdown.by_device(breakdown.deliveries(self)) if "bids" in self.tables else pd.DataFrame()

    @property
    def by_kind(self) -> pd.DataFrame:
        """The same as `by_device`, summed over each kind of device."""
        return breakdown.by_kind(breakdown.deliveries(self)) if "bids" in self.tables else pd.DataFrame()

    def _write(self, folder: Path) -> None:
        write_inputs(folder, self.net, self._inputs)
        for name, table in self.tables.items():
            table.to_parquet(folder / f"{name}.parquet", index=False)

    def _write_report(self, folder: Path) -> None:
        self._page().write(folder)

    def _page(self) -> "Page":
        from cosim.report.run import run_page  # a job without a report need not import it

        return run_page(self)

    def _page_from(self, start: str | None) -> "Page":
        if start is None:
            return self._page()
        if "bids" not in self.tables:
            raise InputError("start: only the results of a run have steps to choose from. Leave it out.")
        from cosim.report.run import run_page

        return run_page(self, start)

    def _overview(self) -> Overview:
        return Overview.of_run(self)

    def _repr_html_(self) -> str:
        return self._overview().as_html({name: len(table) for name, table in self.tables.items()})

    def __repr__(self) -> str:
        summary = self.summary
        state = "" if summary["status"] == "complete" else f", and then {summary['status']}"
        return f"<Results of {summary['name']}: {summary['secure_steps']} of {summary['steps']} steps secure{state}>"
