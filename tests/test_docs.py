"""The manual names every column, and its examples run."""

import re
import shlex
from pathlib import Path

import pytest

import cosim
from cosim.report.charts.layout import DATA_COLUMNS
from cosim.results import breakdown, congestion
from cosim.results.schema import COLUMNS, RUN_TABLES
from tests.cosim.coupled import hung
from tests.cosim.operated import on_a_ring
from tests.cosim.phased import sunny_street
from tests.cosim.test_external_signals import ramp

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def mentioned(page):
    return {word for code in re.findall(r"`([^`\n]+)`", text_of(page)) for word in re.findall(r"\w+", code)}


@pytest.mark.slow
def test_every_column_is_described(small_scenario):
    risky = {"market.risk": 0.1, "uncertainty.pv.std_percent": 5.0}
    runs = [cosim.compare(small_scenario, ["lp"], overrides=risky), cosim.run("six-bus-mdf")]
    runs.append(cosim.run("ieee33-two-stage", overrides={"time.steps": 1}))
    runs.append(cosim.run(small_scenario | {"communication": {}, "fleet": {"strategy": "markup"}}))
    runs.append(cosim.run(small_scenario | {"simulators": [ramp(4.0, 0.0, feeds={"pv": "value"}, records=["value"])]}))
    pump = {"name": "pump", "kind": "heat_pump", "bus": 1, "p_mw": 0.1, "outdoor_celsius": 0}
    ahead = {"market": {"horizon_steps": 2}, "devices": [*small_scenario["devices"], pump]}
    runs.append(cosim.run(small_scenario | ahead))
    runs.append(cosim.run(on_a_ring() | {"controls": {"taps": "optimised", "inverters": {}}}))
    runs.append(cosim.run(small_scenario | {"market": {"model": "envelopes"}}))
    runs.append(cosim.run(sunny_street()))
    runs.append(cosim.run(hung(market={"coordination": "separate"})))
    assert {table for run in runs for table in run.tables} == set(RUN_TABLES)
    names = {name for run in runs for table, rows in run.tables.items() for name in (table, *rows)}
    names = {re.sub("^(baseline|without_market|step_by_step|offered)_|_(low|high)$", "", name) for name in names}
    assert names - mentioned("docs/reference/results.md") == set()


def test_the_alternatives_columns_are_described():
    tables = ("alternatives", "alternative_steps", "reinforcements")
    assert {name for table in tables for name in (table, *COLUMNS[table])} <= mentioned("docs/method/alternatives.md")


def test_the_reports_own_tables_are_described():
    assert {*congestion.COLUMNS, *breakdown.TOTALS, *DATA_COLUMNS} <= mentioned("docs/reference/report.md")


def test_links_lead_somewhere():
    """`make docs` checks the manual's anchors too."""
    for page in PAGES:
        for target in re.findall(r"(?:\]\(|src=\")(?!http|#)([^)#\"]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


SHORT = {  # what keeps each command quick
    "run": "--set time.steps=2",
    "alternatives": "--set time.steps=1",
    "compare": "--set time.steps=2",
    "sweep": "--set time.steps=1 --seeds 1 --serial",
    "hosting": "--set hosting.step_hours=24 --set hosting.scenarios=1 --set hosting.case=1",
}


def examples_of(page):
    return re.findall(r"(?sm)^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"))


def has_example(page):
    return any(
        language == "python" or re.search("(?m)^cosim ", block)
        for language, block in examples_of(page)
        if language != "text"
    )


@pytest.mark.slow
@pytest.mark.parametrize("page", list(filter(has_example, PAGES)), ids=lambda page: page.relative_to(ROOT).as_posix())
def test_the_pages_examples_run(command, page, tmp_path):
    """In their order and in one folder. A block that starts with a file's name is that file.

    Tutorials and guides run as printed. Elsewhere a command's days are cut short.
    """
    shortened = {} if page.parent.name in ("tutorials", "guides") else SHORT
    names = {"__name__": "__main__"}
    for language, block in examples_of(page):
        if name := re.match(r"# ([\w-]+\.\w+)\n", block):
            (tmp_path / name[1]).write_text(block, encoding="utf-8")
        elif language == "python":
            exec(block, names)
        for line in re.findall(r"(?m)^cosim (?!.*HOST).*", block.replace("\\\n", " ")) * (language == "sh"):
            words = [str(ROOT / word) if "examples/" in word else word for word in shlex.split(line, comments=True)[1:]]
            code, _, error = command(*words, *shortened.get(words[0], "").split())
            assert code == 0, f"{line}: {error}"
