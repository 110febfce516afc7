"""The reference pages that are made from the code, and the scenario that `cosim init` writes, leave nothing out."""

import re
import tomllib
from pathlib import Path

import pytest

import cosim
from docs_site.reference import on_page_markdown
from scenarios.faults import DEVICE_KINDS
from scenarios.loading import TEMPLATE, load_scenario
from scenarios.schema.devices import PLUGIN_TAG
from scenarios.schema.fields import Section

REFERENCE = Path(__file__).parents[1] / "docs" / "reference"


def sections_below(base=Section):
    own = [section for section in base.__subclasses__() if section.__module__.startswith("scenarios.schema")]
    return {*own, *(below for section in own for below in sections_below(section))}


def built(page):
    return on_page_markdown((REFERENCE / page).read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def keys_page():
    return built("keys.md")


def test_every_section_and_key_is_described():
    texts = {section.__name__: section.__doc__ for section in sections_below()}
    for section in sections_below():
        texts |= {f"{section.__name__}.{key}": field.description for key, field in section.model_fields.items()}
    assert [name for name, text in texts.items() if not (text or "").endswith(".")] == []


def test_each_section_has_a_table_with_all_its_keys(keys_page):
    tables = [re.findall(r"(?m)^\| `(\w+)` \|.* \| (.*) \|$", part) for part in keys_page.split("\n#")]
    for section in sections_below():
        if not section.__subclasses__():  # the others only lend their keys
            assert [(key, field.description) for key, field in section.model_fields.items()] in tables, section


@pytest.mark.parametrize(
    "start",
    [
        "| `steps` | whole number (at least 1, at most 1,000,000) | `96` |",
        "| `start` | date and time | required |",
        '| `interface` | `"free"` or `"fixed"` | `"free"` |',
        "| `max_vm_pu` | number (above 0, at most 2) | not set |",
        "| `zip_percent` | list of 3 numbers (at least 0) | required |",
        "| `devices` | list of [tables](#devices) | `[]` |",
        "### `[[controls.bands]]` {#controls-bands}",
    ],
)
def test_types_and_defaults_are_written_as_in_toml(keys_page, start):
    assert f"\n{start}" in keys_page


def test_the_api_page_lists_every_public_name_once():
    assert sorted(re.findall(r"(?m)^::: cosim\.(.*)$", built("api.md"))) == sorted(cosim.__all__)


def test_the_template_has_a_valid_example_of_every_kind_of_device():
    uncommented = re.sub(r"(?m)^# (\[\[|\w+ = )", r"\1", TEMPLATE.read_text(encoding="utf-8"))
    devices = load_scenario(tomllib.loads(uncommented)).scenario.devices
    assert {device.kind for device in devices} == DEVICE_KINDS.keys() - {PLUGIN_TAG}
