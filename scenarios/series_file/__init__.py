"""Users' time series, read as they come. What a file leaves open is asked for, never guessed."""

from scenarios.series_file.frames import series_from_frame, wide_from_frame
from scenarios.series_file.reader import read_series
from scenarios.series_file.result import FileSeries
from scenarios.series_file.saved_frame import frame_as_parquet
from scenarios.series_file.spec import SeriesFile
from scenarios.series_file.steps import step_means
from scenarios.series_file.wide_reader import read_wide
from scenarios.series_file.wide_series import WideSeries
from scenarios.series_file.wide_units import without_unit

__all__ = [
    "FileSeries",
    "SeriesFile",
    "WideSeries",
    "frame_as_parquet",
    "read_series",
    "read_wide",
    "series_from_frame",
    "step_means",
    "wide_from_frame",
    "without_unit",
]
