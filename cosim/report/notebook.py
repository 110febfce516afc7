"""A page's figures in a notebook."""

import base64
import html
from collections.abc import Iterator, Mapping

from cosim.report.charts.layout import Chart
from cosim.report.charts.printed import PrintedFigure, figure_of
from network.errors import InputError, suggest


class Figures(Mapping[str, PrintedFigure]):
    """matplotlib's figures by name. Each is drawn when it is first wanted."""

    def __init__(self, charts: Mapping[str, Chart], inches: float) -> None:
        self._inches = inches
        self._charts = charts
        self._drawn: dict[str, PrintedFigure] = {}

    def named(self, name: str) -> PrintedFigure:
        if name not in self._charts:
            raise InputError(f"these results have no figure '{name}'. {suggest(name, list(self))}")
        return self[name]

    def __getitem__(self, name: str) -> PrintedFigure:
        if name not in self._drawn:
            self._drawn[name] = figure_of(self._charts[name], self._inches)
        return self._drawn[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._charts)

    def __len__(self) -> int:
        return len(self._charts)

    def __repr__(self) -> str:
        return f"<Figures: {', '.join(self)}>"

    def _repr_html_(self) -> str:
        return "".join(
            f'<p><code>{html.escape(name)}</code></p><img alt="{html.escape(name)}" '
            f'src="data:image/png;base64,{base64.b64encode(figure._repr_png_()).decode()}">'
            for name, figure in self.items()
        )
