"""The page in a real browser."""

import os
import shutil

import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select

FLAGS = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update", "--window-size=1100,900"),
]
SHOWN = """return [...document.querySelectorAll("#pairs tbody tr")]
    .filter((row) => getComputedStyle(row).display !== "none")
    .map((row) => row.cells[arguments[0]].textContent.trim())"""


@pytest.fixture(scope="module")
def browser():
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not program or not driver:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("no chromium and chromedriver")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in FLAGS + ["--no-sandbox"] * as_root:
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        yield chrome


@pytest.fixture
def page(browser, fish_run):
    browser.get((fish_run[0] / "report.html").as_uri())
    yield browser
    assert browser.get_log("browser") == []


def heading(page, name):
    return page.find_element(By.XPATH, f"//section[@id='pairs']//th[.='{name}']")


def column(page, name):
    return page.execute_script(SHOWN, heading(page, name).get_property("cellIndex"))


def test_every_picture_shows_and_nothing_is_fetched(page):
    widths = page.execute_script("return [...document.images].map((each) => each.naturalWidth)")
    assert len(widths) >= 11 and all(widths)
    assert page.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert page.execute_script("return document.body.scrollWidth <= innerWidth")


def test_the_table_sorts_numbers_as_numbers_and_text_as_text(page, fish_run):
    pairs = fish_run[1].pairs
    scores = sorted(float(f"{value:.1f}") for value in pairs["llr_PO"])
    assert scores[0] < -10 and scores[-1] > 100
    for expected in (scores, scores[::-1]):
        heading(page, "llr_PO").click()
        assert list(map(float, column(page, "llr_PO"))) == expected
    heading(page, "id2").click()
    assert column(page, "id2") == sorted(pairs["id2"])


def test_the_table_filters(page, fish_run):
    pairs = fish_run[1].pairs
    Select(page.find_element(By.CSS_SELECTOR, "#pairs select")).select_by_value("PO")
    parents = pairs[pairs["group"] == "PO"]
    assert column(page, "id1") == parents["id1"].tolist()
    name = parents["id1"].iloc[0]
    page.find_element(By.CSS_SELECTOR, "#pairs input").send_keys(name.lower())
    theirs = parents[(parents["id1"] == name) | (parents["id2"] == name)]
    assert column(page, "id2") == theirs["id2"].tolist()
    assert (
        page.find_element(By.CSS_SELECTOR, "#pairs output").text
        == f"{len(theirs)} of {len(pairs)} rows"
    )


def test_a_print_holds_the_first_rows_and_says_so(page):
    page.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
    try:
        assert len(column(page, "id1")) == 25
        assert page.find_element(By.CSS_SELECTOR, "#pairs .printed").is_displayed()
        assert not page.find_element(By.CSS_SELECTOR, "#pairs input").is_displayed()
    finally:
        page.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})
