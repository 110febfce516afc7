import base64
import json
import os
import re
import shutil
import subprocess

import pytest

import cosim
from cosim.report import grid_layout, market, overview
from cosim.results.store import open_results

PROBE = """<script>addEventListener("load", () => { document.title = "probe " + JSON.stringify([
  document.images.length, [...document.images].filter(image => image.naturalWidth > 0).length,
  performance.getEntriesByType("resource").length, document.documentElement.scrollWidth <= innerWidth]); })</script>"""


@pytest.fixture
def page(small_scenario, tmp_path):
    small_scenario["devices"][0]["name"] = r"<b>$\oops$</b>"
    cosim.compare(small_scenario, ["lp"], out=tmp_path / "out")
    return (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_the_answers_come_first_and_names_stay_text(page):
    assert re.findall("<h2>(.*?)</h2>", page)[:3] == [
        "Was the grid kept secure?",
        "At what total cost?",
        "How wrong was the model?",
    ]
    assert "<b>" not in page
    assert r"&lt;b&gt;$\oops$&lt;/b&gt;" in page


def test_it_renders_offline_in_chromium(page, tmp_path):
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    (tmp_path / "probe.html").write_text(page + PROBE, encoding="utf-8")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --window-size=1100,900 --dump-dom"
    flags += " --no-sandbox" if hasattr(os, "geteuid") and os.geteuid() == 0 else ""
    arguments = [
        chromium,
        *flags.split(),
        f"--user-data-dir={tmp_path / 'profile'}",
        (tmp_path / "probe.html").as_uri(),
    ]
    dom = subprocess.run(arguments, capture_output=True, text=True, timeout=180).stdout
    images, drawn, requests, fits_the_window = json.loads(re.search("<title>probe (.*)</title>", dom)[1])
    assert images == drawn == page.count("<img") > 0
    assert requests == 0
    assert fits_the_window


@pytest.mark.slow
def test_a_long_run_is_drawn_in_outline_with_its_hardest_stretch(small_scenario, tmp_path, monkeypatch):
    monkeypatch.setattr(overview, "MOST_STEPS", 4)
    monkeypatch.setattr(overview, "STRETCH_STEPS", 2)
    small_scenario["time"] |= {"start": "2025-06-01T00:00", "steps": 6, "step_minutes": 240}
    small_scenario["devices"][0]["profile"] = [0, 0.1, 0.7, 1.0, 0.9, 0]
    results = cosim.run(small_scenario, out=tmp_path / "out")
    assert "its hardest 2 steps, from 01 Jun 12:00" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    for source in (results, open_results(tmp_path / "out")):
        assert overview.hardest_stretch(source).buses.equals(results.buses[9:15].reset_index(drop=True))


@pytest.mark.slow
def test_many_buses_are_drawn_as_pixels(small_scenario, tmp_path, monkeypatch):
    def pictures(folder):
        cosim.run(small_scenario, out=folder)
        page = (folder / "report.html").read_text(encoding="utf-8")
        figures = dict(re.findall(r'<img alt="(.*?)" src="data:image/svg\+xml;base64,(.*?)"', page))
        return [base64.b64decode(figures[name]).count(b"<image") for name in ("The grid", "Prices")]

    few = pictures(tmp_path / "few")
    for module in (grid_layout, market):
        monkeypatch.setattr(module, "MOST_VECTOR_BUSES", 1)
    assert all(more > before for more, before in zip(pictures(tmp_path / "many"), few, strict=True))
