"""The report in Chromium: the slider, clicks and the numbers shown, with no request to the network."""

import base64
import os
import shutil

import numpy as np
import pytest

import cosim
from cosim.report.packing import pack
from tests.cosim.reported import ODD_NAME, two_feeders

pytestmark = pytest.mark.slow
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
QUIET = ["--disable-quic", "--disable-background-networking", "--disable-component-update", "--disable-sync"]
PLACE_OF = """([group, k]) => {
  const map = document.getElementById("map");
  const trace = map.data.find(trace => trace.meta === group && trace.text && trace.customdata.includes(k));
  const at = trace.customdata.indexOf(k);
  const { xaxis, yaxis } = map._fullLayout;
  const box = map.getBoundingClientRect();
  return [box.left + xaxis._offset + xaxis.l2p(trace.x[at]), box.top + yaxis._offset + yaxis.l2p(trace.y[at])];
}"""


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    out = tmp_path_factory.mktemp("browser")
    scenario = two_feeders()
    scenario["grid"].line["r_ohm_per_km"] = 0.8  # so that each bus and step has a voltage of its own
    return cosim.run(scenario, out=out), out


@pytest.fixture(scope="module")
def page(results):
    if not CHROMIUM and not os.environ.get("CI"):
        pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET)
        page = browser.new_page(viewport={"width": 1200, "height": 900}, timezone_id="America/Lima")
        page.set_default_timeout(90_000)
        page.seen = []
        page.on("request", lambda request: page.seen.append(request.url))
        page.on("pageerror", lambda fault: page.seen.append(str(fault)))
        page.on("console", lambda line: line.type == "error" and page.seen.append(line.text))  # a blocked request too
        page.goto((results[1] / "report.html").as_uri())
        page.wait_for_selector("body[data-drawn]")
        yield page
        browser.close()


@pytest.fixture(autouse=True)
def no_request_and_no_fault(page):
    yield
    assert page.seen == [page.url.partition("#")[0]]


def move_to(page, step, words):
    page.locator("#time").fill(str(step))
    page.wait_for_selector(f"#time-shown:has-text('{words}')")


def click_on(page, group, k, label):
    page.locator("#map").scroll_into_view_if_needed()
    place = page.evaluate(PLACE_OF, [group, k])
    page.mouse.move(*place)
    page.wait_for_selector(f"#map .hovertext:has-text('{label}')")
    page.mouse.click(*place)
    page.wait_for_selector(f"#selected:has-text('{label}')")


def shown(page):
    rows = (row.split("\t") for row in page.locator("#values tr").all_inner_texts()[1:])
    return {title: [float(cell) for cell in cells if cell] for title, *cells in rows}


def test_a_bus_shows_the_numbers_of_the_tables_at_each_step(page, results):
    rows = results[0].buses.query("bus == 2")
    click_on(page, "buses", 2, "bus 2")
    assert page.inner_text("#selected") == f"bus 2 ({ODD_NAME})"
    for step, row in enumerate(rows.itertuples()):
        move_to(page, step, f"01 Jun 2025 {6 * step:02d}:00")
        assert shown(page) == {
            "Voltage, pu": [round(row.without_market_vm_pu, 4), round(row.vm_pu, 4)],
            "Price, EUR/MWh": [round(row.price_eur_per_mwh, 2)],
        }
    day = page.evaluate("document.getElementById('day').data[1]")
    assert (day["x"][0], day["y"][:-1]) == ("2025-06-01 00:00", rows.vm_pu.round(4).tolist())


def test_a_line_and_a_device_can_be_clicked(page, results):
    move_to(page, 2, "12:00")
    click_on(
        page,
        "branches",
        page.evaluate("JSON.parse(explorer.firstElementChild.text).branches.row.indexOf(2)"),
        "Hill Road",
    )
    line = results[0].branches.query("index == 2").iloc[2]
    assert shown(page) == {
        "Loading, %": [round(line.without_market_loading_percent, 1), round(line.loading_percent, 1)]
    }
    wind = page.evaluate("JSON.parse(explorer.firstElementChild.text).devices.label.indexOf('sgen 1 (wind)')")
    click_on(page, "devices", wind, "sgen 1 (wind)")
    delivered_mw = results[0].setpoints.query("element == 'sgen' and index == 1").p_mw.iloc[2]
    assert shown(page) == {"Generation, MW": [1.8, round(delivered_mw, 3)]}


@pytest.mark.parametrize(
    ("colouring", "column", "digits"), [("voltage", "vm_pu", 4), ("price", "price_eur_per_mwh", 2)]
)
def test_the_map_takes_its_colours_from_the_step(page, results, colouring, column, digits):
    page.select_option("#colour-by", colouring)
    for step in (0, 1):
        move_to(page, step, f"{6 * step:02d}:00")
        colours = page.evaluate("map.data.find(trace => trace.marker?.showscale).marker.color")
        assert colours == results[0].buses[column][4 * step : 4 * step + 4].round(digits).tolist()


def test_the_table_and_the_search_lead_to_the_map(page):
    page.click("#congestion a:has-text('Hill Road')")
    page.wait_for_selector("#selected:has-text('line 2 (Hill Road)')")
    page.fill("#find", "substat")
    page.click("#found button")
    page.wait_for_selector("#selected:has-text('bus 0 (Substation)')")


def test_a_series_shows_its_value_on_hover_and_panels_zoom_together(page, results):
    voltage, loading = page.locator("#voltage-and-loading .js-plotly-plot").all()
    loading.scroll_into_view_if_needed()
    box = loading.locator(".nsewdrag").bounding_box()
    left, middle = box["x"] + 0.26 * box["width"], box["y"] + box["height"] / 2
    page.mouse.move(left, middle)
    words = loading.locator(".hoverlayer .legend").text_content()
    assert "01 Jun 2025 06:00" in words
    assert f"{results[0].steps.without_market_loading_max_percent[1]:.6g}" in words
    page.mouse.down()
    page.mouse.move(left + 0.25 * box["width"], middle, steps=4)
    page.mouse.up()
    page.wait_for_function(
        "plot => plot.layout.xaxis.range[0].startsWith('2025-06-01 06')", arg=voltage.element_handle()
    )


def test_every_figure_is_drawn_and_none_offers_to_send_its_data(page):
    assert page.locator("figure.chart:not(:has(.main-svg))").count() == 0 < page.locator("figure.chart").count()
    assert page.locator("b[onclick]").count() == 0
    buttons = {button.get_attribute("data-title") for button in page.locator("#map .modebar-btn").all()}
    assert "Zoom" in buttons
    assert not any(word in title.lower() for title in buttons for word in ("cloud", "share", "studio"))
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_packed_series_come_back_with_their_gaps_and_signs(page):
    rng = np.random.default_rng(0)
    after, before = np.where(rng.random((2, 5, 7)) < 0.2, np.nan, rng.normal(0, 3000, (2, 5, 7)).round(2))
    packed = pack(after, before, 2)
    assert len(base64.b64decode(packed["after"]["data"])) < after.nbytes
    script = """async packed => {
      const after = await unpack(packed.after);
      return [after, await unpack(packed.before, after)].map(one => [0, 1, 2, 3, 4].map(one.day));
    }"""
    np.testing.assert_array_equal(np.array(page.evaluate(script, packed), float), [after, before])
