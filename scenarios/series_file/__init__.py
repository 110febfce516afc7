"""Users' time series, read as they come. What a file leaves open is asked for, never guessed."""

from scenarios.series_file.reader import read_series
from scenarios.series_file.result import FileSeries
from scenarios.series_file.spec import SeriesFile

__all__ = ["FileSeries", "SeriesFile", "read_series"]
