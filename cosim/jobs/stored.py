"""Opening the folder of any job."""

from pathlib import Path

from cosim.jobs.alternatives.results import AlternativesResults
from cosim.jobs.hosting.results import HostingResults
from cosim.jobs.region.results import RegionResults
from cosim.jobs.results import Results
from cosim.jobs.sweep.results import SweepResults
from cosim.results.store import open_results


def open_folder(folder: Path) -> Results:
    """A run's table is read when it is first wanted."""
    if not (folder / Results._INDEX).exists():
        for kind in (RegionResults, SweepResults, AlternativesResults):
            if (folder / kind._INDEX).exists():
                return kind.open(folder)
    stored = open_results(folder)
    return (HostingResults if stored.summary["job"] == "hosting" else Results)._of(stored)
