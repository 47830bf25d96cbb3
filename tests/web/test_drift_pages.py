"""The Drift, series and alarm pages in a real browser, behind a proxy's path prefix."""

import csv

import pytest
from playwright.sync_api import expect

from co2watch.pipeline.steps import drain
from tests.browser import Tab, chromium
from tests.harness import WebOnly, ingest, new_store, published_rows
from tests.prefix_proxy import behind_a_prefix
from tests.sibling_mission import OCO, SWIR, write_months

pytestmark = [pytest.mark.slow, pytest.mark.one_database]

TOKEN = "a-token-for-the-tests"
MONTHS, ONSET = range(34), 19


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """One of two products falls by 2.4 ppm a year from 2020-08, and nothing tells which."""
    folder = tmp_path_factory.mktemp("drift-pages")
    falling = write_months(folder, OCO, MONTHS, lambda n: -0.2 * max(n - ONSET + 1, 0), n=300)
    with new_store(folder / "home") as store:
        ingest(store, *falling, *write_months(folder, SWIR, MONTHS, noise_ppm=0.5))
    with WebOnly(folder / "home", env={"CO2WATCH_TOKEN": TOKEN}) as service:
        yield service


@pytest.fixture(scope="module")
def tab():
    with chromium() as browser:
        yield Tab(browser.new_context(viewport={"width": 390, "height": 800}))


@pytest.fixture
def visit(tab, server):
    with behind_a_prefix(server.port) as origin:

        def go(address):
            assert tab.open(origin, address).status == 200
            return tab.page

        yield go
        tab.page.goto("about:blank")
    assert tab.complaints == []


def download(server, page, within):
    address = page.locator(f"{within} a[download]").get_attribute("href")
    return list(csv.DictReader(server.get(f"/{address}")[1].splitlines()))


def fits_the_screen(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_a_month_has_one_bias_on_the_page_in_the_file_and_in_the_metrics(visit, server):
    page = visit("drift")
    expect(page.locator("#over-time .legend")).to_contain_text("Adjusted for the mix")
    last = download(server, page, "#latest-months")[-1]
    rows = published_rows(server.home, "drift_series.csv")
    [row] = [one for one in rows if (one["series"], one["month"]) == (last["series"], "2021-10")]
    shown = page.locator("#latest-months tbody tr").first.locator("td").all_inner_texts()
    labels = f'surface="{row["series"].split("/")[3]}"', "gosat-swir@"
    metrics = [m for m in server.get("/metrics")[1].splitlines() if all(s in m for s in labels)]
    for name, text in zip(("bias_ppm", "adjusted_bias_ppm"), shown[1:3], strict=True):
        [metric] = [line for line in metrics if line.startswith(f"co2watch_{name}{{")]
        figures = last[name], metric.split()[-1], text.replace("\N{MINUS SIGN}", "-").split()[0]
        assert [*map(float, figures)] == pytest.approx([float(row[name])] * 3, abs=0.006)
    assert fits_the_screen(page)


def test_the_table_the_chart_and_the_download_follow_the_pickers(visit, server):
    page = visit("drift")
    page.locator("#pick-product select").select_option(OCO)
    expect(page.locator("#all-series tbody tr")).to_have_count(3)
    page.locator("#pick-reference select").select_option("land")
    expect(page.locator("#all-series tbody tr")).to_have_count(1)
    expect(page.locator("#over-time")).to_contain_text("against its own soundings over land")
    assert [row["reference"] for row in download(server, page, "#all-series")] == ["land"]
    page.locator("#pick-state select").select_option("alarm")
    expect(page.locator("#empty")).to_contain_text("No series of this selection")
    page.go_back()
    expect(page.locator("#all-series tbody tr")).to_have_count(1)


def test_an_alarm_keeps_its_notes_and_its_baseline_warns_moves_and_is_undone(visit, server):
    def send(form, note, month=None):
        page.locator(form).get_by_label("Note").fill(note)
        if month:
            page.locator(form).get_by_label("From month").fill(month)
        page.locator(form).get_by_label("Token").fill(TOKEN)
        page.locator(form).get_by_role("button").click()
        expect(page.locator("#history li", has_text=note)).to_have_count(1)

    page = visit("drift")
    page.get_by_role("link", name="See the evidence").click()
    page.wait_for_url("**/alarm?id=1")
    expect(page.locator("h1")).to_contain_text("oco2 or gosat-swir")
    assert 'rival="gosat-swir"' in server.get("/metrics")[1]
    send("#acknowledge", "<b>asked</b>")
    send("#acknowledge", "no answer yet")
    send("#baseline", "at the onset", "2020-11")
    expect(page.locator("#goes-on")).to_contain_text("goes on past the baseline of 2020-11")
    drain(server.store)
    expect(page.locator("#series-verdict")).to_contain_text("The accepted change goes on")
    assert "co2watch_alarm_change_goes_on{" in server.get("/metrics")[1]
    assert "change-goes-on" in server.get("/api/v1/overview")[1]
    assert fits_the_screen(page)

    send("#move", "to the end", "2021-10")
    expect(page.locator("#goes-on")).to_have_count(0)
    send("#undo", "a mistake")
    expect(page.locator("h1")).to_contain_text("acknowledged")
    notes = ["a mistake", "to the end", "at the onset", "no answer yet", "<b>asked</b>"]
    assert page.locator("#history q").all_inner_texts() == notes
