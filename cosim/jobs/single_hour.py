"""The results of a job that clears one hour, without a co-simulation."""

from dataclasses import asdict
from typing import Any

import pandas as pd

from agents.operator import MarketRules
from cosim.results.recorder import Recorder
from cosim.results.rows import StepRecord
from cosim.results.summary import phase_facts, run_caveats, summarise
from network.model import GridModel
from scenarios.series import Timeline

NO_DATE = pd.Timestamp("1970-01-01", tz="UTC")  # every table has `time`, but this hour has none
HOUR = Timeline(start=NO_DATE, steps=1, step_minutes=60, timezone="UTC")


def record_hour(
    grid: GridModel, rules: MarketRules, record: StepRecord, **about: Any
) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    """The summary and the tables. `about` is what the job itself adds to the summary."""
    recorder = Recorder(grid, rules, HOUR.edges)
    recorder.add(record)
    tables = recorder.tables()
    summary = summarise(
        tables["steps"],
        **about,
        grid=grid.name,
        seed=0,
        model=rules.model,
        model_traits=asdict(rules.traits),
        pricing=rules.pricing,
        timezone=HOUR.timezone,
        step_minutes=HOUR.step_minutes,
        **phase_facts(grid),
        caveats=run_caveats(grid, tables),
        clearing_seconds=recorder.clearing_seconds[rules.model],
    )
    return summary, tables
