"""The section of wide tables, which give single elements their values over time."""

from collections.abc import Iterator

from pydantic import Field

from scenarios.schema.fields import DrawnPhase, Phase, Section, WideTable
from scenarios.series_file import SeriesFile


class PowerSeries(Section):
    """The powers over time, and the phases, of single loads, sgens or storage units."""

    p_mw: WideTable | None = Field(
        default=None,
        description=(
            "The active powers with pandapower's signs, in a column for each element that is headed by its index or "
            "name."
        ),
    )
    q_mvar: WideTable | None = Field(default=None, description="The reactive powers, in a table of the same form.")
    phase: DrawnPhase | None = Field(
        default=None,
        description=(
            "The phase of the elements that have a series, or of all elements of this kind if none has. With "
            "`random`, each draws one of the three."
        ),
    )
    phases: dict[str, Phase] = Field(
        default={},
        description='The phases of single elements, by index or name, as in `{ "3" = "a", "Miller" = "c" }`.',
    )


class GenSeries(Section):
    """The powers and voltage setpoints over time of single gens."""

    p_mw: WideTable | None = Field(
        default=None,
        description=(
            "The active powers, in a column for each gen that is headed by its index or name. A slack cannot have one."
        ),
    )
    vm_pu: WideTable | None = Field(default=None, description="The voltage setpoints, in a table of the same form.")


class ExtGridSeries(Section):
    """The voltage setpoints over time of the external grids."""

    vm_pu: WideTable | None = Field(
        default=None,
        description="The voltage setpoints, in a column for each external grid that is headed by its index or name.",
    )


class ElementSeries(Section):
    """Absolute values over time for single elements of the grid, which take precedence over their profiles."""

    load: PowerSeries | None = Field(default=None, description="The series of loads.")
    sgen: PowerSeries | None = Field(default=None, description="The series of static generators.")
    storage: PowerSeries | None = Field(default=None, description="The series of storage units.")
    gen: GenSeries | None = Field(default=None, description="The series of voltage-controlling generators.")
    ext_grid: ExtGridSeries | None = Field(default=None, description="The series of external grids.")

    def tables(self) -> Iterator[tuple[str, str, SeriesFile]]:
        """Each with pandapower's element and column."""
        for element, columns in self:
            yield from ((element, column, table) for column, table in columns or () if isinstance(table, SeriesFile))
