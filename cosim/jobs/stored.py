"""Opening the folder of any job."""

from pathlib import Path

from cosim.jobs.hosting.results import HostingResults
from cosim.jobs.results import Results
from cosim.results.store import open_results


def open_folder(folder: Path) -> Results:
    """A table is read when it is first wanted."""
    stored = open_results(folder)
    return (HostingResults if stored.summary["job"] == "hosting" else Results)._of(stored)
