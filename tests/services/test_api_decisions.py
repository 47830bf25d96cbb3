"""Decisions through the API, and what the lists of files then say."""

import pytest

from co2watch.pipeline import steps
from tests.deliveries import JUNE, ascent, day_file, put, shifted
from tests.harness import ingest, new_store
from tests.web_client import BEARER, TOKEN, client_of, get


@pytest.fixture
def store(tmp_path):
    """One file of each part but withdrawn. The replaced one lay where the held one lies."""
    with new_store(tmp_path / "home", token=TOKEN) as opened:
        inbox = opened.settings.inbox_folder
        first = day_file(tmp_path, JUNE[0], n=40)
        for ppm in (0, 1, 40):
            put(opened, shifted(first, tmp_path / "moved.h5", ppm), inbox / "day.h5")
        day_file(inbox, JUNE[0], n=40, version="V02.60")
        day_file(inbox, JUNE[1], n=40, version="V02.80")
        ingest(opened, inbox)
        yield opened


def listed(client, **filters):
    return [(row["name"][:6], row["part"]) for row in get(client, "files", **filters)["items"]]


def test_each_part_can_be_listed_and_each_finding_selects_its_own_files(store):
    client = client_of(store)
    for part in ("counts", "replaced", "held"):
        assert listed(client, part=part) == [("day.h5", part)]
    assert (
        listed(client, text="v02.6")
        == listed(client, version="V02.60")
        == [("GOSATT", "superseded")]
    )
    assert len(listed(client, state="done")) == get(client, "status")["files"]["done"] == 2
    findings = {one["code"]: one for one in get(client, "overview")["findings"]}
    assert (findings["held"]["level"], "NOAA's trend" in findings["held"]["why"]) == (
        "problem",
        True,
    )
    assert listed(client, **findings["held"]["files"]) == [("day.h5", "held")]
    assert listed(client, **findings["uncovered"]["files"]) == [("GOSATT", "uncovered")]
    assert 'co2watch_files{state="held"} 1.0' in client.get("http://127.0.0.1/metrics").text


def test_decisions_need_the_token_and_can_be_undone(store):
    client = client_of(store)

    def post(route, status=200, **body):
        response = client.post(route, json=body, headers=BEARER)
        assert response.status_code == status, response.text
        return response.json()

    assert client.post("withdrawals", json={"path": "inbox", "reason": "x"}).status_code == 401
    post("withdrawals", 404, path=__file__, reason="not stored")
    post("withdrawals", 422, path="inbox/day.h5")
    post("withdrawals", 422, version="V02.80", reason="no product")
    [accepted] = post("acceptances", path="inbox/day.h5", reason="=1+2")
    assert get(client, f"contents/{accepted['sha256']}")["part"] == "counts"
    assert post(f"decisions/{accepted['id']}/undo")["undone_at"]
    post(f"decisions/{accepted['id']}/undo", 409)
    post("withdrawals", path="inbox/day.h5", reason="too high")
    post("withdrawals", product="gosat-swir", version="V02.80", reason="no set")
    assert post("rereads", 202, path="inbox/day.h5") == {
        "queued": 1,
        "source_lost": ["inbox/day.h5"],
    }
    steps.drain(store)
    assert {one["code"] for one in get(client, "overview")["findings"]} & {
        "held",
        "uncovered",
    } == set()
    assert [row["reason"] for row in get(client, "decisions", in_force=True)["items"]] == [
        "no set",
        "too high",
    ]
    assert "'=1+2" in client.get("decisions?format=csv").text


def test_a_repeated_upload_says_so(tmp_path):
    with new_store(tmp_path / "home", token=TOKEN) as store:
        client, data = client_of(store), ascent(tmp_path / "flight.csv").read_bytes()
        answers = [
            client.post("uploads", files={"file": (name, data)}, headers=BEARER) for name in "aab"
        ]
    assert [answer.json()["repeated"] for answer in answers] == [False, True, True]
