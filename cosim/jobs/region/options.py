"""The options of a region, as the command line and Python give them."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from cosim.jobs.region.job import map_snapshot, snapshot_of, with_pv_errors
from cosim.jobs.region.results import FILES, RegionResults
from cosim.results.folder import check_writable
from network.errors import InputError
from network.regions.chance import PvRisk
from network.regions.methods import find_method
from network.sources import GridSpec
from scenarios.inputs import Inputs
from scenarios.loading import ScenarioSpec, from_objects
from scenarios.options import checked_phases, checked_ratings
from scenarios.schema.errors import ErrorSpec
from scenarios.schema.fields import Section
from scenarios.schema.markets import Tso

RISK_KEYS = ("risk", "risk_method", "confidence")


class MethodSettings(Section):
    tolerance: Annotated[float, Field(ge=0, le=0.1)] | None = None
    sides: Annotated[int, Field(ge=4, le=256)] | None = None
    points: Annotated[int, Field(ge=8, le=2000)] | None = None
    samples: Annotated[int, Field(ge=1, le=10_000_000)] | None = None
    seed: Annotated[int, Field(ge=0)] | None = None
    by_feeder: bool | None = None


def find_region(
    source: GridSpec | ScenarioSpec,
    *,
    methods: Sequence[str],
    at: Any,
    timezone: Any,
    overrides: Mapping[str, Any],
    options: Mapping[str, Any],
    pv_errors: Mapping[str, Any] | None,
    out: Path | None,
    force: bool,
) -> RegionResults:
    """`options` holds the keys of `MethodSettings` and RISK_KEYS, and None for any that is not given."""
    given = {name: value for name, value in options.items() if value is not None}
    tso, _ = from_objects(Tso, {name: given.pop(name) for name in RISK_KEYS if name in given}, "options")
    phases = checked_phases(given.pop("phases")) if "phases" in given else None
    limits = checked_ratings(given.pop("ratings", None))
    settings, _ = from_objects(MethodSettings, given, "options")
    if pv_errors and tso.risk is None:
        raise InputError("PV errors change the region only at a risk level. Add --risk, such as --risk 0.05.")
    errors, held = (
        from_objects(ErrorSpec, {"correlation": 1.0, **pv_errors}, "--pv options") if pv_errors else (None, {})
    )
    if not methods:
        raise InputError("method: the list is empty. Name one, such as 'certified'.")
    methods = list(dict.fromkeys(str(name).strip().lower() for name in methods))
    for method in methods:
        find_method(method)
    snapshot = snapshot_of(source, at and str(at), timezone and str(timezone), overrides, methods, phases, limits)
    if out:
        check_writable(out, FILES, force)
    run = map_snapshot(
        with_pv_errors(snapshot, errors, Inputs(held=held)) if errors else snapshot,
        methods,
        settings.model_dump(exclude_none=True),
        None if tso.risk is None else PvRisk(tso.risk, tso.risk_method, tso.confidence),
    )
    return RegionResults.of_run(run)
