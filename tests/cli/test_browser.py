"""The report, as a real browser lays it out."""

import os
import shutil

import numpy as np
import pytest

from pymc_msgarch.storage import save_fit
from tests.traces import build_trace, weekly_frame

pytestmark = pytest.mark.browser
LAPTOP, PHONE = {"width": 1280, "height": 800}, {"width": 390, "height": 800}


@pytest.fixture
def page():
    from playwright.sync_api import sync_playwright

    names = [os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome"]
    found = next(filter(None, map(shutil.which, names)), None)
    assert found, "Install Chromium, or give its path in CHROMIUM."
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found).new_page(viewport=LAPTOP)


@pytest.mark.parametrize("n_series", [1, 13, 78])
def test_the_report_reads_well(run, tmp_path, page, n_series):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(120, n_series)) + rng.normal(size=(120, 1))
    values[60:70] *= 5
    returns = weekly_frame(values).rename(columns={"S0": "<script>alert(1)</script>" + "x" * 60})
    mu = np.array([0.3, -0.6]) + rng.normal(0, 0.01, (2, 10, n_series, 2))
    save_fit(build_trace(returns, mu=mu), tmp_path / "fit.nc")
    flags = ["--comovement", "--weights", "equal"] * (n_series > 1)
    later = weekly_frame(np.vstack([values, values[:1]])).set_axis(returns.columns, axis=1)
    later.rename_axis("Date").to_csv(tmp_path / "later.csv")
    status, _, err = run(
        "report",
        tmp_path,
        tmp_path / "later.csv",
        "--seed",
        1,
        "--show",
        returns.columns[0],
        *flags,
    )
    assert status == 0, err

    requests, complaints = [], []
    page.on("request", lambda request: requests.append(request.url))
    for event in ("console", "dialog", "pageerror"):
        page.on(event, lambda what: complaints.append(what))
    page.goto(address := (tmp_path / "report.html").as_uri())
    assert [url for url in requests if not url.startswith("data:")] == [address]
    assert not complaints

    assert "The most turbulent spell was 2002-03" in page.locator("#findings li").first.inner_text()
    opening = page.locator("#portfolio table" if flags else ".verdict").first
    assert opening.bounding_box()["y"] + opening.bounding_box()["height"] < LAPTOP["height"]
    if flags:
        assert "2003-05-02" in page.title()
        assert all(word in opening.inner_text() for word in ("Gross", "10 periods", "±"))
        assert page.locator("#portfolio img").is_visible()
    for link in page.locator("nav a").all():
        assert page.locator(link.get_attribute("href")).is_visible()
    for closed in reversed(page.locator("details:not([open]) > summary").all()):
        closed.click()
    for size in (LAPTOP, PHONE):
        page.set_viewport_size(size)
        assert page.evaluate("document.documentElement.scrollWidth") <= size["width"]
        widths = page.evaluate("[...document.images].map(i => Math.min(i.naturalWidth, i.width))")
        assert len(widths) >= 4 and min(widths) > 250
