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
    sections = [kind for kind in vars(schema).values() if isinstance(kind, type) and issubclass(kind, schema.Section)]
    assert {key for section in sections for key in section.model_fields} - mentioned("docs/scenarios.md") == set()


def test_every_column_is_described(small_scenario):
    tables = cosim.compare(small_scenario, ["lp"]).tables
    columns = {column.removeprefix("baseline_") for table in tables.values() for column in table} | set(tables)
    assert columns - mentioned("docs/results.md") == set()


def test_links_lead_somewhere():
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
        for target in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_the_readmes_examples_run(command):
    readme = text_of("README.md")
    for line in re.findall(r"(?m)^cosim .*", readme):
        arguments = shlex.split(line, comments=True)[1:]
        short = ["--set", "time.steps=2"] if arguments[0] in ("run", "compare") else []
        assert command(*arguments, *short)[0] == 0, line
    exec(re.search(r"(?s)```python\n(.*?)```", readme)[1], namespace := {})
    assert len(namespace["results"].steps) == 96
