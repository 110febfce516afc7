"""The manual names every key and column, and its examples run."""

import re
import shlex
from pathlib import Path

import cosim
from scenarios import schema

ROOT = Path(__file__).parents[1]


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def mentioned(page):
    return {word for code in re.findall(r"`([^`\n]+)`", text_of(page)) for word in re.findall(r"\w+", code)}


def test_every_scenario_key_is_described():
    keys = {key for section in (schema.Scenario, *schema.Section.__subclasses__()) for key in _keys(section)}
    pages = ("scenarios", "uncertainty", "bidding", "cosimulation", "hosting")
    assert keys.difference(*(mentioned(f"docs/{page}.md") for page in pages)) == set()


def _keys(section):
    return [*section.model_fields, *(key for kind in section.__subclasses__() for key in _keys(kind))]


def test_every_column_is_described(small_scenario):
    risky = {"market.risk": 0.1, "uncertainty.pv.std_percent": 5.0}
    runs = [cosim.compare(small_scenario, ["lp"], overrides=risky), cosim.run("six-bus-mdf")]
    runs.append(cosim.run("ieee33-two-stage", overrides={"time.steps": 1}))
    runs.append(cosim.run(small_scenario | {"communication": {}, "fleet": {"strategy": "markup"}}))
    names = {name for run in runs for table, rows in run.tables.items() for name in (table, *rows)}
    names = {re.sub("^(baseline|offered)_|_(low|high)$", "", name) for name in names}
    assert names - mentioned("docs/results.md") == set()


def test_links_lead_somewhere():
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
        for target in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_the_readmes_examples_run(command):
    readme = text_of("README.md")
    for line in re.findall(r"(?m)^cosim .*", readme):
        arguments = [str(ROOT / word) if "examples/" in word else word for word in shlex.split(line, comments=True)[1:]]
        short = ["--set", "time.steps=2"] if arguments[0] in ("run", "compare") else []
        assert command(*arguments, *short)[0] == 0, line
    exec(re.search(r"(?s)```python\n(.*?)```", readme)[1], namespace := {})
    assert len(namespace["results"].steps) == 96
