"""The section of wide tables, which give single elements their values over time."""

from collections.abc import Iterator

from scenarios.schema.fields import DrawnPhase, Phase, Section, WideTable
from scenarios.series_file import SeriesFile


class PowerSeries(Section):
    p_mw: WideTable | None = None
    q_mvar: WideTable | None = None
    phase: DrawnPhase | None = None
    phases: dict[str, Phase] = {}


class GenSeries(Section):
    p_mw: WideTable | None = None
    vm_pu: WideTable | None = None


class ExtGridSeries(Section):
    vm_pu: WideTable | None = None


class ElementSeries(Section):
    load: PowerSeries | None = None
    sgen: PowerSeries | None = None
    storage: PowerSeries | None = None
    gen: GenSeries | None = None
    ext_grid: ExtGridSeries | None = None

    def tables(self) -> Iterator[tuple[str, str, SeriesFile]]:
        """Each with pandapower's element and column."""
        for element, columns in self:
            yield from ((element, column, table) for column, table in columns or () if isinstance(table, SeriesFile))
