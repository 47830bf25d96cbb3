"""The four parts as containers run them: PostgreSQL, a broker over TCP, the environment alone."""

import os
import signal
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import psutil
import pytest
from sqlalchemy import select

from co2watch.pipeline.intake import discover, file_system
from co2watch.pipeline.running import status
from co2watch.services.watcher import polls
from co2watch.settings import load_settings
from co2watch.store import markers
from co2watch.store.database import OUTAGES
from co2watch.store.models import Job
from tests.commands import co2watch_process
from tests.harness import (
    COMMAND,
    FAULTS,
    QUICK,
    co2watch,
    impatient_store,
    is_alive,
    new_store,
    wait_for,
)
from tests.servers import Broker, free_port

pytestmark = pytest.mark.slow


class Deployment:
    def __init__(self, home, database_url, broker):
        self.home, self.broker, self.processes = home, broker, []
        self.env = {
            **QUICK,
            "CO2WATCH_HOME": str(home),
            "CO2WATCH_DATABASE_URL": database_url,
            "CO2WATCH_BROKER_URL": broker.url,
        }
        self.store = new_store(home, database_url=database_url, broker_url=broker.url)

    def start(self, part, **env):
        env = {**os.environ, **self.env, **env}
        self.processes.append(subprocess.Popen([*COMMAND, part], env=env))
        return self.processes[-1]

    def deliver(self, granule):
        (self.home / "inbox" / granule.name).write_bytes(granule.read_bytes())

    def done(self):
        with self.store.read() as db:
            return status.file_counts(db)["done"]

    def jobs(self):
        with self.store.read() as db:
            return db.scalars(select(Job)).all()


@pytest.fixture
def deployment(tmp_path, postgres):
    with Broker() as broker:
        parts = Deployment(tmp_path / "home", postgres.new_database(), broker)
        with parts.store:
            yield parts
        for process in parts.processes:
            process.kill()
            process.wait()


def test_only_migrate_changes_the_schema_and_two_at_once_do_no_harm(tmp_path, postgres):
    env = {"CO2WATCH_HOME": str(tmp_path), "CO2WATCH_DATABASE_URL": postgres.new_database()}
    assert "run `co2watch migrate`" in co2watch("watch", env=env, expect=2).stderr
    with ThreadPoolExecutor() as pool:
        commands = [("migrate", "--check", "--wait", 120), ("migrate",), ("migrate",)]
        runs = pool.map(lambda words: co2watch_process(*words, env=env), commands)
        said = {run.stdout for run in runs}
    assert len(said) == 1

    assert "another database" in co2watch("status", "--home", tmp_path, expect=2).stderr
    unmounted = co2watch("status", "--home", tmp_path / "empty", env=env, expect=2)
    assert "shared volume" in unmounted.stderr


@pytest.mark.parametrize("url", ["postgresql://u:hush@127.0.0.1:{}/x", "mysql://u:hush@h:{}/x"])
def test_a_bad_database_is_named_without_its_password(tmp_path, url):
    env = {"CO2WATCH_DATABASE_URL": url.format(free_port())}
    message = co2watch("migrate", "--home", tmp_path, env=env, expect=2).stderr
    assert "database" in message
    assert "hush" not in message


def test_a_frozen_writer_loses_its_turn_and_its_work(tmp_path, postgres):
    store = impatient_store(tmp_path, postgres)

    def freeze():
        with store.write() as frozen:
            markers.put(frozen, "first", {"a": 1})
            frozen.flush()
            with store.write() as db:  # waits until the server has ended the other
                markers.put(db, "second", {"a": 2})

    with store:
        with pytest.raises(OUTAGES):
            freeze()
        with store.read() as db:
            assert (markers.get(db, "first"), markers.get(db, "second")) == ({}, {"a": 2})


def test_polling_parts_outlive_a_broker_restart_and_a_stuck_worker(deployment, granules, tmp_path):
    probe = {"CO2WATCH_PROBE_FILE": str(tmp_path / "alive")}
    co2watch("probe", env=probe, expect=1)
    parts = [
        deployment.start(
            "watch",
            CO2WATCH_POLLING="always",
            CO2WATCH_POLL_SECONDS="0.3",
            CO2WATCH_RESCAN_SECONDS="3000",
        ),
        deployment.start("schedule", **probe),
        deployment.start("work", CO2WATCH_STUCK_SECONDS="12", CO2WATCH_WORKERS="1"),
    ]
    deployment.deliver(granules[0])
    wait_for(lambda: deployment.done() == 1)
    co2watch("probe", env=probe)

    deployment.broker.kill()
    deployment.deliver(granules[1])
    deployment.broker.start()
    wait_for(lambda: deployment.done() == 2 and not deployment.jobs())

    for child in psutil.Process(parts[2].pid).children():
        with suppress(psutil.NoSuchProcess):
            child.suspend()
    deployment.deliver(granules[2])
    wait_for(lambda: deployment.done() == 3)

    parts[1].send_signal(signal.SIGSTOP)
    time.sleep(1.5)
    co2watch("probe", "--max-age", 1, env=probe, expect=1)
    parts[1].send_signal(signal.SIGCONT)
    for part in parts:
        part.terminate()
    assert [part.wait(40) for part in parts] == [0, 0, 0]


def test_a_stopped_worker_hands_back_what_it_cannot_finish(deployment, granules, tmp_path):
    slow = tmp_path / "hangs.h5"
    slow.write_bytes(granules[0].read_bytes())
    discover.submit(deployment.store, [slow])
    deployment.start("schedule")
    worker = deployment.start("work", CO2WATCH_SHUTDOWN_SECONDS="1", **FAULTS)
    wait_for(lambda: any(job.token for job in deployment.jobs()))
    family = psutil.Process(worker.pid).children(recursive=True)
    worker.terminate()
    assert worker.wait(30) == 0
    [job] = deployment.jobs()
    assert (job.token, job.attempts, job.failures) == (None, 0, 0)
    wait_for(lambda: not any(map(is_alive, family)))


def test_process_starts_workers_on_a_shared_broker_that_has_none(deployment, granules):
    co2watch("process", granules[0], env=deployment.env)
    assert deployment.done() == 1


def test_a_part_whose_loop_hangs_ends_itself(tmp_path):
    script = (
        "import pathlib, sys, time; from co2watch.services.sign_of_life import SignOfLife;"
        "SignOfLife(pathlib.Path(sys.argv[1]), 0.1).beat(); time.sleep(60)"
    )
    ended = subprocess.run([COMMAND[0], "-c", script, tmp_path / "alive"], capture_output=True)
    assert (ended.returncode, b"Timeout" in ended.stderr) == (1, True)


@pytest.mark.parametrize(("kind", "polled"), [("nfs4", True), ("cifs", True), ("ext4", False)])
def test_a_network_inbox_is_polled(tmp_path, monkeypatch, kind, polled):
    device, mounts = tmp_path.stat().st_dev, tmp_path / "mountinfo"
    mounts.write_text(f"36 35 {os.major(device)}:{os.minor(device)} / /in rw - {kind} host:/ rw\n")
    monkeypatch.setattr(file_system, "MOUNTS", mounts)
    assert polls(load_settings(tmp_path, inbox=tmp_path)) == polled
