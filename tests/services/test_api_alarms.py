import shutil

import pytest

from tests import drifting_mission
from tests.harness import ingest, new_store
from tests.web_client import BEARER, TOKEN, client_of, download, every_page, get

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def alarmed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("alarmed")
    files = drifting_mission.write_mission(folder / "files", range(30), step_ppm=5, onset=26)
    with new_store(folder / "home") as store:
        ingest(store, *files)
    return folder / "home"


@pytest.fixture
def client(alarmed, tmp_path):
    with new_store(shutil.copytree(alarmed, tmp_path / "home"), token=TOKEN) as store:
        yield client_of(store)


def test_an_alarm_leads_to_the_series_that_show_it(client):
    [listed] = get(client, "alarms", state="firing")["items"]
    alarm = get(client, f"alarms/{listed['id']}")
    assert (alarm["kind"], alarm["onset"]) == ("step", "2015-03")
    keys = [witness["key"] for witness in alarm["evidence"]["series"]]
    in_alarm = every_page(client, "series", alarm_id=alarm["id"], limit=2)
    assert sorted(keys) == [series["key"] for series in in_alarm]
    series = get(client, f"series/{keys[0]}")
    assert series["details"]["size_ppm"] == pytest.approx(5, abs=1.5)
    rows = download(client, f"series/{keys[0]}")
    assert [row["month"] for row in rows] == [point["month"] for point in series["points"]]
    findings = get(client, "overview")["findings"]
    assert [one["item"] for one in findings if one["code"] == "alarm"] == [str(alarm["id"])]


def test_an_alarm_is_acknowledged_and_then_given_a_baseline(client):
    stamps = {get(client, "overview")["stamp"]}
    assert client.post("alarms/1/acknowledge").status_code == 401
    assert client.post("alarms/1/acknowledge", headers=BEARER).json()["state"] == "acknowledged"
    stamps.add(get(client, "overview")["stamp"])
    noted = client.post("alarms/1/acknowledge", json={"note": "seen"}, headers=BEARER)
    assert noted.json()["note"] == "seen"
    assert len({*stamps, get(client, "overview")["stamp"]}) == 3
    alarm = client.post("alarms/1/baseline", json={"month": "2015-04"}, headers=BEARER).json()
    assert (alarm["state"], alarm["evidence"]["baseline"]) == ("rebaselined", "2015-04")
    assert client.post("alarms/1/acknowledge", headers=BEARER).status_code == 409
    assert client.post("alarms/1/undo-baseline").status_code == 401
    alarm = client.post("alarms/1/undo-baseline", json={"note": "no"}, headers=BEARER).json()
    assert (alarm["state"], alarm["evidence"]["baseline"]) == ("acknowledged", None)
    assert [entry["note"] for entry in alarm["history"] if entry["note"]] == ["seen", "no"]


def test_a_bad_decision_changes_nothing(client):
    for path, body, code in [
        ("9/acknowledge", "{}", 404),
        ("1/undo-baseline", "{}", 409),
        ("1/baseline", '{"month": "1999-01"}', 409),
        ("1/baseline", '{"month": "soon"}', 422),
        ("1/acknowledge", '{"note": "\\u0000"}', 422),
        ("1/acknowledge", '{"note": "\\ud800"}', 422),
        ("1/acknowledge", '{"\\ud800": NaN}', 422),
        ("1/acknowledge", "{", 422),
    ]:
        headers = {**BEARER, "Content-Type": "application/json"}
        response = client.post(f"alarms/{path}", content=body, headers=headers)
        assert (response.status_code, type(response.json()["detail"])) == (code, str), body
    assert get(client, "alarms/1")["state"] == "firing"
