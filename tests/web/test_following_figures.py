"""From a figure down to its pairs, and the selections on the way: in a browser, behind a prefix."""

import csv
import json
import re
from datetime import date

import pytest
from playwright.sync_api import expect

from co2watch.simulate import swir
from tests.browser import Tab, chromium, follow
from tests.harness import WebOnly, ingest, new_store
from tests.prefix_proxy import PREFIX, behind_a_prefix
from tests.traced_home import OUTLIER_PPM, write_files

pytestmark = pytest.mark.slow

BOX = "product=oco2&rule=same-day-box"
OVERLAP = """plot => {
  const box = one => plot.querySelector(one).getBoundingClientRect();
  const [a, b] = [box(".modebar"), box(".legend")];
  return a.width > 0 && b.width > 0 ? a.bottom > b.top : null;
}"""


@pytest.fixture(scope="module")
def base(tmp_path_factory):
    folder = tmp_path_factory.mktemp("following")
    files = write_files(folder / "files")
    for day in (date(2019, 12, 15), date(2020, 1, 15), date(2020, 2, 15)):
        swir.write_l2(files, day, n=900)
    with new_store(folder / "home") as store:
        ingest(store, files)
    with WebOnly(folder / "home") as server, behind_a_prefix(server.port) as address:
        yield address


@pytest.fixture(scope="module")
def one_tab():
    with chromium() as browser:
        yield Tab(browser.new_context())


def visit(tab, base, address):
    assert tab.open(base, address).status == 200
    return tab.page


def downloaded(page, within):
    address = page.locator(f"{within} a[download]").first.evaluate("link => link.href")
    return list(csv.DictReader(page.request.get(address).text().splitlines()))


def traces(page, chart):
    figure = json.loads(page.locator(f"#{chart} script").text_content())
    return {one["name"]: one for one in figure["data"]}


def test_a_point_leads_to_its_pair_and_on_to_the_map_the_profile_and_the_granule(tab, base):
    page = visit(tab, base, f"pairs?{BOX}")
    [cloud] = traces(page, "differences").values()
    outlier = cloud["y"].index(max(cloud["y"]))
    assert cloud["y"][outlier] > OUTLIER_PPM - 3
    page.locator("#differences .scatterlayer .point").nth(outlier).click(force=True)
    expect(page.locator("#facts .figure")).to_contain_text(f"{cloud['y'][outlier]:+.1f}"[:3])
    expect(page.locator("#facts")).to_contain_text("No. 7 of its granule")
    expect(page.locator("#track .legend")).to_contain_text("This pair")
    drawn = traces(page, "track")
    assert len(drawn["Paired soundings"]["x"]) == 60
    assert min(len(drawn[name]["x"]) for name in ("Flight", "Profile")) > 100

    follow(page.locator("#granules a"))
    expect(page.locator("#fate h2")).to_contain_text("oco2_LtCO2_150714")
    page.go_back()
    page.locator("#profiles a").click()
    expect(page.locator("h1")).to_contain_text("at LEF, 2015-07-14")
    expect(page.locator("#track .legend")).to_contain_text("Paired soundings")


def test_a_months_bias_leads_to_its_overpass_and_its_pairs(tab, base):
    page = visit(tab, base, f"bias?{BOX}")
    row = page.locator("#months tr", has_text="2016-05")
    bias = row.locator("td").nth(2).inner_text()
    follow(row.get_by_role("link"))
    expect(page.locator("#tiles .figure").nth(1)).to_contain_text(bias)
    expect(page.locator("#remarks")).to_contain_text("no standard error from one overpass")
    follow(page.get_by_role("link", name="2016-05-09 LEF"))
    expect(page.locator("#only")).to_contain_text("overpass 2016-05-09 LEF")
    assert page.locator("#pairs tbody tr").count() == len(downloaded(page, "#pairs")) == 10
    page.get_by_role("link", name="Show all pairs").click()
    expect(page.locator("#overpasses tbody tr")).to_have_count(2)


def test_a_profile_is_found_by_its_flight_and_names_the_one_that_won(tab, base):
    page = visit(tab, base, "profiles")
    page.get_by_label("Flight", exact=True).fill("FARTHER")
    page.get_by_label("Date").fill("2015-07")
    with page.expect_event("load"):
        page.keyboard.press("Enter")
    expect(page.locator("#profiles tbody tr")).to_have_count(2)
    assert len(downloaded(page, "#profiles")) == 2
    page.locator("#profiles td a").first.click()
    expect(page.locator("#why")).to_contain_text("went to other profiles")
    expect(page.locator("#facts")).to_contain_text(re.compile(r"Flown at\s*42\.\d\d° N"))
    page.get_by_role("link", name="See that profile").click()
    expect(page.locator("h1")).to_contain_text("at LEF")


def test_a_profiles_download_follows_the_comparison_that_is_picked(tab, base):
    page = visit(tab, base, "profiles?date=2016&show=paired")
    follow(page.locator("#profiles td a").first)
    picker = page.locator("select[name=beside]")
    texts = picker.locator("option").all_inner_texts()
    assert len(texts) > 1
    for text in reversed(texts):
        picker.select_option(text)
        product, rule = re.match(r"(\S+) \S+, (\S+)", text).groups()
        expect(page.locator("#facts a[download]")).to_have_attribute("href", re.compile(rule))
        assert {(row["product"], row["rule"]) for row in downloaded(page, "#facts")} == {
            (product, rule)
        }


def test_a_pick_that_is_made_while_plotly_is_loading_is_followed(tab, base):
    page, plotly, waiting = visit(tab, base, "quality"), re.compile("plotly"), []
    page.route(plotly, lambda route: waiting.append(route))
    with page.expect_request(plotly):
        page.get_by_role("link", name="Coverage").click()
    page.locator("select[name=month]").select_option("2019-12")
    expect(page.locator("#map h2")).to_be_hidden()
    waiting.pop().continue_()
    page.unroute(plotly)
    expect(page.locator("#map h2")).to_contain_text("2019-12")
    expect(page.locator("#map .plot .main-svg").first).to_be_visible()


def test_changing_what_coverage_shows_keeps_the_month_and_back_undoes_each_pick(tab, base):
    page = visit(tab, base, "coverage")
    title = page.locator("#map h2")
    page.locator("select[name=month]").select_option("2019-12")
    expect(title).to_contain_text("Selected soundings: gosat-swir, 2019-12")
    page.locator("select[name=show]").select_option("means")
    expect(title).to_contain_text("Box means: gosat-swir, 2019-12")
    page.go_back()
    expect(title).to_contain_text("Selected soundings: gosat-swir, 2019-12")
    expect(page.locator("select[name=show]")).to_have_value("counts")
    page.go_back()
    expect(title).to_contain_text("2020-02")
    expect(page.locator("select[name=month]")).to_have_value("2020-02")


def test_changing_the_layer_keeps_band_and_season_and_the_table_follows_them(tab, base):
    page = visit(tab, base, f"bias?{BOX}")
    expect(page.locator("#cells tbody tr")).to_have_count(2)
    page.locator("select[name=season]").select_option("MAM")
    expect(page.locator("#cells tbody tr")).to_have_count(1)
    assert {row["season"] for row in downloaded(page, "#cells")} == {"MAM"}

    visit(tab, base, "bias?product=gosat-tir&rule=radius&band=40N-60N&season=MAM")
    page.locator("select[name=layer]").select_option("2")
    expect(page.locator("#cells h2")).to_contain_text("layer 2")
    expect(page.locator("select[name=band]")).to_have_value("40N-60N")
    expect(page.locator("select[name=season]")).to_have_value("MAM")


@pytest.mark.parametrize("shown", ["joined", "gosat-swir"])
def test_the_records_downloads_follow_its_year(tab, base, shown):
    page = visit(tab, base, f"record?product={shown}&year=2019")
    for within in ("#curve", "#months"):
        assert [row["month"] for row in downloaded(page, within)] == ["2019-12"]


def test_after_a_failed_pick_no_old_figure_stands_and_the_pick_is_tried_again(tab, base):
    page = visit(tab, base, "coverage")
    failing = re.compile("month=2019-12")
    page.route(failing, lambda route: route.fulfill(status=500))
    page.locator("select[name=month]").select_option("2019-12")
    expect(page.get_by_role("alert")).to_contain_text("This selection cannot be shown")
    with page.expect_request(failing):  # though the service answers its polls
        expect(page.locator("#map h2")).to_be_hidden()
    assert "The mean is" not in page.locator("main").inner_text()
    page.unroute(failing)
    expect(page.locator("#map h2")).to_contain_text("2019-12")
    expect(page.locator("#map h2")).to_be_visible()
    expect(page.get_by_role("alert")).to_be_hidden()
    tab.forgive("status of 500")


def test_the_quality_page_gives_verdicts_for_columns_and_figures_for_layers(tab, base):
    page = visit(tab, base, "quality")
    card = page.locator(".quality", has_text="same-day-box")
    expect(card.locator(".badge", has_text="too few data")).to_have_count(3)
    expect(card).to_contain_text("Required: 0.3, 0.5, 0.8 ppm")
    page.locator("select[name=product]").select_option("tes")
    expect(card).to_have_count(0)
    assert {row["stability_verdict"] for row in downloaded(page, "#layers")} == {"no-requirement"}


def test_on_a_phone_the_new_pages_fit_and_no_toolbar_covers_a_legend(tab, base):
    tab.page.set_viewport_size({"width": 380, "height": 700})
    page = visit(tab, base, f"pairs?{BOX}&year=2016")
    pair = page.locator("#pairs td a").first.get_attribute("href")
    for address, n_charts in (("quality", 0), (pair, 1), (f"bias?{BOX}", 3)):
        visit(tab, base, address)
        expect(page.locator(".plot .legend")).to_have_count(n_charts)
        assert [one.evaluate(OVERLAP) for one in page.locator(".plot").all()] == [False] * n_charts
        assert page.evaluate("document.documentElement.scrollWidth") <= 380


@pytest.mark.parametrize("address", ["no/such/page", "api/v1/nothing", "pair?id=x"])
def test_an_unknown_address_gets_a_page_whose_links_stay_behind_the_prefix(tab, base, address):
    assert tab.open(base, address).status == 404
    assert tab.page.get_by_text("Go to the overview").evaluate("a => a.pathname") == f"{PREFIX}/"
    tab.forgive("status of 404")
    answer = tab.page.request.get(f"{base}/{address}")  # as a program asks
    assert ("json" in answer.headers["content-type"]) == address.startswith("api/")
