"""The status page in headless Chromium."""

import shutil
from collections.abc import Iterator
from pathlib import Path

import pytest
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
        expect(page.locator("figure svg")).to_have_count(4)
    expect(page.locator("#status")).to_contain_text("connection lost")
    assert set(requests) == {f"{server.url}/"}

    verdict = page.locator(".verdict").inner_text()
    check("--config", CONFIG, DATA, "--report", tmp_path / "report.html")
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.locator(".verdict")).to_have_text(verdict)


def test_the_token_unlocks_model_details(page: Page, tmp_path: Path) -> None:
    (tmp_path / "token").write_text("sesame")
    with daemon("demo", "--token-file", tmp_path / "token") as server:
        page.goto(server.url)
        expect(page.locator(".pvalues")).to_be_visible()
        expect(page.locator("table.models")).to_have_count(0)
        page.get_by_label("Token").fill("sesame")
        page.get_by_role("button").click()
        expect(page.locator("table.models")).to_be_visible()
