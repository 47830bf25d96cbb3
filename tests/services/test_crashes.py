"""kill -9 real processes in mid-run. The figures must end up those of an undisturbed run."""

import shutil
from contextlib import suppress

import psutil
import pytest
from sqlalchemy import select

from co2watch.store.models import File, Job
from tests.harness import FAULTS, QUICK, Service, ingest, is_alive, published_text, wait_for

pytestmark = pytest.mark.slow


def kill(*processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()


def job_at_the_gate(service):
    with service.store.read() as db:
        running = select(Job).join(File, File.id == Job.file_id).where(Job.owner.is_not(None))
        return db.scalar(running.where(File.path.endswith("waits.h5")))


def busy_worker(service):
    owner = job_at_the_gate(service).owner
    [process] = [p for p in service.processes() if p.pid == int(owner.rpartition(":")[2])]
    kill(process)


def all_workers(service):
    children = service.part("worker").children()
    kill(service.part("worker"))
    wait_for(lambda: not any(map(is_alive, children)), 10)


def broker_with_its_data(service):
    broker = service.part("broker")
    broker.suspend()
    shutil.rmtree(service.home / "state" / "broker")
    kill(broker)


def broker_with_damaged_data(service):
    broker = service.part("broker")
    broker.suspend()
    for path in (service.home / "state" / "broker").rglob("*.aof"):
        path.write_bytes(b"damaged" * 99)
    kill(broker)


def watcher_scheduler_and_web(service):
    kill(*map(service.part, ("watcher", "scheduler", "web")))


def whole_stack(service):
    kill(*service.processes())
    service.process.wait()
    service.start()


def supervisor_alone(service):
    processes = service.processes()
    service.process.kill()
    service.process.wait()
    wait_for(lambda: not any(map(is_alive, processes)), 10)
    service.start()


KILLS = [
    busy_worker,
    all_workers,
    broker_with_its_data,
    broker_with_damaged_data,
    watcher_scheduler_and_web,
    whole_stack,
    supervisor_alone,
]


def test_killing_in_mid_run_changes_no_figure(tmp_path, granules, store):
    """One service takes the faults in turn, as starting it costs more than all the rest."""
    with Service(tmp_path / "service", env={**QUICK, **FAULTS}) as service:
        for number, fault in enumerate(KILLS):
            first, *others, late = batch = granules[number :: len(KILLS)][:10]
            (service.inbox / ".gate").touch()
            shutil.copy(first, service.inbox / f"{first.stem}.waits.h5")
            for path in others:
                shutil.copy(path, service.inbox)
            wait_for(lambda: job_at_the_gate(service))

            fault(service)
            (service.inbox / ".gate").unlink()
            shutil.copy(late, service.inbox)

            n_files = (number + 1) * len(batch)
            files = service.settle(n_files)["files"]
            assert (files["done"], sum(files.values())) == (n_files, n_files), fault
            ingest(store, *batch)
            assert published_text(service.home) == published_text(store), fault
            wait_for(lambda: service.get("/readyz")[0] == 200)


def test_frozen_parts_are_restarted_and_healthy_ones_are_not(tmp_path, granules):
    # A healthy scheduler waits up to 5 s for a frozen broker, and that is not held against it.
    with Service(tmp_path, env={**QUICK, "CO2WATCH_STUCK_SECONDS": "9"}) as service:
        for number, names in enumerate([("broker", "web"), ("worker", "scheduler")]):
            frozen = [service.part(name) for name in names]
            for process in frozen:
                process.suspend()
            shutil.copy(granules[number], service.inbox)
            wait_for(lambda frozen=frozen: not any(map(is_alive, frozen)))
            assert service.settle(number + 1)["files"]["done"] == number + 1
            wait_for(lambda: service.get("/readyz")[0] == 200)
    stuck = [event["name"] for event in service.events() if event.get("reason") == "it is stuck"]
    assert sorted(stuck) == ["broker", "scheduler", "web", "worker"]
