"""The dashboard keeps the record in memory, and must notice every new revision."""

from datetime import date

from co2watch.simulate import swir
from co2watch.store import changes
from tests.harness import ingest
from tests.web_client import client_of


def test_a_page_asked_for_during_a_publication_leaves_no_old_curve(store, tmp_path, monkeypatch):
    def curve_has(month):
        return f'"{month}-15"' in client.get("http://127.0.0.1/").text

    def clear_and_look(db, done):  # the files are in place, but their revision is not committed
        clear(db, done)
        assert curve_has("2020-01")

    def month(number):
        return [swir.write_l2(tmp_path, date(2020, number, day)) for day in (1, 8, 15, 22)]

    client, clear = client_of(store), changes.clear
    ingest(store, *month(1))
    monkeypatch.setattr(changes, "clear", clear_and_look)
    ingest(store, *month(2))
    assert curve_has("2020-02")
