"""Days that are missing, and products that stop."""

import json
import time
from datetime import date, timedelta

import pytest

from co2watch.pipeline.running import status
from co2watch.queries import health
from co2watch.simulate import oco, swir, tes
from tests.harness import co2watch, ingest, new_store
from tests.web_client import BEARER, TOKEN, client_of, get

DAY_S = 86_400


@pytest.fixture
def days_pass(monkeypatch):
    real, passed = time.time, []
    monkeypatch.setattr(time, "time", lambda: real() + DAY_S * sum(passed))
    return passed.append


def findings(store, code):
    return [one for one in health.overview(store, True).findings if one.code == code]


def supply(store):
    return {row["product"]: row for row in status.report(store)["completeness"]}


def test_missing_days_are_told_until_they_come_or_are_marked(granules, tmp_path):
    home = ("--home", tmp_path)
    with new_store(tmp_path, token=TOKEN) as store:
        ingest(store, granules[28], granules[29], granules[35], granules[37])
        row = supply(store)["gosat-swir"]
        assert row["days"] == {"present": 4, "set-aside": 0, "known": 0, "missing": 6, "late": 0}
        assert row["missing_by_month"] == {"2020-01": 1, "2020-02": 5}
        assert "2020-02 lacks 5" in co2watch("status", *home).stdout
        [note] = findings(store, "days-missing")
        assert "--from 2020-01-31 --to 2020-02-04" in note.why
        client = client_of(store)
        assert 'title="2020-02-06: missing"' in client.get("http://127.0.0.1/supply").text

        gap = ("gosat-swir", "--from", "2020-01-31", "--to", "2020-02-04")
        co2watch("gaps", "mark", *gap, "--reason", "<b>calibration", *home)
        listed = json.loads(co2watch("gaps", "list", "--json", *home).stdout)
        assert [(one["first_day"], one["n_days"]) for one in listed["days"]] == [("2020-02-06", 1)]
        assert "&lt;b&gt;calibration" in client.get("http://127.0.0.1/supply").text
        ingest(store, granules[36])
        assert findings(store, "days-missing") == []

        address = f"/gaps/{listed['known'][0]['id']}"
        assert client.delete(address).status_code == 401
        assert client.delete(address, headers=BEARER).status_code == 200
        assert get(client, "/days", state="missing")["items"][0]["n_days"] == 5
        metrics = client.get("http://127.0.0.1/metrics").text
        assert 'co2watch_product_calendar{product="gosat-swir",state="missing"} 5.0' in metrics
        wrong = {"product": "gosat", "first_day": "2020-01-01", "reason": "x"}
        assert "gosat-swir" in client.post("/gaps", json=wrong, headers=BEARER).json()["detail"]


def test_a_product_that_stops_while_another_goes_on_is_told(store, granules, tmp_path, days_pass):
    monthly = tes.write_tes(tmp_path, date(2020, 1, 1), n=3)
    ingest(store, granules[0], oco.write_oco(tmp_path, date(2020, 1, 1), n=5), monthly)
    days_pass(5.5)
    assert findings(store, "product-stopped") == []  # all have stopped, which is another warning
    assert supply(store)["oco2"]["days"]["late"] == 3

    ingest(store, granules[1])
    [stopped] = findings(store, "product-stopped")
    assert stopped.sentence.startswith("oco2 has stopped at 2020-01-01")
    client = client_of(new_store(store.settings.home, token=TOKEN))
    assert 'product_stopped{product="oco2"} 1.0' in client.get("http://127.0.0.1/metrics").text
    with new_store(store.settings.home, late_hours={"oco2": 240}) as patient:
        assert findings(patient, "product-stopped") == []

    ended = {"product": "oco2", "first_day": "2020-01-02", "reason": "the mission has ended"}
    assert client.post("/gaps", json=ended, headers=BEARER).status_code == 200
    assert findings(store, "product-stopped") == []


def test_a_product_that_comes_weekly_is_not_late_after_a_week(store, tmp_path, days_pass):
    for week in range(3):
        day = date(2020, 1, 1) + timedelta(weeks=week)
        ingest(store, swir.write_l2(tmp_path, day, n=5))
        days_pass(7)
    assert supply(store)["gosat-swir"]["days"]["late"] == 0
    days_pass(7.5)
    assert supply(store)["gosat-swir"]["days"]["late"] == 1


@pytest.mark.slow
def test_the_real_april_2023_lacks_24_days(store, provider_data):
    files = [*provider_data.glob("l2/GOSATTFTS20230[345]*.h5")]
    ingest(store, *files)
    assert supply(store)["gosat-swir"]["missing_by_month"]["2023-04"] == 24
