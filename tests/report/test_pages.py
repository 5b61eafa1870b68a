"""The reports, in headless Chromium with its network off."""

import os
import shutil
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from selenium import webdriver
from selenium.webdriver import ActionChains
from selenium.webdriver.chrome.service import Service

from pycosim.base.arrays import downsample_indices
from pycosim.report.influence import influence
from tests.airframes import fleet

MARKUP = "=</script><img src=x onerror=document.title=1>|*\x01"


@pytest.fixture(scope="module")
def browser():
    binary, driver = shutil.which("chromium") or shutil.which("google-chrome"), shutil.which("chromedriver")
    if not (binary and driver):
        pytest.skip("it needs chromium and chromedriver on the PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    flags = "headless disable-quic no-first-run disable-background-networking disable-component-update disable-sync"
    for flag in [*flags.split(), "enable-unsafe-swiftshader", "window-size=1200,1400"] + ["no-sandbox"] * (
        os.geteuid() == 0
    ):
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    with webdriver.Chrome(options=options, service=Service(driver)) as browser:
        browser.set_network_conditions(offline=True, latency=0, throughput=0)
        yield browser


def opened(browser, folder):
    """The page's text, once every plot is drawn with no error and nothing fetched."""
    page = folder / "report.html"
    browser.get(page.as_uri())
    assert page.stat().st_size < 7 * 2**20  # of which Plotly is 4.6 MiB
    assert browser.execute_script("return [...document.querySelectorAll('.plot')].every(p => p._fullData.length)")
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert browser.get_log("browser") == []
    assert browser.find_elements("css selector", "h1 + #verdict")
    assert not browser.find_elements("tag name", "img")
    return browser.find_element("tag name", "body").text


def test_the_page_of_margins(browser, cli, tmp_path):
    assert cli("margins", "takeoff", "--out", "out")[0] == 0
    assert "Verdict: every variant is stable at a hover" in opened(browser, tmp_path / "out")
    assert len(browser.find_elements("class name", "plot")) == 8


def test_a_run_s_page(browser, cli, tmp_path):
    assert cli("run", "moderate", "--only", "fixed-low", "--only", "fixed-high", "--out", "out")[0] == 0
    text = opened(browser, tmp_path / "out")
    assert "Verdict: fixed-high has the gentlest gains" in text.splitlines()[1]
    assert "final_error m 0.114" in text
    assert "RigidBody.fmu, 500 Hz" in text
    error, path = browser.find_elements("class name", "plot")[:2]
    assert browser.execute_script("return arguments[0]._fullData[0].y[0]", error) == pytest.approx(0.4438, abs=1e-4)
    assert path.find_elements("tag name", "canvas")
    ActionChains(browser).move_to_element(error).click_and_hold().move_by_offset(200, 40).release().perform()
    start, end = browser.execute_script("return arguments[0]._fullLayout.xaxis.range", error)
    assert 5 < start < end < 16


def test_a_batch_s_page_and_files_keep_users_text_as_text(browser, cli, tmp_path):
    study = {
        "description": MARKUP,
        "scenario": "base",
        "set": {"duration": 4},
        "grid": {"description": [MARKUP, "plain"]},
        "random": {"parameters.body.dist_scale": {"uniform": [0, 3]}},
        "samples": 6,
        "require": {"main": {"final_error": {"max": 0.1}}},
    }
    assert cli("batch", fleet.save(tmp_path, study, "a<b>&.yaml").name, "--out", "out", "--jobs", 1)[0] == 1
    text = opened(browser, tmp_path / "out")
    assert text.splitlines()[:2] == ["a<b>&", "FAILED: 1 of 1 requirement failed."]
    assert browser.title == "a<b>& – pycosim"
    for part in ("Distributions", "Error against aggressiveness", "Which parameters matter", MARKUP[:-1]):
        assert part in text
    rows = pd.read_csv(tmp_path / "out" / "results.csv")
    assert f"pycosim replay 'a<b>&.yaml' {rows['final_error'].idxmax()} --only main" in text
    assert rows.at[0, "description"] == f"'{MARKUP}"
    assert ElementTree.parse(tmp_path / "out" / "junit.xml").getroot().get("name") == "a<b>&"
    assert "<img" not in (tmp_path / "out" / "summary.md").read_text()


def test_the_page_of_a_system_that_diverges_at_once(browser, cli, write, tmp_path):
    write(
        "s.yaml",
        "duration: 1\nrate: 10\nslaves: {body: {fmu: RigidBody}}\nvariants: {a: , b: {parameters: {body.mass: 0}}}",
    )
    assert cli("run", "s.yaml", "--out", "out")[0] == 3
    assert "FAILED: b did not finish" in opened(browser, tmp_path / "out")


def test_thinning_keeps_every_peak_and_both_ends():
    values = np.zeros(100_003)
    values[[17, 50_000, 99_999]] = 3, -2, 1
    kept = downsample_indices(values, 500)
    assert len(kept) <= 502
    assert {0, 17, 50_000, 99_999, 100_002} <= set(kept)


def test_influence_gives_the_first_order_indices_of_the_ishigami_function():
    x = pd.DataFrame(np.random.default_rng(0).uniform(-np.pi, np.pi, (5000, 3)))
    y = np.sin(x[0]) * (1 + 0.1 * x[2] ** 4) + 7 * np.sin(x[1]) ** 2
    shares, directions = zip(*(influence(x[i], y) for i in range(3)), strict=True)
    assert shares == pytest.approx([0.314, 0.442, 0], abs=0.05)
    assert directions == (1, 0, 0)


def test_ten_cases_are_enough_to_show_a_key_that_decides_all():
    mass, lag = pd.Series(np.linspace(0.9, 1.1, 10)), pd.Series([3.0, 8, 1, 6, 9, 0, 5, 2, 7, 4])
    assert influence(mass, 2 * mass) == (pytest.approx(1), 1)
    assert influence(mass, (mass - 1) ** 2) == (pytest.approx(1), 0)
    assert influence(lag, 2 * mass) == (0, 0)
    assert influence(mass[:4], mass[:4]) is None
    assert influence(pd.Series([None, 2, 3, 4] * 2), pd.Series([5.0, 1, 2, 3] * 2)).share == 1
