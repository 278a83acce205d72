"""The reports in a real browser."""

import json
import os
import shutil
from pathlib import Path

import pytest
from selenium import webdriver
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.common.by import By
from selenium.webdriver.support.ui import Select, WebDriverWait

import voltfed
from support import write_feeder
from voltfed.paper import reproduction, sensitivities
from voltfed.paper.setup import Setup
from voltfed.report.pages.comparison import write_comparison
from voltfed.report.pages.run import write_report
from voltfed.report.pages.sweep import write_sweep_report
from voltfed.report.request import Request
from voltfed.study.batch import Resources
from voltfed.study.sweep import run_sweep

pytestmark = pytest.mark.slow

ZOOM = ["2016-05-13 10:00:10", "2016-05-13 10:00:20"]
FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
)
TITLE = '<i>a</i> "b" c/d'
NAMES = ["slack", "=1+1", "$a$", "_x", 'a "b" c/d', "<b>x</b>"]


@pytest.fixture(scope="module")
def browser():
    programs = (shutil.which(name) for name in ("chromium", "chromium-browser", "google-chrome"))
    program, driver = next(filter(None, programs), None), shutil.which("chromedriver")
    if not (program and driver):
        pytest.skip("Chromium and chromedriver are not installed")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    for flag in (*FLAGS, *(["--no-sandbox"] if os.geteuid() == 0 else [])):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    # Given the driver's path, Selenium downloads nothing.
    with webdriver.Chrome(options, Service(driver)) as chrome:
        chrome.set_window_size(1000, 800)
        chrome.set_network_conditions(offline=True, latency=0, throughput=0)
        yield chrome


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    """A chain of buses whose names look like markup and formulas."""
    return write_feeder(tmp_path_factory.mktemp("awkward names"), list(range(-1, len(NAMES) - 1)), NAMES)


def wait(browser, condition):
    WebDriverWait(browser, 90, poll_frequency=0.1).until(
        lambda _: browser.execute_script(f"return {condition}")
    )


def open_report(browser, report, title=TITLE):
    """Check what holds for every report, and return its text and its number of figures."""
    browser.get_log("performance")
    browser.get(report.as_uri())
    wait(browser, "document.body.dataset.ready || !document.scripts.length")

    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    sent = [event["params"] for event in events if event["method"] == "Network.requestWillBeSent"]
    urls = {request["request"]["url"] for request in sent if request["documentURL"] == report.as_uri()}
    assert {url for url in urls if not url.startswith(("data:", "blob:"))} == {report.as_uri()}
    # So would a script's error be logged here, or a request that the page's policy blocks.
    assert browser.get_log("browser") == []

    images = browser.find_elements(By.TAG_NAME, "img")
    assert all(image.get_property("naturalWidth") > 1000 and image.get_attribute("alt") for image in images)
    assert not browser.find_elements(By.CSS_SELECTOR, ".panel:not(:has(.main-svg))")
    for link in browser.find_elements(By.CSS_SELECTOR, "a:not([href^='#'], .modebar a)"):
        assert (report.parent / link.get_dom_attribute("href")).is_file()
    assert browser.execute_script("return document.documentElement.scrollWidth <= innerWidth")
    assert not browser.find_elements(By.CSS_SELECTOR, "b, i")
    assert title in browser.find_element(By.TAG_NAME, "h1").text
    return browser.find_element(By.TAG_NAME, "body").text, len(browser.find_elements(By.TAG_NAME, "figure"))


def traces(browser, figure, role):
    script = "return panelsOf(arguments[0])[0].data.filter(trace => trace.meta.role === arguments[1])"
    return browser.execute_script(
        script + ".map(({y, marker}) => ({y, colours: marker.color}))", figure, role
    )


def click(browser, element):
    browser.execute_script("arguments[0].scrollIntoView({block: 'center'})", element)
    ActionChains(browser).move_to_element(element).pause(0.2).move_by_offset(1, 0).pause(
        0.2
    ).click().perform()


def slide_to_the_end(browser, result):
    browser.find_element(By.ID, "frame").send_keys(Keys.END)
    wait(browser, f"byId('clock').textContent === '{result.voltages.index[-1]:%H:%M:%S}'")


def test_run_report(browser, scenario, tmp_path):
    outages = [{"between": NAMES[2:4], "start": "50s"}]
    result = voltfed.run(scenario, {"name": TITLE, "network.outages": outages}, out=tmp_path)
    text, figures = open_report(browser, write_report(tmp_path, Request(messages_us=(0, 2_000_000), at_us=0)))

    assert figures == 6
    assert f"{result.summary['losses_kwh']:.2f}" in text
    assert all(name in text for name in NAMES[1:])
    assert traces(browser, "map-voltage", "overlay")[0]["y"] == []
    slide_to_the_end(browser, result)
    assert traces(browser, "map-voltage", "buses")[0]["colours"] == pytest.approx(
        list(result.voltages.iloc[-1]), abs=1e-5
    )
    assert len(traces(browser, "map-voltage", "overlay")[0]["y"]) == 3

    click(browser, browser.find_elements(By.CSS_SELECTOR, "#map-voltage .point")[2])
    wait(browser, f"byId('bus-title').textContent === '{NAMES[2]}'")
    assert traces(browser, "bus", "trace")[-1]["y"] == pytest.approx(
        list(result.voltages[NAMES[2]]), abs=1e-5
    )

    browser.execute_script("Plotly.relayout(panelsOf('timeline')[1], {'xaxis.range': arguments[0]})", ZOOM)
    wait(browser, f"panelsOf('timeline').at(-1).layout.xaxis.range[1] === '{ZOOM[1]}'")
    browser.find_element(By.TAG_NAME, "summary").click()
    assert 'kind = "nested"' in browser.find_element(By.TAG_NAME, "pre").text
    assert browser.get_log("browser") == []


def test_report_by_phase(browser, tmp_path):
    result = voltfed.run("unbalanced", {"name": TITLE, "time.duration": "20s"}, out=tmp_path)
    open_report(browser, tmp_path / "report.html")

    Select(browser.find_element(By.ID, "phase")).select_by_visible_text("b")
    slide_to_the_end(browser, result)
    colours = traces(browser, "map-voltage", "buses")[0]["colours"]
    assert colours == pytest.approx(
        list(result.voltages.filter(regex=r"\.b$").iloc[-1, : len(colours)]), abs=1e-5
    )
    Select(browser.find_element(By.ID, "layer")).select_by_value("reactive")
    assert browser.get_log("browser") == []


def test_a_large_grid_is_drawn_with_few_elements(browser, tmp_path):
    scenario = write_feeder(tmp_path, [-1, *(0 if bus % 4 == 1 else bus - 1 for bus in range(1, 3001))])
    curtailing = {"controller.kind": "centralized", "controller.power": "active", "grid.v_max": 1.001}
    overrides = {"name": TITLE, "time.duration": "6s", "ders.pv_kw": [0.5, 1], **curtailing}
    result = voltfed.run(scenario, overrides, out=tmp_path / "out")
    open_report(browser, tmp_path / "out/report.html")

    slide_to_the_end(browser, result)
    for figure in ("map-voltage", "curtailment"):
        assert 3 < len(browser.find_elements(By.CSS_SELECTOR, f"#{figure} path")) < 200
    assert len(browser.find_elements(By.CSS_SELECTOR, "*")) < 3000
    browser.find_element(By.ID, "bus-name").send_keys(Keys.CONTROL, "a", Keys.NULL, "b2999", Keys.TAB)
    wait(browser, "byId('bus-title').textContent === 'b2999'")
    assert browser.execute_script("return [...byId('bus-names').options].map(one => one.value)") == ["b2999"]
    assert browser.get_log("browser") == []


def test_comparison_with_a_run_of_the_first_release(browser, scenario, tmp_path):
    shutil.copytree(Path(__file__).parents[1] / "release", tmp_path, dirs_exist_ok=True)
    assert open_report(browser, write_report(tmp_path / "run"), "study")[1] == 5
    voltfed.run(scenario, out=tmp_path / "<b>")
    page = write_comparison({tmp_path / "run": [], tmp_path / "<b>": []}, tmp_path / "both.html", True)
    assert "network.delay" in open_report(browser, page, "run against <b>")[0]


def test_sweep_report(browser, scenario, tmp_path):
    vary = {"grid.avv_bus": ["<b>x</b>", "<b>no</b>"], "controller.kind": ["nested", "async"]}
    outcomes = run_sweep(scenario, vary, {"name": TITLE}, tmp_path, Resources(1))
    write_report(outcomes[1].folder)
    text, figures = open_report(browser, write_sweep_report(tmp_path))

    assert figures == 3
    assert "2 of 4 runs failed" in browser.find_element(By.CSS_SELECTOR, "[role=alert]").text
    assert "the grid has no bus '<b>no</b>'" in text
    click(browser, browser.find_elements(By.CSS_SELECTOR, "#sweep .panel:first-child .point")[1])
    wait(browser, "!byId('picked').hidden")
    link = browser.find_element(By.CSS_SELECTOR, "#picked td a").get_attribute("href")
    assert link == (outcomes[1].folder / "report.html").as_uri()
    assert browser.get_log("browser") == []


def test_reproduction_report(browser, scenario, tmp_path, monkeypatch):
    monkeypatch.setattr(reproduction, "EXPERIMENTS", (sensitivities.EXPERIMENT,))
    reproduction.reproduce(Setup(scenario, {"name": TITLE}, quick=True), tmp_path, Resources(1))
    _, figures = open_report(browser, tmp_path / "report.html")

    assert figures == 2
    assert "not comparable" in browser.find_element(By.CSS_SELECTOR, "[role=alert]").text
    assert browser.find_element(By.CLASS_NAME, "verdict").text == "borne out"
