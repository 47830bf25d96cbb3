import json
import shutil
import signal
import socket
import time
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.harness import (
    FAULTS,
    QUICK,
    Service,
    co2watch,
    file_counts,
    ingest,
    is_alive,
    published_rows,
    published_text,
    wait_for,
)
from tests.needs import program
from tests.web_client import client_of


def metrics(service):
    return {
        (sample.name, *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(service.get("/metrics")[1])
        for sample in family.samples
    }


@pytest.mark.slow
def test_the_machines_own_valkey_is_preferred_to_the_wheels(tmp_path, granules):
    installed = Path(program("valkey-server"))
    wrapper = tmp_path / installed.name
    wrapper.write_text(f'#!/bin/sh\n: > "{tmp_path}/used"\nexec "{installed}" "$@"\n')
    wrapper.chmod(0o755)
    co2watch("process", granules[0], "--home", tmp_path / "home", env={"PATH": str(tmp_path)})
    assert (tmp_path / "used").exists()
    assert len(published_rows(tmp_path / "home")) == 1


@pytest.mark.slow
def test_the_service_from_first_file_to_shutdown(tmp_path, granules, store):
    service = Service(tmp_path / "service", env={**QUICK, "CO2WATCH_RESCAN_SECONDS": "600"})
    shutil.copy(granules[0], service.inbox)  # present before the start, so it fires no event
    staged = tmp_path / "staged"
    staged.mkdir()
    for path in granules[1:10]:
        shutil.copy(path, staged)
    with service:
        staged.rename(service.inbox / "moved-in")
        whole = granules[10].read_bytes()
        (service.inbox / "slow.h5").write_bytes(whole[:9000])
        (service.inbox / "notes.txt").write_text("not data\n")
        wait_for(lambda: service.files()["done"] == 10 and service.status()["waiting"])
        assert metrics(service)["co2watch_oldest_pending_age_seconds",] > 0
        assert metrics(service)["co2watch_queue_depth", "files"] >= 1
        (service.inbox / "slow.h5").write_bytes(whole)
        service.settle(12)

        shutil.rmtree(service.inbox)
        service.inbox.mkdir()
        shutil.copy(granules[11], service.inbox)
        wait_for(lambda: service.files()["done"] == 12)

        workers = service.part("worker").pid
        co2watch("process", granules[12], "--home", service.home)
        assert service.part("worker").pid == workers
        assert not (service.home / "state" / "batch.log").exists()
        ingest(store, *granules[:13])
        assert published_text(service.home) == published_text(store)

        second = co2watch("run", "--home", service.home, "--port", 0, expect=2)
        assert f"already running in {service.home} (process {service.process.pid})" in second.stderr

        now = metrics(service)
        assert now["co2watch_files", "done"] == 13
        assert now["co2watch_step_duration_seconds_count", "read"] >= 13
        assert now["co2watch_whole_atmosphere_co2_ppm", "gosat-swir", "false"] == pytest.approx(
            float(published_rows(store)[0]["co2_ppm"]), abs=1e-3
        )
        assert now["co2watch_latest_observation_timestamp_seconds", "gosat-swir"] // 86400 == 18274
        assert time.time() - now["co2watch_last_scan_timestamp_seconds",] < 300
        published = now["co2watch_last_publication_timestamp_seconds", "whole_atmosphere"]
        assert time.time() - published < 300
        assert service.get("/healthz")[0] == 200

        processes = service.processes()
        service.process.send_signal(signal.SIGINT)
        assert service.process.wait(40) == 0
        wait_for(lambda: not any(map(is_alive, processes)), 5)
    events = service.events()
    assert any(e["event"] == "file quarantined" and "notes.txt" in e["path"] for e in events)


@pytest.mark.slow
def test_a_file_that_hangs_or_kills_its_reader_is_quarantined(tmp_path, granules):
    env, files = {**QUICK, **FAULTS, "CO2WATCH_READ_TIMEOUT_SECONDS": "6"}, tmp_path / "files"
    files.mkdir()
    for name, path in zip(["hangs.h5", "kills.h5", *"abijxyz"], granules, strict=False):
        shutil.copy(path, files / name)
    result = co2watch("process", files, "--home", tmp_path / "home", "--json", env=env, expect=1)
    report = json.loads(result.stdout)
    assert report["files"] == file_counts(done=7, quarantined=2)
    hangs, kills = (problem["reason"] for problem in report["problems"])
    assert hangs == "the read step hung, and was stopped after 6 s (3 tries)"
    assert kills == "the worker process died during the read step (3 tries)"


def test_readiness_and_metrics_tell_what_is_down(store):
    client = client_of(store)
    answer = client.get("http://127.0.0.1/readyz")
    assert answer.status_code == 503
    assert [name for name, up in answer.json()["checks"].items() if up] == ["database"]
    assert "\nco2watch_broker_up 0.0\n" in client.get("http://127.0.0.1/metrics").text


def test_a_busy_port_is_refused(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = co2watch("run", "--home", tmp_path, "--port", taken.getsockname()[1], expect=2)
    assert "choose another --port" in result.stderr


def test_the_demo_keeps_out_of_a_real_home(store, granules):
    ingest(store, granules[0])
    assert "real data" in co2watch("run", "--demo", "--home", store.settings.home, expect=2).stderr
