"""From a warning to its remedy, in a real browser."""

import pytest
from playwright.sync_api import expect

from co2watch.pipeline import steps
from co2watch.pipeline.intake import discover
from tests.browser import Tab, chromium
from tests.deliveries import JUNE, ascent, day_file
from tests.harness import WebOnly, ingest, new_store
from tests.web_client import TOKEN

pytestmark = pytest.mark.slow


def decide(page, button, reason=None):
    form = page.locator(f"form.write:has(button:text-is('{button}'))")
    if reason:
        form.get_by_label("Reason").fill(reason)
    form.get_by_label("Token").fill(TOKEN)
    form.get_by_role("button", name=button, exact=True).click()


def test_held_uncovered_and_deleted_files_are_followed_to_their_remedy(tmp_path):
    inbox = tmp_path / "inbox"
    with new_store(tmp_path) as store:
        day_file(inbox, JUNE[0])
        day_file(inbox, JUNE[1], offset_ppm=40)
        day_file(inbox, JUNE[2], version="V02.80")
        ascent(inbox / "flight.csv")
        (inbox / "notes.txt").write_text("nothing")
        ingest(store, inbox)
    with chromium() as browser, WebOnly(tmp_path, env={"CO2WATCH_TOKEN": TOKEN}) as server:
        tab = Tab(browser.new_context())
        page, origin = tab.page, f"http://127.0.0.1:{server.port}"
        tab.open(origin, "")
        page.get_by_role("link", name="See the evidence").click()
        expect(page.locator("#files tbody tr")).to_have_count(1)
        page.locator("#files tbody a").click()
        expect(page.locator("#left-out")).to_contain_text("NOAA's trend")
        decide(page, "Withdraw", "<b>too high</b>")
        expect(page.locator("#left-out")).to_contain_text("Withdrawn: <b>too high</b>")
        decide(page, "Reinstate it")
        expect(page.locator("#fate h2")).to_contain_text("held")
        decide(page, "Accept", "a plume")
        expect(page.locator("#fate h2")).to_contain_text("counts")

        tab.open(origin, "")
        page.locator("li", has_text="V02.80").get_by_role("link").click()
        expect(page.locator("#files tbody tr")).to_contain_text(["no set"])
        tab.open(origin, "decisions")
        page.get_by_label("Product").select_option("gosat-swir")
        page.get_by_label("Version").fill("V02.80")
        decide(page, "Withdraw", "unused")
        expect(page.locator("#decisions tbody tr")).to_have_count(3)
        page.locator("#undo select").select_option(label="2")
        decide(page, "Undo", "no plume after all")
        expect(page.locator("#decision-2")).to_contain_text("no plume after all")

        steps.drain(server.store)
        tab.open(origin, "month?product=gosat-swir&month=2023-06")
        page.locator("#left-out").get_by_role("link", name="SV0280").click()
        expect(page.locator("#fate h2")).to_contain_text("withdrawn")

        tab.open(origin, "files?state=quarantined")
        page.locator("#files tbody a").click()
        expect(page.locator("#fate h2")).to_contain_text("refused")
        (inbox / "notes.txt").unlink()
        discover.scan(server.store)
        expect(page.locator("main")).to_contain_text("forgotten once it is deleted")
        expect(page.locator("#unreachable")).to_be_hidden()
        tab.forgive("404")
        assert tab.complaints == []
