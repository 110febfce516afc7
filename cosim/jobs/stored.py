"""Opening the folder of any job."""

from pathlib import Path

from cosim.jobs.alternatives.results import AlternativesResults
from cosim.jobs.hosting.map.results import MAP_JOB, HostingMapResults
from cosim.jobs.hosting.results import HostingResults
from cosim.jobs.region.results import RegionResults
from cosim.jobs.results import Results
from cosim.jobs.sweep.results import SweepResults
from cosim.results.store import open_results

_BY_JOB: dict[str, type[Results]] = {"hosting": HostingResults, MAP_JOB: HostingMapResults}


def open_folder(folder: Path) -> Results:
    """A run's table is read when it is first wanted."""
    if not (folder / Results._INDEX).exists():
        for kind in (RegionResults, SweepResults, AlternativesResults):
            if (folder / kind._INDEX).exists():
                return kind.open(folder)
    stored = open_results(folder)
    return _BY_JOB.get(stored.summary["job"], Results)._of(stored)
