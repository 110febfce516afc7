"""A series file as a scenario names it."""

from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

from scenarios.series_file.zone_names import read_zone

Fill = Literal["linear", "previous", "zero"]


class SeriesFile(BaseModel):
    """Only `file` is needed. The other keys settle what the file leaves open; docs/reference/series.md describes them."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True)

    file: str = Field(min_length=1)
    column: str | None = None
    timezone: str | None = None
    time_column: str | None = None
    day_first: bool | None = None
    stamps: Literal["start", "end"] | None = None
    interval_minutes: int | None = Field(default=None, ge=1, le=1440)
    unit: str | None = None
    cumulative: bool | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | None = None
    where: dict[str, str | int | list[str | int]] | None = None
    fill: Fill | None = None
    scale: float | None = Field(default=None, allow_inf_nan=False)

    def path(self, folder: Path) -> Path:
        return folder / (Path(self.file).expanduser() if self.file.startswith("~/") else self.file)

    @field_validator("where", mode="before")
    @classmethod
    def _check_filters(cls, filters: object) -> object:
        """One message, where pydantic would give one for each type that is allowed."""
        for name, wanted in filters.items() if isinstance(filters, dict) else ():
            values = wanted if isinstance(wanted, list) else [wanted]
            if not values or any(type(value) not in (str, int) for value in values):
                raise ValueError(f'give \'{name}\' a value in quotes, or a list of them, as in ["day", "night"]')
        return filters

    @field_validator("timezone")
    @classmethod
    def _know_zone(cls, name: str | None) -> str | None:
        return None if name is None else read_zone(name)

    @field_validator("encoding")
    @classmethod
    def _know_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode("utf-8" if name is None else name)
        except (LookupError, ValueError):
            raise ValueError(f"'{name}' is no encoding. Give one such as cp1252, cp1250 or utf-16") from None
        return name


def setting(key: str, value: str) -> str:
    """An option as a scenario and as the command line spell it, for messages that serve both."""
    return f'{key} = "{value}" (--{key.replace("_", "-")})'
