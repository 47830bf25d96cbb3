"""Drive co2watch as a user does: real commands, real processes, files in folders."""

import csv
import json
import os
import shutil
import subprocess
import time
import urllib.error
import urllib.request
from contextlib import suppress
from pathlib import Path

import psutil
from sqlalchemy import select

from co2watch.pipeline import steps
from co2watch.pipeline.intake import discover
from co2watch.pipeline.reconcile import open_home
from co2watch.pipeline.running import status
from co2watch.settings import load_settings
from co2watch.store.home import Store
from co2watch.store.locks import lock
from co2watch.store.models import Job
from tests import shortcuts
from tests.commands import COMMAND
from tests.commands import co2watch as co2watch
from tests.servers import free_port

FAULTS = {"PYTHONPATH": str(Path(__file__).parent / "faults")}
QUICK = {"CO2WATCH_SETTLE_SECONDS": "0.3", "CO2WATCH_RECONCILE_SECONDS": "0.5"}
SERVERS = []  # the PostgreSQL server, if the tests are to use one
_LOOPBACK = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def new_store(home, **settings):
    """Open a home. Under `--postgresql`, each has a database there, named in its settings file."""
    file = Path(home) / "co2watch.toml"
    chosen = load_settings(Path(home), **settings)
    if SERVERS and "database_url" not in settings and not chosen.database_url:
        file.parent.mkdir(parents=True, exist_ok=True)
        rest = file.read_text() if file.exists() else ""
        file.write_text(f'database_url = "{shortcuts.database_with_tables(SERVERS[0])}"\n{rest}')
        chosen = load_settings(Path(home), **settings)
    if not (chosen.database_url or chosen.state.exists()):
        shortcuts.give_sqlite_tables(chosen.state)
    return open_home(chosen, upgrade=True)


def impatient_store(home, postgres):
    """Open a home whose server ends a writer's turn after a second. Migrating may take longer."""
    url = postgres.new_database()
    with new_store(home, database_url=url):
        return new_store(home, database_url=url, frozen_writer_seconds=1)


def made_once(tmp_path_factory, name, fill):
    """Return a folder that `fill` has filled once for all the test processes. Do not change it."""
    own = tmp_path_factory.getbasetemp()
    # Each process has a PostgreSQL server of its own, so homes on those cannot be shared.
    folder = (own.parent if "PYTEST_XDIST_WORKER" in os.environ and not SERVERS else own) / name
    with lock(folder.with_suffix(".lock"), 1800):
        if not (made := folder.with_suffix(".made")).exists():
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir()
            fill(folder)
            made.touch()
    return folder


def copy_home(home, copy):
    """Copy a home that is at rest, and its database with it."""
    shutil.copytree(home, copy)
    if url := load_settings(home).database_url:
        file, other = copy / "co2watch.toml", SERVERS[0].new_database(url.rpartition("/")[2])
        file.write_text(file.read_text().replace(url, other))
    return copy


def ingest(store, *paths):
    """Take files through the whole pipeline in this process, and return the status report."""
    discover.submit(store, [Path(path) for path in paths])
    steps.drain(store)
    return status.report(store)


def file_counts(**given):
    """Return the `files` of a status in which all other states have none."""
    states = ("pending", "done", "duplicate", "quarantined", "ignored", "held", "withdrawn")
    return {**dict.fromkeys(states, 0), **given}


def published_text(home, name="whole_atmosphere.csv"):
    home = home.settings.home if isinstance(home, Store) else home
    path = home / "published" / name
    return path.read_text() if path.exists() else ""


def published_rows(home, name="whole_atmosphere.csv"):
    return list(csv.DictReader(published_text(home, name).splitlines()))


def bias_rows(home, **wanted):
    """Return rows of the bias statistics: corrected, and pooled over all that is not named."""
    pooled = dict.fromkeys(("surface", "gain", "site", "band", "season", "year", "month"), "all")
    wanted = {
        name: str(value) for name, value in {**pooled, "values": "corrected", **wanted}.items()
    }
    rows = published_rows(home, "bias_statistics.csv")
    return [row for row in rows if wanted.items() <= row.items()]


def bias_of(home, product, rule, **wanted):
    [row] = bias_rows(home, product=product, rule=rule, **wanted)
    return float(row["bias_ppm"])


def wait_for(condition, seconds=90, every=0.05):
    """Look every so often, and up to five times less often if looking is costly."""
    deadline, used_s = time.monotonic() + seconds, time.thread_time()
    while not (result := condition()):
        assert time.monotonic() < deadline, f"still false after {seconds} s: {condition}"
        time.sleep(max(every, min(9 * (time.thread_time() - used_s), 5 * every)))
        used_s = time.thread_time()
    return result


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


class Service:
    """`co2watch run` on a free loopback port."""

    SUBCOMMAND, READY = "run", "/readyz"

    def __init__(self, home, *arguments, env=None):
        self.home, self.inbox, self.port = home, home / "inbox", free_port()
        self.store = new_store(home)
        self.log = home / "service.log"
        self._command = [
            *COMMAND,
            self.SUBCOMMAND,
            f"--home={home}",
            f"--port={self.port}",
            *arguments,
        ]
        self._env = {**os.environ, **(env or {})}

    def start(self):
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(self._command, env=self._env, stderr=log)
        try:
            wait_for(lambda: self.process.poll() is not None or self.get(self.READY)[0] == 200, 180)
        except BaseException:
            self.process.kill()  # no `with` block has begun that would stop it
            raise
        assert self.process.poll() is None, self.log.read_text()
        return self

    def stop(self):
        self.process.terminate()
        try:
            return self.process.wait(40)
        finally:
            self.process.kill()

    def get(self, path):
        try:
            with _LOOPBACK.open(f"http://127.0.0.1:{self.port}{path}", timeout=20) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()
        except OSError:
            return 0, ""

    def part(self, name):
        """Return a part's process, or None while it is being restarted."""
        pid = json.loads((self.home / "state" / "stack.json").read_text())["parts"][name]
        with suppress(psutil.NoSuchProcess):
            return psutil.Process(pid) if pid else None
        return None

    def events(self):
        *lines, _unfinished = self.log.read_text().split("\n")
        return [json.loads(line) for line in lines]

    def processes(self):
        supervisor = psutil.Process(self.process.pid)
        return [supervisor, *supervisor.children(recursive=True)]

    def status(self):
        return status.report(self.store)

    def files(self):
        with self.store.read() as db:
            return status.file_counts(db)

    def jobs(self):
        with self.store.read() as db:
            return status.job_counts(db)

    def running_jobs(self):
        with self.store.read() as db:
            return db.scalars(select(Job).where(Job.owner.is_not(None))).all()

    def settle(self, n_files, seconds=120):
        """Wait until this many files have ended and everything is published."""

        def settled():
            with self.store.read() as db:
                files = status.file_counts(db)
                return sum(files.values()) >= n_files and status.is_idle(db)

        wait_for(settled, seconds, every=0.1)
        return self.status()

    def __enter__(self):
        return self.start()

    def __exit__(self, *error):
        self.stop()
        self.store.database.close()
        if error[0]:
            print(self.log.read_text()[-6000:])


class WebOnly(Service):
    """`co2watch serve`, with no other part."""

    SUBCOMMAND, READY = "serve", "/healthz"
