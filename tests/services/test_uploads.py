import asyncio
import errno
import http.client
import json
import os
import time
from contextlib import closing
from datetime import date

import httpx
import psutil
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from co2watch.pipeline import steps
from co2watch.pipeline.intake import discover, receive
from co2watch.pipeline.running import status
from co2watch.services.web.api import writing
from co2watch.services.web.app import create_app
from co2watch.simulate import aircraft
from co2watch.store import ledger
from tests.harness import WebOnly, file_counts, new_store, wait_for
from tests.web_client import BEARER, TOKEN, client_of, get

FORM = {**BEARER, "Content-Type": "multipart/form-data; boundary=edge"}
END = b"\r\n--edge--\r\n"


def part(name="a.csv", field="file"):
    disposition = f'Content-Disposition: form-data; name="{field}"; filename="{name}"'
    return f"--edge\r\n{disposition}\r\n\r\n".encode()


def kept(store):
    return sorted(store.settings.uploads.rglob("*"))


@pytest.fixture
def store(tmp_path):
    with new_store(tmp_path / "home", token=TOKEN, upload_limit_mb=1, settle_seconds=0) as opened:
        yield opened


@pytest.fixture
def client(store):
    return client_of(store)


@pytest.fixture
def flight(tmp_path):
    return aircraft.write_flight(tmp_path, date(2015, 7, 14), (45.9, -90.3))


def send(client, name, content, headers=BEARER):
    return client.post("uploads", files={"file": (name, content)}, data={"a": "b"}, headers=headers)


@pytest.mark.slow
def test_an_upload_joins_the_ledger_once_however_often_it_is_sent(store, client, flight):
    response = send(client, flight.name, flight.read_bytes())
    assert (response.status_code, response.json()["state"]) == (202, "pending")
    steps.drain(store)
    file = get(client, f"http://127.0.0.1{response.headers['location']}")
    assert (file["name"], file["state"], file["profiles"]) == (flight.name, "done", {"usable": 2})
    assert store.absolute(file["path"]).read_bytes() == flight.read_bytes()
    again = send(client, flight.name, flight.read_bytes()).json()
    assert (again["id"], again["state"]) == (file["id"], "done")
    assert len(kept(store)) == 2
    assert not any(store.settings.inbox_folder.iterdir())


@pytest.mark.parametrize(
    ("given_name", "name"),
    [
        ("../../co2watch.toml", "_.._.._co2watch.toml"),
        ("/etc/flight.ict", "_etc_flight.ict"),
        ("..", "upload"),
        ("", "upload"),
        ("flight.part", "flight.part_"),
        ("a\tb\u202e.csv", "a_b_.csv"),
        ("=1+1.csv", "=1+1.csv"),
        ("<b title=%22x%22>成田.csv", '<b title="x">成田.csv'),
    ],
)
def test_a_name_is_kept_as_text_and_cannot_choose_the_path(store, client, given_name, name):
    response = client.post("uploads", content=part(given_name) + b"data" + END, headers=FORM)
    assert response.json()["name"] == name
    folder, file = kept(store)
    assert (folder.parent, file) == (store.settings.uploads, folder / name)


@given(st.text(st.characters(), max_size=400))
@example("." + "é" * 300 + "_20150714.ict~")
@example("__MACOSX\0")
def test_any_name_becomes_one_visible_entry_of_a_folder(text):
    name = receive.safe_name(text)
    assert 0 < len(os.fsencode(name)) <= receive.MAX_NAME_BYTES
    assert not {"/", "\\", "\0", "\n"} & set(name)
    assert not discover.is_temporary(name)


def test_a_long_name_keeps_its_start_and_its_end():
    name = receive.safe_name(f"CO2_{'x' * 500}_20150714_R0.ict")
    assert name.startswith("CO2_x")
    assert name.endswith("x_20150714_R0.ict")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("body", "headers", "code", "cause"),
    [
        (part() + b"x" + END, {"Authorization": ""}, 401, "Bearer"),
        (part() + b"x" + END, {"Authorization": f"Bearer {TOKEN}x"}, 401, "wrong"),
        (part() + b"x" + END, {"Authorization": "Bearer é".encode()}, 401, "wrong"),
        (b"x", {"Content-Type": "text/csv"}, 415, "curl -F"),
        (part() + b"half", {}, 400, "closing boundary"),
        (b"--edge\r\nno header\r\n\r\nx" + END, {}, 400, "malformed"),
        (part(field="other") + b"x" + END, {}, 422, "no file"),
        (part() + b"x\r\n" + part() + b"y" + END, {}, 422, "several files"),
        (part() + END, {}, 422, "a.csv: is empty"),
        (part() + bytes(1_000_001) + END, {}, 413, "upload_limit_mb"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_broken_upload_leaves_nothing(store, client, body, headers, code, cause):
    response = client.post("uploads", content=body, headers=FORM | headers)
    assert response.status_code == code
    assert cause in response.json()["detail"]
    assert kept(store) == []
    assert get(client, "files")["total"] == 0


def test_a_file_of_just_the_limit_is_taken(client):
    assert send(client, "a.csv", bytes(1_000_000)).status_code == 202


@pytest.mark.slow
def test_without_a_token_nothing_can_be_written(tmp_path):
    with new_store(tmp_path) as store:
        client = client_of(store)
        for path, item in client.app.openapi()["paths"].items():
            for method in set(item) - {"get"}:
                url = f"http://127.0.0.1{path.replace('{id}', '1')}"
                response = client.request(method, url, headers={"Authorization": "Bearer "})
                assert response.status_code == 403
                assert "CO2WATCH_TOKEN" in response.json()["detail"]


def test_a_full_disk_is_named(store, client, monkeypatch):
    def full(_descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    response = send(client, "a.csv", b"data")
    assert response.status_code == 507
    assert "full" in response.json()["detail"]
    assert kept(store) == []


@pytest.mark.slow
def test_a_scan_enters_what_a_crash_left_and_sweeps_what_it_broke(store, client, flight):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ledger, "notice", lambda *_, **__: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            send(client, f"{flight.name}.part", flight.read_bytes())
    old, young = (store.settings.uploads / name for name in (".old.tmp", ".young.tmp"))
    young.touch()
    old.touch()
    os.utime(old, (0, time.time() - 2 * discover.ABANDONED_S))
    discover.scan(store)
    steps.drain(store)
    assert status.report(store)["files"] == file_counts(done=1)
    assert (old.exists(), young.exists()) == (False, True)


@pytest.mark.slow
def test_only_a_refused_upload_can_be_removed(store, client, flight):
    good = send(client, flight.name, flight.read_bytes()).json()["id"]
    bad, gone = (send(client, name, b"no data").json()["id"] for name in ("a.txt", "b.txt"))
    (in_inbox := store.settings.inbox_folder / "c.txt").write_text("no data")
    [other], _ = discover.submit(store, [in_inbox])
    steps.drain(store)
    codes = [client.delete(f"uploads/{n}", headers=BEARER).status_code for n in (good, other, bad)]
    assert codes == [409, 404, 204]
    store.absolute(get(client, f"files/{gone}")["path"]).unlink()
    discover.scan(store)
    assert {file["id"] for file in get(client, "files")["items"]} == {good, other}


def test_a_body_that_stops_is_given_up(store, monkeypatch):
    monkeypatch.setattr(writing, "SILENCE_S", 0.05)

    async def body():
        yield part() + b"start"
        await asyncio.sleep(5)

    async def post():
        transport = httpx.ASGITransport(create_app(store))
        async with httpx.AsyncClient(transport=transport, base_url="http://127.0.0.1") as client:
            return await client.post("/api/v1/uploads", content=body(), headers=FORM)

    assert asyncio.run(post()).status_code == 408
    assert kept(store) == []


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    env = {"CO2WATCH_TOKEN": TOKEN, "CO2WATCH_UPLOAD_LIMIT_MB": "60"}
    with WebOnly(tmp_path_factory.mktemp("served"), env=env) as running:
        yield running
    assert "Traceback" not in running.log.read_text()


def begin(server, headers, path="uploads"):
    """Send a request's headers, and none of its body."""
    connection = http.client.HTTPConnection("127.0.0.1", server.port, timeout=20)
    connection.putrequest("POST", f"/api/v1/{path}")
    for name, value in (FORM | headers).items():
        connection.putheader(name, value)
    connection.endheaders()
    return connection


@pytest.mark.slow
@pytest.mark.parametrize(
    ("path", "headers", "code"),
    [
        ("uploads", {"Content-Length": "1000", "Authorization": "Bearer wrong"}, 401),
        ("alarms/1/acknowledge", {"Content-Length": "1000", "Authorization": "Bearer wrong"}, 401),
        ("uploads", {"Content-Length": "61000000"}, 413),
        ("alarms/1/baseline", {"Content-Length": "100000"}, 413),
    ],
)
def test_token_and_length_are_judged_before_any_body_is_sent(server, path, headers, code):
    with closing(begin(server, headers, path)) as connection:
        assert connection.getresponse().status == code


@pytest.mark.slow
@pytest.mark.parametrize("field", ["file", "other"])
def test_an_endless_chunked_body_is_refused_at_the_limit(server, field):
    with closing(begin(server, {"Transfer-Encoding": "chunked"})) as connection:
        for chunk in [part(field=field), *[bytes(1_000_000)] * 61]:
            connection.send(b"%x\r\n%b\r\n" % (len(chunk), chunk))
        assert connection.getresponse().status == 413
    assert not any(server.store.settings.uploads.glob(".*"))


@pytest.mark.slow
def test_a_file_streams_to_its_folder_and_a_lost_connection_removes_it(server):
    uploads, process = server.store.settings.uploads, psutil.Process(server.process.pid)
    before = process.memory_info().rss
    with closing(begin(server, {"Content-Length": "59000000"})) as connection:
        connection.send(part() + bytes(50_000_000))
        wait_for(lambda: any(path.stat().st_size > 49e6 for path in uploads.glob(".*.tmp")), 20)
        assert process.memory_info().rss - before < 15e6
    wait_for(lambda: not any(uploads.glob(".*")), 20)


@pytest.mark.slow
def test_an_accepted_file_is_whole_and_in_the_ledger(server):
    content = os.urandom(3_000_000) + b"\r\n--edg"
    body = part() + content + END
    with closing(begin(server, {"Content-Length": str(len(body))})) as connection:
        connection.send(body)
        accepted = json.load(connection.getresponse())
    file = json.loads(server.get(accepted["url"])[1])
    assert server.store.absolute(file["path"]).read_bytes() == content
    assert server.jobs()["read"] == 1


@pytest.mark.slow
def test_the_server_answers_without_loading_pandas(server):
    for path in ("overview", "files", "bias", "pairs", "whole-atmosphere", "series"):
        assert server.get(f"/api/v1/{path}")[0] == 200
    loaded = " ".join(found.path for found in psutil.Process(server.process.pid).memory_maps())
    assert "/numpy/" in loaded
    assert "/pandas/" not in loaded  # which xarray imports too
