"""From a remote folder to the published figures."""

import json
import os
import shutil
import subprocess
import time
from contextlib import ExitStack, closing
from datetime import date
from pathlib import Path

import pytest
import tomli_w

from co2watch.errors import UsageError
from co2watch.pipeline import steps
from co2watch.pipeline.fetching import copies, fetcher
from co2watch.pipeline.intake import discover
from co2watch.pipeline.running import status
from co2watch.queries import health
from co2watch.settings import load_settings
from co2watch.settings.sources import Source
from co2watch.simulate import swir
from co2watch.store import jobs
from co2watch.store.jobs import Queue
from co2watch.store.models import Job, StepTime
from tests.damage.catalogue import tarred
from tests.harness import (
    COMMAND,
    QUICK,
    Service,
    co2watch,
    ingest,
    made_once,
    new_store,
    published_rows,
    published_text,
    wait_for,
)
from tests.receiver import Receiver
from tests.relay import Relay
from tests.remote.providers import Website
from tests.web_client import client_of

N_FILES = 12


@pytest.fixture(scope="module")
def local_run(granules, tmp_path_factory):
    def fill(folder):
        with new_store(folder) as store:
            ingest(store, *granules[:N_FILES])

    return published_text(made_once(tmp_path_factory, "local-run", fill))


def offer(provider, folder, files):
    for path in files:
        provider.put(f"{folder}/{path.name}", path.read_bytes())


def configure(home, *sources, **settings):
    home.mkdir(exist_ok=True)
    named = [{"name": "nies", **source} for source in sources]
    (home / "co2watch.toml").write_text(tomli_w.dumps({**settings, "sources": named}))
    return home


def fetch_here(store):
    """Do a round of each source in this process, publish, and return how many files came."""
    before = n_downloads(store)
    fetcher.ask_for_round(store, store.settings.sources)
    for source in store.settings.sources:
        with closing(fetcher.Fetcher(store, source)) as one:
            while one.turn():
                with store.write() as db:  # no pause after a failure
                    db.query(Job).filter_by(queue=Queue.FETCH).update({"due_at": 0})
            steps.drain(store)
            one.tidy()
    return n_downloads(store) - before


def n_downloads(store):
    with store.read() as db:
        return sum(row.count for row in db.query(StepTime).filter_by(step=jobs.Step.DOWNLOAD))


def problems(store):
    return [f"{row['path']}: {row['reason']}" for row in status.report(store)["problems"]]


def finding(store, code):
    return next((one for one in health.overview(store, True).findings if one.code == code), None)


@pytest.mark.slow
def test_a_mission_gives_the_figures_of_a_local_run_through_every_fault(
    provider, folder, granules, local_run, tmp_path
):
    offer(provider, folder, granules[1:N_FILES])
    first = f"{folder}/{granules[0].name}"
    provider.put(first, granules[0].read_bytes()[:5000])  # it is still being uploaded
    with Relay(provider.port) as relay:
        source = {**provider.source(folder, relay.port), "timeout_seconds": 1}
        with new_store(configure(tmp_path / "home", source | provider.wrong_login())) as store:
            assert fetch_here(store) == 0
            assert "refused the login" in problems(store)[0]
        with new_store(configure(tmp_path / "home", source)) as store:
            relay.stall_after = 0
            assert fetch_here(store) == 0
            assert finding(store, "source-failing")

        with new_store(configure(tmp_path / "home", source | {"timeout_seconds": 30})) as store:
            relay.stall_after, relay.cut_after = float("inf"), 1.5 * granules[1].stat().st_size
            assert fetch_here(store) == N_FILES
            assert relay.n_cuts >= N_FILES // 2
            [unfinished] = problems(store)
            assert granules[0].name in unfinished

            provider.put(first, granules[0].read_bytes())
            assert fetch_here(store) == 1
            assert published_text(store) == local_run
            assert fetch_here(store) == 0
            assert (problems(store), finding(store, "source-failing")) == ([], None)
            assert list(store.settings.inbox_folder.iterdir()) == []


@pytest.mark.slow
def test_fetch_survives_kill_9_in_mid_download(sshd, minio, website, granules, local_run, tmp_path):
    with ExitStack() as stack:
        relays, sources = [], []
        for number, provider in enumerate((sshd, minio, website)):
            offer(provider, "killed", granules[number:N_FILES:3])
            relays.append(relay := stack.enter_context(Relay(provider.port)))
            relay.stall_after = 2.5 * granules[0].stat().st_size
            sources.append(provider.source("killed", relay.port) | {"name": f"s{number}"})
        home = configure(tmp_path / "home", *sources)
        with subprocess.Popen([*COMMAND, "fetch", "--home", home]) as running:
            try:
                wait_for(lambda: all(relay.n_stalls for relay in relays))
            finally:
                running.kill()
        assert list(home.glob("fetched/*/.*.tmp"))
        for relay in relays:
            relay.stall_after = float("inf")
        report = json.loads(co2watch("fetch", "--json", "--home", home, env=QUICK).stdout)
    assert (report["fetched"] >= 3, report["problems"]) == (True, [])
    assert f"{N_FILES} done" in co2watch("status", "--home", home).stdout
    assert published_text(home) == local_run
    assert len(list(home.glob("fetched/*/*"))) == N_FILES


def test_a_changed_file_replaces_what_its_path_held(website, granules, tmp_path):
    day = date(2020, 1, 1)
    for offset_ppm in (1.0, 0.0):
        written = swir.write_l2(tmp_path, day, n=900, offset_ppm=offset_ppm, simulated=False)
        website.put("day.h5", written.read_bytes())
        with new_store(configure(tmp_path / "home", website.source())) as store:
            assert fetch_here(store) == 1
    with new_store(tmp_path / "alone") as alone:
        ingest(alone, written)
    assert published_text(store) == published_text(alone) != ""


def test_a_page_with_dates_spares_asking_about_each_settled_file(granules, tmp_path):
    with Website(tmp_path / "site", dates=True) as site:
        offer(site, ".", granules[:3])
        for path in granules[:2]:
            os.utime(site.files / path.name, (1e9, 1e9))
        with new_store(configure(tmp_path / "home", site.source())) as store:
            assert fetch_here(store) == 3
            site.requests.clear()
            assert fetch_here(store) == 0
            # The third is so new that it could change again within the minute that the page shows.
            assert [path for _, path, _ in site.requests] == ["/", f"/{granules[2].name}"]
            site.put(granules[0].name, granules[3].read_bytes())
            os.utime(site.files / granules[0].name, (1.1e9, 1.1e9))
            assert fetch_here(store) == 1


def test_one_bad_file_is_reported_and_tried_once_a_round_while_the_rest_come(
    website, granules, tmp_path
):
    offer(website, ".", granules[:2])
    website.put("wrong.h5", b"1")
    website.put("wrong.h5.md5", b"0" * 32)
    website.put("large.h5", bytes(2_000_000))
    for name in ("readme.pdf", "next.h5.part"):
        website.put(name, b"1")
    home = configure(tmp_path / "home", website.source() | {"max_file_mb": 1}, ignore=["*.pdf"])
    with new_store(home) as store:
        fetch_here(store)
        assert problems(store) == [
            "source nies: large.h5: is larger than the source's max_file_mb, 1",
            "source nies: wrong.h5: differs from its checksum in wrong.h5.md5",
        ]
        assert status.report(store)["files"]["done"] == 2
        assert (
            finding(store, "unfetched").sentence == "2 paths of the source nies cannot be fetched."
        )
        metrics = client_of(store).get("http://127.0.0.1/metrics").text
        assert 'co2watch_source_unfetched_paths{source="nies"} 2.0' in metrics
        assert 'co2watch_source_up{source="nies"} 1.0' in metrics
        assert "differs from its checksum" in client_of(store).get("http://127.0.0.1/supply").text

        website.requests.clear()
        fetch_here(store)
        assert website.downloads() == ["/wrong.h5", "/wrong.h5.md5"]
        for name in ("wrong.h5", "large.h5"):
            (website.files / name).unlink()
        fetch_here(store)
        assert problems(store) == []


def test_a_source_that_offers_nothing_or_is_not_polled_is_a_finding(website, tmp_path):
    source = website.source() | {"pattern": "*.h5", "interval_seconds": 0.01}
    with new_store(configure(tmp_path / "home", source), stalled_seconds=0.01) as store:
        time.sleep(0.03)
        overview = health.overview(store, True, started_at=0)
        assert "source-idle" in [one.code for one in overview.findings]
        fetch_here(store)
        assert "offers no file that matches *.h5" in finding(store, "source-failing").why


@pytest.mark.parametrize("name", ["..", "a\\..\\..\\b", "\0", "x" * 300, " ", "\udcff", "a\nb"])
def test_a_remote_name_cannot_choose_its_path(name):
    local = copies.local_name(f"{name}/{name}").split("/")
    assert len(local) == 2
    assert all(part.isprintable() and part[0] != "." and len(part) < 255 for part in local)
    assert copies.local_name(name) != copies.local_name(f"{name}\t")


@pytest.mark.slow
def test_dropped_files_are_fetched_again_only_for_a_reread(website, granules, tmp_path):
    offer(website, ".", granules[:2])
    home = configure(tmp_path / "home", website.source() | {"keep": False})
    with new_store(home) as store:
        assert (fetch_here(store), fetch_here(store)) == (2, 0)
        assert list(home.glob("fetched/nies/*")) == []
        before = published_text(store)
        website.requests.clear()
        again = co2watch("reread", f"fetched/nies/{granules[0].name}", "--json", "--home", home)
        assert json.loads(again.stdout)["reread"] == 1
        assert website.downloads() == [f"/{granules[0].name}"]
        assert list(home.glob("fetched/nies/*")) == []
        assert published_text(store) == before


def test_an_archive_is_dropped_for_good_unless_a_member_was_refused(website, granules, tmp_path):
    for number, extra in enumerate(("README.txt", "broken.h5")):
        members = {granules[number].name: granules[number].read_bytes(), extra: b"text"}
        website.put(f"{number}.tar", tarred(members))
    home = configure(tmp_path / "home", website.source() | {"keep": False}, ignore=["README*"])
    with new_store(home) as store:
        assert fetch_here(store) == 2
        assert [path.name for path in home.glob("fetched/nies/*")] == ["1.tar"]
        discover.scan(store)
        assert fetch_here(store) == 0


def test_no_secret_reaches_a_backup_and_a_restored_home_fetches_only_what_it_lacks(
    website, granules, tmp_path
):
    offer(website, ".", granules[:2])
    source = website.source()
    source["url"] = source["url"].replace("//", "//me:hush-hush@")
    with new_store(configure(tmp_path / "home", source, notify=["json://hush-hush"])) as store:
        fetch_here(store)
        offer(website, ".", granules[2:3])
        fetcher.ask_for_round(store, store.settings.sources)
        with closing(fetcher.Fetcher(store, store.settings.sources[0])) as one:
            while one.turn():  # so the third is fetched, but not read
                pass
    co2watch("backup", tmp_path / "backup", "--home", tmp_path / "home")
    for path in filter(Path.is_file, (tmp_path / "backup").rglob("*")):
        assert b"hush" not in path.read_bytes(), path
        assert website.token.encode() not in path.read_bytes(), path
    co2watch("restore", tmp_path / "backup", "--home", tmp_path / "new")
    assert load_settings(tmp_path / "new").sources[0].login == "me"
    with new_store(configure(tmp_path / "new", source)) as store:
        steps.drain(store)
        assert fetch_here(store) == 1
        assert status.report(store)["files"]["done"] == 3


@pytest.mark.slow
def test_the_service_polls_while_one_source_hangs_and_tells_of_it(website, granules, tmp_path):
    offer(website, ".", granules[:1])
    with Relay(website.port) as hung, Receiver() as chat:
        hung.stall_after = 0
        sources = [
            website.source() | {"interval_seconds": 0.5},
            website.source(port=hung.port) | {"name": "hangs", "timeout_seconds": 600},
            website.source() | {"name": "locked", **website.wrong_login()},
        ]
        told = {"notify": [f"json://127.0.0.1:{chat.port}/hush-hush"], "notify_after_seconds": 0}
        home = configure(tmp_path / "home", *sources, log_level="debug", workers=1, **told)
        with Service(home, env=QUICK) as service:
            wait_for(lambda: published_rows(home))
            offer(website, ".", granules[1:2])
            shutil.copy(granules[2], service.inbox)
            assert service.settle(3)["files"]["done"] == 3
            wait_for(lambda: any("source locked" in body["message"] for body in chat.accepted))
            shown = "".join(service.get(path)[1] for path in ("/", "/supply", "/api/v1/status"))
            assert 'co2watch_source_up{source="locked"} 0.0' in service.get("/metrics")[1]
        assert service.process.returncode == 0
    for text in (shown, service.log.read_text()):
        assert "refused the login" in text
        assert "hush" not in text
        assert website.token not in text


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('[sources]\nname = "a"', "two pairs of brackets"),
        ('[[sources]]\nname = "../a"\nurl = "s3://b"', "name"),
        ('[[sources]]\nname = "a"\nurl = "ftp://me:hush@h/"', "one of sftp, http"),
        ('[[sources]]\nname = "a"\nurl = "sftp://me:hush/hush@h/"', "belongs in `password`"),
        ('[[sources]]\nname = "a"\nurl = "https://h/?key=hush"', "names a folder"),
        ('[[sources]]\nname = "a"\nurl = "https://h/{yyyy}/"', "none of {year}"),
        ('[[sources]]\nname = "a"\nurl = "https://h/"\nregion = "x"', "only for s3"),
        ('[[sources]]\nname = "a"\nurl = "s3://b"\n' * 2, "two sources are named a"),
    ],
)
def test_a_wrong_source_is_refused_by_cause(tmp_path, text, cause):
    (tmp_path / "co2watch.toml").write_text(text)
    with pytest.raises(UsageError, match=cause) as refused:
        load_settings(tmp_path)
    assert "hush" not in str(refused.value)


def test_the_manual_lists_every_setting_of_a_source():
    manual = (Path(__file__).parents[2] / "docs" / "sources.md").read_text()
    assert [name for name in Source.model_fields if f"`{name}`" not in manual] == []
