"""The results of a hosting map."""

from cosim.jobs.hosting.map import narrative
from cosim.jobs.hosting.map.report import map_page
from cosim.jobs.results import Results
from cosim.report.page import Page
from cosim.report.text.overview import Overview

MAP_JOB = "hosting-map"


class HostingMapResults(Results):
    def _page(self) -> Page:
        return map_page(self)

    def _overview(self) -> Overview:
        return Overview(
            title=f"{self.summary['name']} on {narrative.subtitle(self)}",
            answers=narrative.answers(self),
            caveats=self.summary["caveats"],
            findings=narrative.notes(self),
        )

    def __repr__(self) -> str:
        return f"<Hosting map of {self.summary['name']}: {len(self.hosting_map)} buses>"
