"""Run a scenario under each alternative, and set them side by side."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.jobs.alternatives.figures import HOURS_PER_YEAR, AgainstNothing, operating_points, with_investments
from cosim.jobs.alternatives.results import FILES, AlternativesResults
from cosim.jobs.results import Results
from cosim.jobs.run import Output, run_scenario
from cosim.report.text.notes import trade_notes
from cosim.report.text.wording import excess_in_words
from cosim.results.folder import check_writable, publish
from cosim.results.schema import COLUMNS, empty_table
from cosim.results.store import ALTERNATIVES_INDEX, FORMAT, write_inputs
from cosim.results.summary import versions
from cosim.results.traits import traits_of
from cosim.runtime.progress import progress_bar
from network.errors import InputError
from network.reinforcement import Branch, EquipmentPrices, annuity_factor, plan_reinforcement
from scenarios.build.alternatives import Alternative, Alternatives, reinforced
from scenarios.build.case import build_case
from scenarios.input_files import SCENARIO_FILE, input_files
from scenarios.loading import LoadedScenario
from scenarios.plugins.resolver import name_of

MOST_PLANNING_ROUNDS = 4  # controls and forecast errors answer a reinforcement, so its first plan may fall short


def choosing(only: Sequence[str | type]) -> dict[str, Any]:
    """The overrides that choose these alternatives. A class, or a reference to one, becomes a rule under its name."""
    names = []
    rules: list[str | type] = []
    for item in only:
        if not isinstance(item, str | type):
            raise InputError(f"only: got {item!r:.60}. Give names such as 'pro-rata', or ClearingModel classes.")
        parts = [item] if isinstance(item, type) else [part.strip() for part in item.split("+")]
        rules += [part for part in parts if isinstance(part, type) or ":" in part]
        names.append("+".join(part.__name__ if isinstance(part, type) else name_of(part) for part in parts))
    return {"alternatives.compared": names} | ({"alternatives.rules": list(dict.fromkeys(rules))} if rules else {})


def compare_alternatives(loaded: LoadedScenario, output: Output) -> AlternativesResults:
    if output.resume and output.folder is None:
        raise InputError("resume: name the folder of the comparison, with out=.")
    alternatives = Alternatives(loaded)
    files = input_files(loaded)
    if folder := output.folder:
        goes_on = output.resume and (folder / ALTERNATIVES_INDEX).exists()
        check_writable(folder, [*FILES, *files], output.force or goes_on)
        if not goes_on:  # the earlier tables go now, so that they cannot pass for these if the work is interrupted
            unfinished = {"format": FORMAT, "status": "unfinished"}
            publish(
                folder, ALTERNATIVES_INDEX, unfinished, lambda scratch: write_inputs(scratch, None, files), force=True
            )
    comparison = _Comparison(alternatives, output)
    with progress_bar("Running alternatives", len(alternatives.compared), output.progress) as advance:
        for alternative in alternatives.compared:
            comparison.add(alternative)
            advance()
    results = comparison.results(loaded, files)
    if folder:
        results._save_without_runs(folder, force=True, report=output.report)
    return results


class _Comparison:
    def __init__(self, alternatives: Alternatives, output: Output) -> None:
        self._alternatives = alternatives
        self._output = replace(output, report=False, progress=False)
        self._grid = alternatives.case.area.grid
        stated = {field.name: getattr(alternatives.spec, field.name) for field in fields(EquipmentPrices)}
        self._prices_eur = EquipmentPrices(**stated).by_branch(self._grid)
        self._runs: dict[str, Results] = {}
        self._first: dict[str, str] = {}  # by scenario: the first alternative that had it
        self._same_as: dict[str, str] = {}
        self._added: dict[str, Counter[Branch]] = {}

    def add(self, alternative: Alternative) -> None:
        name = alternative.name
        added, planned = self._reinforce(alternative.loaded) if alternative.reinforces else (Counter[Branch](), None)
        loaded = reinforced(alternative.loaded, added)
        self._added[name] = added
        first = self._same_as[name] = self._first.setdefault(repr(loaded.scenario), name)
        folder = self._output.folder and self._output.folder / "runs" / _folder_name(name)
        if first != name:
            self._runs[name] = self._runs[first]
        elif planned:
            self._runs[name] = planned
            if folder:
                planned.save(folder, force=self._output.force or self._output.resume, report=False)
        else:
            self._runs[name] = self._run(loaded, folder)

    def _run(self, loaded: LoadedScenario, folder: Path | None) -> Results:
        try:
            return run_scenario(loaded, replace(self._output, folder=folder))
        except InputError as fault:
            if folder:  # the scenario to resume with is the comparison's
                fault.args = (str(fault).replace(str(folder / SCENARIO_FILE), str(folder.parents[1] / SCENARIO_FILE)),)
            raise

    def _reinforce(self, loaded: LoadedScenario) -> tuple[Counter[Branch], Results]:
        first = self._first.get(repr(loaded.scenario))
        run = self._runs[first] if first else run_scenario(loaded, Output())
        grid = build_case(loaded).area.grid
        added = Counter[Branch]()
        for _ in range(MOST_PLANNING_ROUNDS):
            if run.steps.secure.all():
                break
            if (more := plan_reinforcement(grid, operating_points(run, grid), self._prices_eur, added)) == added:
                break
            added = more
            run = run_scenario(reinforced(loaded, added), Output())
        return added, run

    def results(self, loaded: LoadedScenario, files: Mapping[str, bytes]) -> AlternativesResults:
        alternatives = self._alternatives
        spec = alternatives.spec
        case = alternatives.case
        idle = self._runs[alternatives.compared[0].name]
        against = AgainstNothing(alternatives, idle)
        built = self._reinforcements()
        mean_eur_per_mwh = idle.steps.energy_price_eur_per_mwh.mean()
        rows = [
            {
                "alternative": one.name,
                **against.figures(self._runs[one.name]),
                "investment_eur": float(built.investment_eur[built.alternative == one.name].sum()),
                "iron_losses_eur_per_year": self._iron_losses_mw(one.name) * HOURS_PER_YEAR * mean_eur_per_mwh,
                "same_as": "" if self._same_as[one.name] == one.name else self._same_as[one.name],
                "note": "\n".join([*one.notes, *_run_notes(one.name, self._runs[one.name])]),
            }
            for one in alternatives.compared
        ]
        factor = annuity_factor(spec.interest_percent, spec.lifetime_years)
        table = with_investments(pd.DataFrame(rows), factor, case.timeline.hours * case.timeline.steps)
        steps = pd.concat(
            [
                run.steps.assign(alternative=name, curtailed_mwh=against.curtailed_mwh(run))
                for name, run in self._runs.items()
            ],
            ignore_index=True,
        )
        tables = {"alternatives": table, "alternative_steps": steps, "reinforcements": built}
        summary = {
            "format": FORMAT,
            "status": "complete",
            "job": "alternatives",
            "name": loaded.name,
            **{key: idle.summary[key] for key in ("description", "grid", "seed", "timezone", "step_minutes", "steps")},
            **spec.model_dump(exclude={"compared", "rules", "parameters"}),
            "clearing": {one.name: one.clearing for one in alternatives.compared},
            "runs": {name: _folder_name(first) for name, first in self._same_as.items()},
            "has_own_controls": alternatives.has_own_controls,
            "has_flexibility": any(fleet.devices for _, fleet in case.area.aggregators),
            "caveats": self._remarks("caveats"),
            "assumptions": [*self._remarks("assumptions"), *self._doubts_on_prices()],
            "versions": versions(),
        }
        ordered = {name: rows[list(COLUMNS[name])] for name, rows in tables.items()}
        return AlternativesResults(summary, None, ordered, files, self._runs)

    def _iron_losses_mw(self, name: str) -> float:
        pfe_kw = self._grid.net.trafo.pfe_kw
        return (
            sum(
                systems * pfe_kw[index] for (element, index), systems in self._added[name].items() if element == "trafo"
            )
            / 1000
        )

    def _reinforcements(self) -> pd.DataFrame:
        net = self._grid.net
        rows = [
            {
                "alternative": name,
                "element": element,
                "index": index,
                "name": label if isinstance(label := net[element]["name"][index], str) else "",
                "added": systems,
                "length_km": float(net.line.length_km[index]) if element == "line" else float("nan"),
                "investment_eur": systems * self._prices_eur[element, index],
            }
            for name, added in self._added.items()
            for (element, index), systems in sorted(added.items())
        ]
        return pd.DataFrame(rows) if rows else empty_table("reinforcements")

    def _remarks(self, key: str) -> list[str]:
        """The runs' caveats or assumptions. One that only some have names them."""
        runs = {name: run for name, run in self._runs.items() if self._same_as[name] == name}
        holders: dict[str, list[str]] = {}
        for name, run in runs.items():
            for remark in run.summary[key]:
                holders.setdefault(remark, []).append(name)
        return [
            remark if len(names) == len(runs) else f"{_those(names, list(runs))}: {remark}"
            for remark, names in holders.items()
            if len(names) == len(runs)
            or " not run" not in remark  # to leave out a control is then the alternative's point
        ]

    def _doubts_on_prices(self) -> list[str]:
        net = self._grid.net
        found = []
        if any(self._added.values()) and len(net.line) > 1 and (net.line.length_km == 1).all():
            found.append(
                "Every line of this grid is 1 km long. If that only stands in for a length, the investment is wrong."
            )
        is_short = any(
            one.reinforces and not self._runs[one.name].steps.secure.all() for one in self._alternatives.compared
        )
        if is_short and len(self._prices_eur) < len(self._grid.limits.rated):
            found.append(
                "Switches and three-winding transformers are not reinforced. Nor is anything above 60 kV without "
                "alternatives.high_voltage_line_eur_per_km or high_voltage_trafo_eur."
            )
        return found


def _run_notes(name: str, run: Results) -> list[str]:
    """Among them, a broken limit that the table's two columns of excess do not show."""
    broken = run.steps.query("not secure and converged")
    is_shown = excess_in_words(broken.voltage_excess_pu.max(), broken.loading_excess_percent.max())
    hidden = [] if broken.empty or is_shown else [f"Under {name}, the {broken.violated_limit.mode()[0]} stays broken."]
    return [*hidden, *_gain_notes(name, run)]


def _gain_notes(name: str, run: Results) -> list[str]:
    """A market also trades against the energy price, which no rule does, and which a reinforced grid would allow too."""
    if traits_of(run.summary).compulsory:
        return []
    if "horizon_steps" in run.summary and run.steps.energy_price_eur_per_mwh.nunique() > 1:
        return [
            f"The cost of {name} holds all that it gains by looking ahead and trading against the energy price. The rules "
            "act one step at a time."
        ]
    return [f"Under {name}: {note}" for note in trade_notes(run)]


def _those(names: Sequence[str], everyone: Sequence[str]) -> str:
    others = [name for name in everyone if name not in names]
    return f"In {', '.join(names)}" if len(names) <= len(others) else f"In all but {', '.join(others)}"


def _folder_name(alternative: str) -> str:
    return re.sub(r"[^\w+-]", "_", alternative)
