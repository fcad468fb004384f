"""The status page in headless Chromium."""

import csv
import json
import re
import shutil
from collections.abc import Iterator
from pathlib import Path

import pytest
import realitycheck as rc
from harness import ROOT, check, daemon
from playwright.sync_api import Page, expect, sync_playwright

CONFIG, DATA = (ROOT / "deploy/examples" / name for name in ("backtests.toml", "backtests.csv"))
expect.set_options(timeout=30_000)


@pytest.fixture(params=[1280, 390])
def page(request: pytest.FixtureRequest) -> Iterator[Page]:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-quic"])
        page, errors = browser.new_page(viewport={"width": request.param, "height": 900}), []
        page.on("pageerror", lambda error: errors.append(error))
        yield page
        assert not errors
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_the_page_updates_itself_and_says_when_it_cannot(page: Page, tmp_path: Path) -> None:
    requests: list[str] = []
    page.on("request", lambda request: requests.append(request.url))
    with daemon("serve", "--config", CONFIG) as server:
        page.goto(server.url)
        expect(page.locator(".verdict")).to_contain_text("No rows yet")
        server.call("/v1/searches/backtests/observations", b"\n".join(DATA.read_bytes().splitlines()[:6]))
        expect(page.locator(".verdict")).to_contain_text("Warming up")
        server.call("/v1/searches/backtests/observations", DATA.read_bytes())
        expect(page.locator(".verdict")).to_contain_text("The best of 30 models")
        expect(page.locator("figure svg:visible")).to_have_count(2)
        expect(page.locator(".pvalues dt:visible")).to_have_text(["For one look", "For watching"])
        page.locator("summary").click()
        expect(page.locator(".pvalues dt:visible")).to_have_count(6)
        expect(page.locator("figure svg:visible")).to_have_count(4)
    expect(page.locator("#status")).to_contain_text("connection lost")
    assert all(url.startswith(f"{server.url}/") for url in requests)

    verdict = page.locator(".verdict").inner_text()
    check("--config", CONFIG, DATA, "--report", tmp_path / "report.html")
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.locator(".verdict:visible")).to_have_text(verdict)


def test_the_token_unlocks_model_details(page: Page, tmp_path: Path) -> None:
    (tmp_path / "token").write_text("sesame")
    with daemon("demo", "--token-file", tmp_path / "token") as server:
        page.goto(server.url)
        expect(page.locator(".pvalues.lead")).to_be_visible()
        expect(page.locator(".all-models")).to_have_count(0)
        page.get_by_label("Token").fill("sesame")
        page.get_by_role("button").click()
        page.get_by_label("Search models").fill("momentum n=13")
        page.get_by_role("link", name="momentum[n=13]").click()
        expect(page.locator(".definition")).to_contain_text("sign(return(price, n)); n = 13")


def use_the_table(page: Page, advantages: dict[str, float]) -> None:
    """Pages, searches, sorts, saves, opens a model and comes back."""
    ids = page.locator(".all-models tbody td:first-child")
    ranked = sorted(advantages, key=advantages.__getitem__, reverse=True)
    expect(ids).to_have_text(ranked[:15])
    page.get_by_role("button", name="Next").click()
    expect(ids).to_have_text(ranked[15:])
    page.get_by_label("Search models").fill("STRATEGY_2")
    matches = [name for name in ranked if "strategy_2" in name]
    expect(ids).to_have_text(matches)
    page.get_by_role("button", name="Annual advantage").click()
    expect(ids).to_have_text(matches[::-1])

    with page.expect_download() as download:
        page.get_by_role("button", name="Save as CSV").click()
    saved = csv.DictReader(download.value.path().read_text().splitlines())
    assert [(row["id"], float(row["advantage"])) for row in saved] == [
        (name, advantages[name]) for name in matches[::-1]
    ]

    page.get_by_role("link", name=matches[0], exact=True).click()
    expect(page.locator(".definition:visible")).to_have_text(f"returns = {matches[0]}")
    expect(page.locator("figure svg:visible")).to_have_count(4)
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    page.go_back()
    expect(ids).to_have_text(matches[::-1])


def test_the_table_of_all_models_works_live_and_in_a_report(page: Page, tmp_path: Path) -> None:
    with daemon("serve", "--config", CONFIG) as server:
        server.call("/v1/searches/backtests/observations", DATA.read_bytes())
        models = json.loads(server.call("/v1/searches/backtests/models"))["models"]
        advantages = {model["id"]: model["advantage"] for model in models}
        page.goto(server.url)
        use_the_table(page, advantages)

    check("--config", CONFIG, DATA, "--report", tmp_path / "report.html", "--report-models", 29)
    page.goto((tmp_path / "report.html").as_uri())
    use_the_table(page, advantages)
    page.get_by_label("Search models").fill("")
    page.get_by_role("link", name=min(advantages, key=advantages.__getitem__), exact=True).click()
    expect(page.get_by_text("Raise --report-models")).to_be_visible()


def test_a_refresh_keeps_the_readers_place(page: Page) -> None:
    lines = DATA.read_bytes().splitlines()
    with daemon("serve", "--config", CONFIG) as server:
        server.call("/v1/searches/backtests/observations", b"\n".join(lines[:281]))
        page.goto(server.url)
        page.locator("summary").click()
        page.get_by_label("Search models").fill("strategy_1")
        page.get_by_label("Search models").scroll_into_view_if_needed()
        place = "document.activeElement.getBoundingClientRect().top"
        before = page.evaluate(place)
        server.call("/v1/searches/backtests/observations", DATA.read_bytes())
        expect(page.locator(".all-models .facts")).to_have_text(re.compile("of 11, as of 300 scored rows"))
        expect(page.get_by_label("Search models")).to_be_focused()
        expect(page.locator("details")).to_have_attribute("open", "")
        assert page.evaluate(place) == pytest.approx(before, abs=2)


def test_a_notebook_shows_a_result_whose_links_stay_in_its_frame(page: Page, tmp_path: Path) -> None:
    result = rc.check(DATA.with_name("stocks.csv"), config=CONFIG.with_name("stocks.toml"), search="portfolios")
    (tmp_path / "notebook.html").write_text(result._repr_html_())
    page.goto((tmp_path / "notebook.html").as_uri())
    report = page.frame_locator("iframe")
    expect(report.locator("table.models th", has_text="Turnover")).to_be_visible()
    report.locator("table.models tbody a").first.click()
    report.locator("summary:visible", has_text="Latest weights").click()
    expect(report.locator("td:visible", has_text="S12")).to_be_visible()
