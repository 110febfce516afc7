"""Build a scenario's tap schedules."""

import numpy as np

from network.arrays import Floats
from network.errors import InputError
from network.model import GridModel
from network.taps import TapSchedule, tap_fault
from scenarios.schema import Scenario, Tap
from scenarios.series import Timeline


def build_taps(scenario: Scenario, grid: GridModel, timeline: Timeline) -> TapSchedule:
    positions: dict[int, Floats] = {}
    for k, spec in enumerate(scenario.taps):
        twice = f"trafo {spec.trafo} has a schedule already. Remove one." if spec.trafo in positions else None
        if fault := twice or tap_fault(grid, spec.trafo):
            raise InputError(f"taps.{k}.trafo: {fault}")
        try:
            positions[spec.trafo] = _positions(spec, grid, timeline)
        except InputError as error:
            raise InputError(f"taps.{k}.positions: {error}") from None
    return TapSchedule(grid, positions)


def _positions(spec: Tap, grid: GridModel, timeline: Timeline) -> Floats:
    values, row = timeline.factors(spec.positions), grid.net.trafo.loc[spec.trafo]
    wrong = (np.abs(values - values.round()) > 1e-6) | (values.round() < row.tap_min) | (values.round() > row.tap_max)
    for step in np.flatnonzero(wrong):
        raise InputError(
            f"the step at {timeline.edges[step].tz_convert(timeline.zone):%Y-%m-%d %H:%M} gets {values[step]:g}. Give "
            f"whole positions from {row.tap_min:g} to {row.tap_max:g}, which change only where a step starts."
        )
    return values.round()
