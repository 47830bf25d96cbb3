"""The dashboard in a real browser, against the real service."""

import csv
import json
import re
from datetime import date

import pytest
import tomli_w
from playwright.sync_api import expect

from co2watch.simulate import aircraft, swir, tir
from tests.browser import Tab, chromium, follow
from tests.harness import QUICK, Service, WebOnly, ingest, new_store, published_rows

pytestmark = pytest.mark.slow

TOKEN = "a-token-for-the-tests"
HTML_SITE, FORMULA_SITE = "<a href=x>A</a>", "=1+2"
PLACES = {HTML_SITE: (48.0, 60.0), FORMULA_SITE: (-20.0, 25.0)}
HTML_FILE, FORMULA_FILE = "<img src=x onerror=alert(1)>.csv", "=SUM(1+2).csv"
DAYS = [date(2020 + month // 12, month % 12 + 1, 15) for month in range(32)]
STEP_DAY, STEP_PPM, GAP_DAY = date(2022, 3, 15), 6.0, date(2020, 6, 15)
SECTIONS = (
    "",
    "record",
    "coverage",
    "drift",
    "pairs",
    "bias",
    "quality",
    "profiles",
    "supply",
    "files",
)
POINTS_ARE_INSIDE = """plot => {
  const area = plot.querySelector(".nsewdrag").getBoundingClientRect();
  const points = plot.querySelectorAll(".scatterlayer .point, .scatterlayer .textpoint text");
  const boxes = [...points].map(p => p.getBoundingClientRect());
  return boxes.length > 0 && boxes.every(box => box.width > 0 && box.right > area.left
    && box.left < area.right && box.bottom > area.top && box.top < area.bottom);
}"""


def fill(home):
    """Deliver 31 months whose bias steps, a day of profiles, and two files to be refused."""
    home.mkdir()
    sites = [{"code": code, "latitude": y, "longitude": x} for code, (y, x) in PLACES.items()]
    settings = {"token": TOKEN, "validation": {"sites": sites}}
    (home / "co2watch.toml").write_text(tomli_w.dumps(settings))
    with new_store(home) as store:
        inbox, places = store.settings.inbox_folder, list(PLACES.values())
        days = [day for day in DAYS if day != GAP_DAY]
        for day in days:
            offset = STEP_PPM * ((day >= STEP_DAY) - 0.5)  # both sides stay plausible
            swir.write_l2(inbox, day, n=900, places=places, per_place=20, offset_ppm=offset)
        aircraft.write_flights(inbox / "flights.csv", days, places)
        tir.write_tir(inbox, DAYS[-1], bias_ppm=-5.0, places=places)
        for name in (HTML_FILE, FORMULA_FILE):
            (inbox / name).write_text(f"<b>{name}</b>,height\n1,2\n")
        ingest(store, inbox)


def origin(server):
    return f"http://127.0.0.1:{server.port}"


@pytest.fixture(scope="module")
def context():
    with chromium() as browser:
        yield browser.new_context()


@pytest.fixture(scope="module")
def filled(context, tmp_path_factory):
    home = tmp_path_factory.mktemp("dashboard") / "home"
    fill(home)
    with Service(home, env={**QUICK, "CO2WATCH_WORKERS": "1"}) as service:
        yield service


@pytest.fixture(scope="module")
def one_tab(context):
    """A new tab would compile plotly's script again."""
    return Tab(context)


def visit(tab, server, address):
    response = tab.open(origin(server), address)
    assert response.status == 200
    assert "default-src 'none'" in response.headers["content-security-policy"]
    return tab.page


def figure(page, name):
    return json.loads(page.locator(f"#{name} script").text_content())


def downloaded_rows(server, page, within):
    address = page.locator(f"{within} a[download]").get_attribute("href")
    return list(csv.DictReader(server.get(f"/{address}")[1].splitlines()))


def check_page(server, page, n_charts):
    """Charts are drawn with units, all data can be downloaded, and no address ignores a prefix."""
    expect(page.locator(".plot:has(.ytitle)")).to_have_count(n_charts)
    for plot in page.locator(".plot").all():
        assert plot.evaluate(POINTS_ARE_INSIDE)
        for title in (".xtitle", ".ytitle"):
            assert re.search(r"\(.+\)", plot.locator(title).text_content())
        assert "SIMULATED DATA" in plot.text_content()
    assert page.locator(".card:has(table, .plot):not(:has(a[download]))").count() == 0
    for link in page.locator("a[download]").all():
        status, text = server.get(f"/{link.get_attribute('href')}")
        assert status == 200
        assert text.startswith("{") or len(text.splitlines()) > 1
    assert page.locator("[href^='/'], [src^='/'], [data-post^='/']").count() == 0


def test_an_empty_home_says_what_to_deliver_and_then_that_its_server_is_gone(tab, tmp_path):
    with WebOnly(tmp_path) as empty:
        page = visit(tab, empty, "upload")
        expect(page.locator("main")).to_contain_text("CO2WATCH_TOKEN")
        assert page.locator("form").count() == 0
        for address in reversed(SECTIONS):
            visit(tab, empty, address)
            assert re.search("Put|Deliver|Upload", page.locator("#empty").inner_text()), address
        expect(page.locator("#verdict")).to_be_visible()
        assert tab.complaints == []
    expect(page.get_by_role("alert")).to_contain_text("cannot be reached")
    expect(page.locator("#verdict")).to_be_hidden()
    assert page.locator("#state").inner_text().strip() == "No contact"
    page.goto("about:blank")
    tab.forgive("net::ERR_")


@pytest.mark.parametrize(
    ("address", "n_charts"),
    [
        ("", 1),
        ("record", 2),
        ("coverage?show=field", 1),
        ("month?product=gosat-swir&month=2021-01", 0),
        ("drift", 1),
        ("alarm?id=1", 1),
        ("pairs", 2),
        ("bias?product=gosat-tir&rule=radius", 4),
        ("quality", 0),
        ("profiles", 0),
        ("files", 0),
        ("file?id=1", 0),
        ("upload", 0),
    ],
)
def test_page_draws_its_charts_and_fits_a_phone(tab, filled, address, n_charts):
    tab.page.set_viewport_size({"width": 380, "height": 700})
    page = visit(tab, filled, address)
    check_page(filled, page, n_charts)
    assert page.evaluate("document.documentElement.scrollWidth") <= 380


def test_the_api_page_lists_every_route(tab, filled):
    text = visit(tab, filled, "docs").locator("#routes").inner_text()
    paths = json.loads(filled.get("/openapi.json")[1])["paths"]
    assert "/api/v1/uploads" in paths
    assert all(path in text for path in paths)


def test_the_curve_is_the_published_one_and_a_month_leads_to_its_provenance(tab, filled):
    page = visit(tab, filled, "record")
    [curve] = [one for one in figure(page, "curve")["data"] if "customdata" in one]
    drawn = {x[:7]: y for x, y in zip(curve["x"], curve["y"], strict=True) if y is not None}
    rows = published_rows(filled.home, "record.csv")
    assert drawn == {row["month"]: float(row["co2_ppm"]) for row in rows}
    assert curve["y"].count(None) == 1  # the line breaks at the missing month
    expect(page.locator("#curve .legend")).to_contain_text("thin month")

    page.locator("#curve .scatterlayer .point").nth(12).click(force=True)
    expect(page.locator("h1")).to_have_text("What made gosat-swir, 2021-02")
    expect(page.locator("#used")).to_contain_text("20210215")


def test_the_keyboard_jumps_to_a_year_of_the_record(tab, filled):
    page = visit(tab, filled, "record")
    page.locator("#pick-year select").focus()
    page.keyboard.press("End")
    expect(page.locator("#months tbody tr").first).to_contain_text("2020-12")
    expect(page.locator("#pick-year select")).to_be_focused()


def test_a_selection_goes_into_the_address_and_keeps_the_focus(tab, filled):
    page = visit(tab, filled, "coverage?month=2022-08")
    month = page.locator("select[name=month]")
    month.focus()
    page.keyboard.press("ArrowDown")
    expect(page.locator("#map h2")).to_contain_text("2022-07")
    expect(month).to_be_focused()
    assert "month=2022-07" in page.url


def test_a_profile_is_drawn_beside_its_smoothed_form_and_the_retrieval(tab, filled):
    page = visit(tab, filled, "profiles")
    follow(page.get_by_role("link", name="2022-08-15").first)
    check_page(filled, page, 2)
    traces = {one["name"]: one for one in figure(page, "profile")["data"]}
    smoothed, raw = traces["Smoothed by the kernel"], traces["Retrieval before correction"]
    differences = [a - b for a, b in zip(raw["x"], smoothed["x"], strict=True)]
    assert sum(differences) / len(differences) == pytest.approx(-5, abs=2)
    assert {"Samples", "Completed profile"} <= set(traces)


def test_files_named_with_html_or_a_formula_stay_text(tab, filled):
    page = visit(tab, filled, "")
    follow(page.locator(".findings li", has_text="refused").get_by_role("link"))
    assert {HTML_FILE, FORMULA_FILE} <= set(page.locator("#files td a").all_inner_texts())
    names = {row["name"] for row in downloaded_rows(filled, page, "#files")}
    assert names == {HTML_FILE, f"'{FORMULA_FILE}"}

    page.get_by_label("Name or folder").fill(HTML_FILE[:20])
    with page.expect_event("load"):
        page.keyboard.press("Enter")
    expect(page.locator("#files tbody tr")).to_have_count(1)
    follow(page.get_by_role("link", name=HTML_FILE))
    expect(page.locator("#fate h2")).to_contain_text(f"{HTML_FILE} refused")
    assert page.locator("main img, main b").count() == 0


def test_sites_named_with_html_or_a_formula_stay_text_in_hovers_too(tab, filled):
    page = visit(tab, filled, "pairs")
    assert set(page.locator("#sites td:first-child").all_inner_texts()) == set(PLACES)
    for within in ("#sites", "#scatter"):
        sites = {row["site"] for row in downloaded_rows(filled, page, within)}
        assert sites - {"all"} == {HTML_SITE, f"'{FORMULA_SITE}"}

    traces = figure(page, "scatter")["data"]
    [(number, texts)] = [(n, t["hovertext"]) for n, t in enumerate(traces) if "hovertext" in t]
    point = next(at for at, text in enumerate(texts) if "href" in text)
    hover = [{"curveNumber": number, "pointNumber": point}]
    page.evaluate("points => Plotly.Fx.hover('scatter-plot', points)", hover)
    expect(page.locator("#scatter .hoverlayer")).to_contain_text(HTML_SITE)


def test_long_lists_are_paged(tab, filled):
    page = visit(tab, filled, "profiles?show=usable")
    first = page.locator("#profiles td a").first.get_attribute("href")
    follow(page.get_by_role("link", name="Next"))
    expect(page.locator("#profiles .under")).to_contain_text("51 to ")
    assert "show=usable" in page.url
    assert page.locator(f"a[href='{first}']").count() == 0


@pytest.mark.parametrize(
    ("address", "status", "reason"),
    [
        ("no/such/page", 404, "no such page"),
        ("alarm?id=99", 404, "no alarm 99"),
        ("month?product=<b>&month=1999-01", 404, "no <b> data"),
        ("files?page=x", 400, "page"),
    ],
)
def test_a_wrong_address_gets_a_page_that_says_why(tab, filled, address, status, reason):
    assert tab.open(origin(filled), address).status == status
    expect(tab.page.locator("main")).to_contain_text(reason)
    assert tab.page.get_by_text("Go to the overview").evaluate("a => a.pathname") == "/"
    tab.forgive(f"status of {status}")


def check_new_data_appear_without_disturbing_zoom_scroll_focus_or_typed_text(filled, page):
    area = page.locator("#over-time .nsewdrag")
    area.hover(position={"x": 700, "y": 150})
    page.mouse.down()
    area.hover(position={"x": 1000, "y": 150}, force=True)
    page.mouse.up()
    expect(page.locator("#over-time-plot")).to_have_js_property("layout.xaxis.autorange", False)
    zoom = "document.querySelector('.plot').layout.xaxis.range"
    zoomed = page.evaluate(zoom)
    assert zoomed[0] > "2021"
    note = page.locator("#acknowledge input[name=note]")
    note.fill("half a thou")
    top = note.bounding_box()["y"]
    assert page.evaluate("scrollY") > 0

    day, places = date(2022, 9, 15), list(PLACES.values())
    aircraft.write_flights(filled.inbox / "more.csv", [day], places)
    swir.write_l2(filled.inbox, day, n=900, places=places, per_place=20, offset_ppm=STEP_PPM / 2)

    plot = page.locator("#over-time-plot")
    expect(plot).to_have_js_property("data.0.x.31", "2022-09-15")
    assert page.evaluate(zoom) == zoomed
    assert note.bounding_box()["y"] == pytest.approx(top, abs=2)
    expect(note).to_be_focused()
    expect(note).to_have_value("half a thou")


def test_an_uploaded_flight_is_followed_until_it_is_done(tab, filled, tmp_path):
    flight = aircraft.write_flight(tmp_path, date(2019, 5, 5), PLACES[HTML_SITE])
    page = visit(tab, filled, "upload")
    page.locator("input[type=file]").set_input_files(flight)
    page.get_by_label("Token").fill("not-the-token")
    page.get_by_role("button", name="Upload").click()
    expect(page.locator("output")).to_contain_text("Refused")
    tab.forgive("status of 401")

    page.get_by_label("Token").fill(TOKEN)
    page.keyboard.press("Enter")
    expect(page.locator("#fate h2")).to_contain_text(f"{flight.name} counts")
    expect(page.locator("#fate")).to_contain_text("2019-05-05")
    assert not [address for address in tab.requests if TOKEN in address]


def test_a_refused_upload_shows_why_and_can_be_removed(tab, filled):
    page = visit(tab, filled, "upload")
    notes = {"name": "<u>notes.csv", "mimeType": "text/csv", "buffer": b"day,weather\n1,fine\n"}
    page.locator("input[type=file]").set_input_files(notes)
    page.get_by_label("Token").fill(TOKEN)
    page.keyboard.press("Enter")
    expect(page.locator("#fate h2")).to_contain_text("notes.csv refused")
    expect(page.locator("#fate p")).not_to_be_empty()

    page.locator("#fate").get_by_label("Token").fill(TOKEN)
    follow(page.get_by_role("button", name="Remove"))
    expect(page.locator("h1")).to_have_text("Files")
    assert "notes.csv" not in page.locator("#files").inner_text()


def test_an_alarm_is_found_follows_new_data_is_acknowledged_and_gets_a_new_baseline(tab, filled):
    """This closes the home's only alarm, so it holds all that needs an open one."""
    page = visit(tab, filled, "")
    expect(page.locator("#verdict")).to_contain_class("problem")
    follow(page.get_by_role("link", name="See the alarm"))
    expect(page.locator("#over-time .legend")).to_contain_text("Onset 2022-03")
    expect(page.locator("#over-time .legend")).to_contain_text("Alarm 2022-")
    check_new_data_appear_without_disturbing_zoom_scroll_focus_or_typed_text(filled, page)

    form = page.locator("#acknowledge")
    form.get_by_label("Note").fill("<i>Looking</i>")
    form.get_by_label("Token").fill(TOKEN)
    form.get_by_role("button").click()
    expect(page.locator("h1")).to_contain_text("acknowledged")
    expect(page.locator("#alarm")).to_contain_text("<i>Looking</i>")

    form = page.locator("#baseline")
    form.get_by_label("From month").fill("2022-04")
    form.get_by_label("Token").fill(TOKEN)
    form.get_by_role("button").click()
    expect(page.locator("h1")).to_contain_text("new baseline")
    expect(page.locator("#over-time .legend")).to_contain_text("New baseline 2022-04")
    expect(page.locator("#series-verdict")).to_contain_text("too few to judge")


def test_the_verdict_returns_with_the_connection(tab, filled, context):
    page = visit(tab, filled, "")
    context.set_offline(True)
    try:
        expect(page.locator("#verdict")).to_be_hidden()
    finally:
        context.set_offline(False)
    expect(page.locator("#verdict")).to_be_visible()
    expect(page.get_by_role("alert")).to_be_hidden()
    tab.forgive("net::ERR_")
