"""The reports in a real browser."""

import json
import os
import shutil

import pytest
from selenium import webdriver
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.common.by import By

import voltfed
from support import write_feeder
from voltfed.paper import reproduction, sensitivities
from voltfed.paper.setup import Setup
from voltfed.report.sweep_report import write_sweep_report
from voltfed.study.batch import Resources
from voltfed.study.sweep import run_sweep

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
        yield chrome


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    """A chain of buses whose names look like markup and formulas."""
    return write_feeder(tmp_path_factory.mktemp("awkward names"), list(range(-1, len(NAMES) - 1)), NAMES)


def open_report(browser, report):
    """Check what holds for every report, and return its text and its number of figures."""
    browser.get_log("performance")
    browser.get(report.as_uri())

    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    sent = [event["params"] for event in events if event["method"] == "Network.requestWillBeSent"]
    urls = {request["request"]["url"] for request in sent if request["documentURL"] == report.as_uri()}
    assert {url for url in urls if not url.startswith("data:")} == {report.as_uri()}
    # A request that the page's policy blocks would be logged here.
    assert browser.get_log("browser") == []

    images = browser.find_elements(By.TAG_NAME, "img")
    assert all(image.get_property("naturalWidth") > 1000 and image.get_attribute("alt") for image in images)
    for link in browser.find_elements(By.CSS_SELECTOR, "a:not([href^='#'])"):
        assert (report.parent / link.get_dom_attribute("href")).is_file()
    assert browser.execute_script("return document.documentElement.scrollWidth <= innerWidth")
    assert not browser.find_elements(By.CSS_SELECTOR, "b, i, script")
    assert TITLE in browser.find_element(By.TAG_NAME, "h1").text
    return browser.find_element(By.TAG_NAME, "body").text, len(images)


def test_run_report(browser, scenario, tmp_path):
    result = voltfed.run(scenario, {"name": TITLE}, out=tmp_path)
    text, figures = open_report(browser, tmp_path / "report.html")

    assert figures == 4
    assert f"{result.summary['losses_kwh']:.2f}" in text
    assert all(name in text for name in NAMES[1:])
    browser.find_element(By.TAG_NAME, "summary").click()
    assert 'kind = "nested"' in browser.find_element(By.TAG_NAME, "pre").text


def test_sweep_report(browser, scenario, tmp_path):
    run_sweep(scenario, {"grid.avv_bus": ["<b>x</b>", "<b>no</b>"]}, {"name": TITLE}, tmp_path, Resources(1))
    text, figures = open_report(browser, write_sweep_report(tmp_path))

    assert figures == 1
    assert "1 of 2 runs failed" in browser.find_element(By.CSS_SELECTOR, "[role=alert]").text
    assert "the grid has no bus '<b>no</b>'" in text


def test_reproduction_report(browser, scenario, tmp_path, monkeypatch):
    monkeypatch.setattr(reproduction, "EXPERIMENTS", (sensitivities.EXPERIMENT,))
    reproduction.reproduce(Setup(scenario, {"name": TITLE}, quick=True), tmp_path, Resources(1))
    _, figures = open_report(browser, tmp_path / "report.html")

    assert figures == 2
    assert "not comparable" in browser.find_element(By.CSS_SELECTOR, "[role=alert]").text
    assert browser.find_element(By.CLASS_NAME, "verdict").text == "borne out"
