"""The status page in headless Chromium and Firefox, at the widths of a desktop and of a phone."""

import csv
import json
import re
import shutil
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import realitycheck as rc
from harness import ROOT, Daemon, check, daemon
from playwright.sync_api import Browser, Page, expect, sync_playwright

CONFIG, DATA = (ROOT / "deploy/examples" / name for name in ("backtests.toml", "backtests.csv"))
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module", params=["chromium", "firefox-esr"])
def browser(request: pytest.FixtureRequest) -> Iterator[Browser]:
    program = shutil.which(request.param)
    with sync_playwright() as playwright:
        if request.param == "chromium":
            yield playwright.chromium.launch(executable_path=program, args=["--disable-quic"])
        else:
            yield playwright.firefox.launch(executable_path=program, channel="moz-firefox")


@pytest.fixture(params=[1280, 390])
def page(request: pytest.FixtureRequest, browser: Browser) -> Iterator[Page]:
    with browser.new_context(viewport={"width": request.param, "height": 900}) as context:
        page, errors = context.new_page(), []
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


def unlock(page: Page, token: str) -> None:
    page.get_by_label("Token").fill(token)
    page.get_by_role("button", name="Unlock").click()


def test_the_token_unlocks_the_formulas_in_every_tab_until_it_is_locked(page: Page, tmp_path: Path) -> None:
    (tmp_path / "token").write_text("sesame")
    with daemon("demo", "--token-file", tmp_path / "token") as server:
        page.goto(server.url)
        expect(page.locator(".pvalues.lead")).to_be_visible()
        assert "momentum" not in page.content()
        for token, message in [("wrong", "That token is wrong."), ("sésame", "plain ASCII")]:
            unlock(page, token)
            expect(page.get_by_role("alert")).to_contain_text(message)
            expect(page.locator("#status")).to_have_text("live")
        unlock(page, "\u201csesame\u201d ")
        page.get_by_label("Search models").fill("momentum n=13")
        expect(page.locator("#refusal")).to_be_empty()
        page.locator(".all-models td:first-child").get_by_role("link", name="momentum[n=13]").click()
        expect(page.locator(".definition")).to_contain_text("sign(return(price, n)); n = 13")
        expect(page).to_have_title("momentum[n=13] · demo · realitycheck")

        other = page.context.new_page()
        other.goto(server.url)
        expect(other.get_by_label("Search models")).to_be_visible()
        other.get_by_role("button", name="Lock", exact=True).click()
        for tab in (other, page):
            expect(tab.get_by_label("Token")).to_be_visible()
            expect(tab.locator("main")).not_to_contain_text("momentum")


def returns_until_today(rows: int) -> pd.DataFrame:
    """Three versions of one real idea, a second real one that has stopped, and noise."""
    rng = np.random.default_rng(1)
    idea = rng.normal(0.003, 0.01, rows)
    returns = {f"idea-{number}": idea + rng.normal(0, 0.002, rows) for number in range(3)}
    returns |= {f"noise_{number}": rng.normal(-0.001, 0.01, rows) for number in range(30)}
    returns["ended"] = np.where(np.arange(rows) < rows - 50, rng.normal(0.003, 0.01, rows), np.nan)
    return pd.DataFrame(returns, pd.date_range(end=pd.Timestamp.today().normalize(), periods=rows, name="date"))


@pytest.fixture
def server(tmp_path: Path) -> Iterator[Daemon]:
    models = "models = [{ columns = { of = ['*'], kind = 'returns' } }]"
    (tmp_path / "search.toml").write_text(f"[[search]]\nname = 's'\nscore = 'sharpe'\n{models}")
    with daemon("serve", "--config", tmp_path / "search.toml") as server:
        yield server


def test_the_counts_list_the_findings_by_family(page: Page, server: Daemon) -> None:
    returns = returns_until_today(800)
    server.observe(returns.to_csv().encode())
    page.goto(server.url)
    expect(page.locator(".all-models .facts")).to_contain_text("of 34")
    page.get_by_role("button", name="4 Superior").click()
    expect(page.locator(".all-models .facts")).to_contain_text("1 to 4 of 4")
    expect(page.locator(".all-models .family")).to_contain_text("3 models that are much the same idea")
    expect(page.locator(".all-models .member td:first-child")).to_have_text([re.compile("idea-")] * 3)
    ended = page.locator(".all-models tbody tr", has_text="ended")
    expect(ended).to_contain_text("stopped")
    last_year = returns["ended"].dropna().tail(365)
    expect(ended).to_contain_text(f"{last_year.mean() / last_year.std(ddof=0) * 365**0.5:.3g}")
    expect(ended).to_contain_text(f"{returns['ended'].mean() * 36500:.3g}%")

    page.locator(".all-models .scroll").evaluate("table => table.scrollTo(2000, 0)")
    assert ended.get_by_role("link").first.bounding_box()["x"] > 0


def test_the_page_is_not_called_live_while_it_is_paused_or_overdue(page: Page, server: Daemon) -> None:
    returns = returns_until_today(1500)
    status = page.locator("#status")
    server.observe(returns.head(400).to_csv().encode())
    page.goto(server.url)
    expect(status).to_have_text("overdue: the newest row of s is 3 years old")
    server.observe(returns.head(1499).to_csv().encode())
    expect(status).to_have_text("live")

    page.locator(".verdict").select_text()
    expect(status).to_contain_text("paused")
    server.observe(returns.to_csv().encode())
    expect(page.locator(".basis")).to_contain_text("1,500 scored rows")
    expect(status).to_have_text("live")


def test_one_push_is_charted_and_a_ruin_is_drawn(page: Page, server: Daemon) -> None:
    returns = returns_until_today(800)
    account = (1 + returns["idea-0"]).cumprod().where(np.arange(800) < 700, 0)
    server.observe(returns[["idea-0"]].assign(account=account).to_csv().encode())
    server.call("/v1/searches/s/models", b'{"id": "ruined", "equity": "account"}')
    server.call("/v1/searches/s/retire", b'{"models": ["account"]}')
    page.goto(server.url)
    chart = page.locator("figure", has_text="P-values over time")
    expect(chart).to_contain_text("date")
    assert len(chart.locator("polyline.anytime").get_attribute("points").split()) > 50

    page.goto(f"{server.url}/?search=s&model=ruined")
    chart = page.locator("figure", has_text="Summed returns")
    expect(chart).to_contain_text("Ruined")
    depths = [float(point.split(",")[1]) for point in chart.locator("polyline.best").get_attribute("points").split()]
    assert depths[-1] > max(depths[:-1]) + 30


def shown(text: str) -> float:
    return float(text.rstrip("%")) / (100 if text.endswith("%") else 1)


def save(page: Page) -> str:
    button = page.get_by_role("button", name="Save as CSV")
    if page.context.browser.browser_type.name == "chromium":
        with page.expect_download() as download:
            button.click()
        return download.value.path().read_text()
    # Playwright is not told of Firefox's downloads.
    page.evaluate("() => { URL.createObjectURL = (blob) => { window.saved = blob; return 'data:,'; }; }")
    button.click()
    return page.evaluate("saved.text()")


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

    saved = csv.DictReader(save(page).splitlines())
    annual = [(row["id"], float(row["annual_advantage"])) for row in saved]
    assert [name for name, _ in annual] == matches[::-1]
    on_screen = page.locator(".all-models tbody td:nth-child(3)").all_inner_texts()
    assert [figure for _, figure in annual] == pytest.approx([shown(text) for text in on_screen], rel=0.005)

    # In Firefox, `page.go_back` waits for a load that a step within one file never has.
    back_button = partial(page.evaluate, "setTimeout(() => history.back())")
    for go_back in (back_button, page.locator("h2 a:visible").click):
        link = ids.get_by_role("link", name=matches[0], exact=True)
        link.scroll_into_view_if_needed()
        place = link.bounding_box()["y"]
        link.click()
        expect(page.locator(".definition:visible")).to_have_text(f"returns = {matches[0]}")
        expect(page.locator("figure svg:visible")).to_have_count(4)
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        go_back()
        expect(link).to_be_visible()
        expect(ids).to_have_text(matches[::-1])
        assert link.bounding_box()["y"] == pytest.approx(place, abs=2)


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
    page.locator("td:first-child").get_by_role(
        "link", name=min(advantages, key=advantages.__getitem__), exact=True
    ).click()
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
