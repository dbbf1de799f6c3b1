"""The HTML map, in a real browser with the network off. Its screenshots are left in the test's folder."""

import os
import shutil

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

from restore.cli.app import run

pytestmark = pytest.mark.examples

NAMES = [
    "</script><script>window.hit=1</script>",
    '<img src=x onerror="window.hit=1">',
    "<!-- ${window.hit=1} $data &amp; '\"\\",
    "東京 " + "W" * 80,
]
VALUE = "<svg onload=window.hit=1>"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    webdriver = pytest.importorskip("selenium.webdriver")
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (program and driver):
        pytest.skip("chromium and chromedriver are not installed")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    for flag in [*flags.split(), "disable-sync", f"user-data-dir={tmp_path_factory.mktemp('profile')}"]:
        options.add_argument(f"--{flag}")
    if hasattr(os, "geteuid") and os.geteuid() == 0:  # Chromium will not start as root otherwise.
        options.add_argument("--no-sandbox")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as session:
        session.set_network_conditions(offline=True, latency=0, throughput=0)
        yield session


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """The page and the table of one run. The first area has the most cases in 2020, and the last in 2022."""
    folder = tmp_path_factory.mktemp("page")
    boxes = [shapely.box(k % 2, k // 2, k % 2 + 1, k // 2 + 1) for k in range(4)]
    geopandas.GeoDataFrame({"id": NAMES, "people": 1e5}, geometry=boxes, crs=4326).to_file(
        folder / "map.gpkg"
    )
    counts = [900, 300, 100, 200, "<5", 200, 300, 300, 300, 100, 300, 900]
    table = pd.DataFrame({"id": np.repeat(NAMES, 3), "year": [2020, 2021, 2022] * 4, VALUE: counts})
    table.to_csv(folder / "t.csv", index=False)
    words = ["rates", folder / "t.csv", "--map", folder / "map.gpkg", "--value", VALUE, "--time", "year"]
    for output in "map.html", "rates.csv":
        assert (
            run([*map(str, words), "--exposure=people", "--per=100000", "-q", "-o", str(folder / output)])
            == 0
        )
    return folder / "map.html", pd.read_csv(folder / "rates.csv").set_index(["id", "period"])


def show(browser, page, width, height):
    metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": width < 500}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    browser.get("about:blank")
    browser.get_log("performance")
    browser.get(page.as_uri())
    return lambda selector: browser.find_element("css selector", selector)


def fills(browser):
    return browser.execute_script(
        "return [...document.querySelectorAll('#map path')].sort((a, b) => a._leaflet_id - b._leaflet_id)"
        ".map((path) => path.getAttribute('fill'))"
    )


def test_clicks_show_each_area_and_its_name_stays_text(browser, files, tmp_path):
    page, table = files
    find = show(browser, page, 1200, 700)
    assert find("h1").text == f"{VALUE}, per 100,000"
    seen = []
    for shape in browser.find_elements("css selector", "#map path"):
        shape.click()
        seen.append(name := find("#area option:checked").get_attribute("textContent"))
        # In one call, since the last area's tooltip is fading out and may go at any moment.
        tips = browser.execute_script(
            "return [...document.querySelectorAll('.leaflet-tooltip')].map((tip) => tip.textContent)"
        )
        assert name in [tip.rpartition(": ")[0] for tip in tips]
        rate, lower, upper = table.loc[(name, 2022), ["rate", "lower", "upper"]]
        assert f"Rate {rate:.3g} (95% interval {lower:.3g} to {upper:.3g})" in find("#reading").text
        assert find("#series .band").size["height"] > 0
    browser.save_screenshot(str(tmp_path / "desktop.png"))
    assert sorted(seen) == sorted(NAMES)
    assert browser.execute_script("return [window.hit, document.images.length]") == [None, 0]
    assert browser.get_log("browser") == []
    requests = [
        entry for entry in browser.get_log("performance") if '"Network.requestWillBeSent"' in entry["message"]
    ]
    assert len(requests) == 1  # The page itself.


def test_the_keyboard_reaches_every_control(browser, files):
    from selenium.webdriver import ActionChains, Keys

    find = show(browser, files[0], 1200, 700)

    def press(*keys):
        ActionChains(browser).send_keys(*keys).perform()
        return browser.switch_to.active_element

    latest = fills(browser)
    press(Keys.TAB, Keys.RIGHT, Keys.RIGHT)
    assert find("#legend-title").text.startswith("Probability")
    assert fills(browser) != latest
    press(Keys.LEFT, Keys.LEFT, Keys.LEFT, Keys.TAB, Keys.LEFT)
    assert find("#period-name").text == "2021"
    assert fills(browser).count("#ccc") == 1  # The suppressed count has no raw rate.
    press(Keys.LEFT)
    assert "#ccc" not in fills(browser)
    before = find("#reading").text
    stops = [press(Keys.TAB).get_attribute("id") for _ in range(4)]
    assert (stops[0], stops[-1]) == ("map", "area")
    press(Keys.UP)
    assert find("#reading").text != before


def test_it_fits_a_phone(browser, files, tmp_path):
    find = show(browser, files[0], 360, 740)
    browser.save_screenshot(str(tmp_path / "phone.png"))
    assert browser.execute_script("return document.documentElement.scrollWidth") == 360
    assert find("#period").size["width"] > 150
    assert all(shape.size["width"] > 120 for shape in browser.find_elements("css selector", "#map path"))
