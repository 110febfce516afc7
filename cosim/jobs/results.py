"""The results that users hold: stored tables that can also show and save themselves."""

from pathlib import Path
from typing import ClassVar

from cosim.report.text.overview import Overview
from cosim.results.folder import publish
from cosim.results.store import ResultTables, write_inputs
from network.paths import user_path


class Results(ResultTables):
    """What a run, a comparison, an auction, a region, a sweep or a hosting study found.

    Every table of docs/results.md is an attribute, as a DataFrame. One that the job did not make is empty. A notebook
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

    def _write(self, folder: Path) -> None:
        write_inputs(folder, self.net, self._inputs)
        for name, table in self.tables.items():
            table.to_parquet(folder / f"{name}.parquet", index=False)

    def _write_report(self, folder: Path) -> None:
        from cosim.report.run import write_report  # matplotlib is slow to import

        write_report(self, folder)

    def _overview(self) -> Overview:
        return Overview.of_run(self)

    def _repr_html_(self) -> str:
        return self._overview().as_html({name: len(table) for name, table in self.tables.items()})

    def __repr__(self) -> str:
        summary = self.summary
        state = "" if summary["status"] == "complete" else f", and then {summary['status']}"
        return f"<Results of {summary['name']}: {summary['secure_steps']} of {summary['steps']} steps secure{state}>"
