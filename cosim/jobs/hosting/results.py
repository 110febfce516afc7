"""The results of a hosting study."""

from cosim.jobs.hosting import narrative
from cosim.jobs.hosting.report import hosting_page
from cosim.jobs.results import Results
from cosim.report.page import Page
from cosim.report.text.overview import Overview


class HostingResults(Results):
    def _page(self) -> Page:
        return hosting_page(self)

    def _overview(self) -> Overview:
        return Overview(
            title=f"{self.summary['name']} on {narrative.subtitle(self)}",
            answers=narrative.answers(self),
            caveats=self.summary.get("caveats", ()),
            findings=narrative.notes(self),
            table=narrative.front_table(self),
        )

    def __repr__(self) -> str:
        return f"<Hosting front of {self.summary['name']}: {len(self.front)} plans>"
