"""The parts as separate commands, each restarted when it ends, as an orchestrator would."""

import os
import struct
import subprocess
import threading
from collections import Counter
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil
import psycopg

from tests.drill.disk import small_disk
from tests.harness import COMMAND, QUICK, is_alive, new_store
from tests.servers import Broker, Postgres, free_port

N_WORKERS = 3
# Waits are shortened, so that leases end within the drill. `max_attempts` is as shipped.
SETTINGS = {
    **QUICK,
    "CO2WATCH_RECONCILE_SECONDS": "1",
    "CO2WATCH_INCOMPLETE_SECONDS": "2",
    "CO2WATCH_POLL_SECONDS": "2",
    "CO2WATCH_READ_TIMEOUT_SECONDS": "10",
    "CO2WATCH_FROZEN_WRITER_SECONDS": "2",
    "CO2WATCH_RETENTION__REVISIONS": "10",
    "CO2WATCH_RETENTION__INTERVAL_SECONDS": "10",
    "CO2WATCH_LOG_FORMAT": "json",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
}
# What the logs show when a fault bites.
SIGNS = {
    "leases taken back": ["job taken back"],
    "results discarded for a lost lease": ["result discarded"],
    "writes failed on the home's disk": ["[Errno 28]", "[Errno 27]"],
    "writes failed on the database's disk": ["could not extend file", "could not write to file"],
    "steps failed": ["step failed"],
    "database errors": ["OperationalError", "work is interrupted"],
    "broker errors": ["broker cannot be reached", "Connection to broker lost"],
    "steps of the clock noticed": ["the clock was set back"],
    "workers restarted as stuck": ["it is stuck"],
}


class Part:
    def __init__(self, command, env, log):
        self.command, self._env, self._log = command, env, log
        self.signs, self.exits = Counter(), []
        self.is_frozen = False
        self.start()

    def start(self):
        self.process = psutil.Popen(
            [*COMMAND, *self.command.split()], env=self._env, stderr=subprocess.PIPE
        )
        threading.Thread(target=self._follow, args=[self.process.stderr], daemon=True).start()

    def _follow(self, stream):
        with stream, self._log.open("ab", buffering=0) as log:
            for line in stream:
                log.write(line)
                text = line.decode(errors="replace")
                self.signs.update(s for s, words in SIGNS.items() if any(w in text for w in words))

    def family(self):
        with suppress(psutil.NoSuchProcess):
            return [self.process, *self.process.children(recursive=True)]
        return []


def ports_of(process):
    """Return the local and the remote port of each of a process's connections."""
    with suppress(psutil.NoSuchProcess, psutil.AccessDenied):
        return {c.laddr.port: c.raddr.port for c in process.net_connections("tcp4") if c.raddr}
    return {}


class Cluster:
    def __init__(self, folder, postgres, broker, step_timeout_s, env):
        self.folder, self.postgres, self.broker = folder, postgres, broker
        self.home, self.traps, self.port = folder / "home", folder / "traps", free_port()
        self._url, self._connections = postgres.new_database(), threading.local()
        self.store = new_store(self.home, database_url=self._url)
        paths = [str(Path(__file__).parent / "traps"), os.environ.get("PYTHONPATH")]
        self.env = {
            **os.environ,
            **SETTINGS,
            "CO2WATCH_HOME": str(self.home),
            "CO2WATCH_INBOX": str(folder / "inbox"),
            "CO2WATCH_DATABASE_URL": self._url,
            "CO2WATCH_BROKER_URL": broker.url,
            "CO2WATCH_PORT": str(self.port),
            "CO2WATCH_STEP_TIMEOUT_SECONDS": str(step_timeout_s),
            **env,
            "DRILL_CLOCK": str(folder / "clock"),
            "DRILL_TRAPS": str(self.traps),
            "PYTHONPATH": os.pathsep.join(filter(None, paths)),
            "TMPDIR": str(folder),
        }
        self.parts, self._stopping = [], threading.Event()
        self._offset_s = 0
        self._orchestrator = threading.Thread(target=self._restart_what_ends)

    def step_clock(self, seconds):
        """Step the clock of all parts. It stays behind the kernel's, which dates the files."""
        self._offset_s = (self._offset_s + seconds) % -43_200
        with (self.folder / "clock").open("r+b") as clock:
            clock.write(struct.pack("q", self._offset_s))

    def __enter__(self):
        self.traps.mkdir()
        (self.folder / "clock").touch()
        self.step_clock(-7200)
        polling = {"CO2WATCH_POLLING": "always"}
        commands = [("watch", {}), ("watch", polling), ("serve", {}), *[("schedule", {})] * 2]
        for number, (command, env) in enumerate(commands + [("work", {})] * N_WORKERS):
            log = self.folder / f"{command}-{number}.log"
            self.parts.append(Part(command, self.env | env, log))
        self._orchestrator.start()
        return self

    def add_retriever(self, settings):
        given = settings.model_dump(exclude_defaults=True)
        env = {f"CO2WATCH_RETRIEVAL__{name.upper()}": str(value) for name, value in given.items()}
        self.parts.append(Part("work --retrieval", self.env | env, self.folder / "retriever.log"))

    def _restart_what_ends(self):
        while not self._stopping.wait(0.2):
            for part in self.parts:
                if (status := part.process.poll()) is not None:
                    part.exits.append(status)
                    part.start()

    def __exit__(self, *_):
        self._stopping.set()
        self._orchestrator.join()
        for part in self.parts:
            for process in part.family():
                with suppress(psutil.NoSuchProcess):
                    process.kill()
            part.process.wait()
        self.store.database.close()

    def signs(self):
        return sum((Counter(dict(part.signs)) for part in self.parts), Counter())

    def running(self, command):
        """Return the parts of one kind that have finished starting, and are not frozen."""
        parts = [part for part in self.parts if part.command == command and not part.is_frozen]
        return [part for part in parts if self.postgres.port in ports_of(part.process).values()]

    def find(self, pid):
        """Return the part that a process belongs to, and the process. Only these are signalled."""
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(pid)
            ancestors = {parent.pid for parent in process.parents()}
            for part in self.parts:
                if part.process.pid in ancestors and not part.is_frozen and is_alive(process):
                    return part, process
        return None

    def ask(self, query, *values):
        """Return a query's first column, or None while the database is down."""
        try:
            if not getattr(self._connections, "open", None):
                self._connections.open = psycopg.connect(self._url, autocommit=True)
            return [row[0] for row in self._connections.open.execute(query, values or None)]
        except psycopg.OperationalError:
            self._connections.open = None
            return None

    def leaseholders(self):
        owners = self.ask("SELECT DISTINCT owner FROM jobs WHERE token > ''") or []
        return [int(owner.rpartition(":")[2]) for owner in owners]


@contextmanager
def running_cluster(folder, step_timeout_s, env):
    with ExitStack() as stack:
        (folder / "home").mkdir()
        stack.enter_context(small_disk(folder / "home", 600))
        postgres = Postgres()
        stack.push(postgres)
        stack.enter_context(small_disk(postgres.folder / "data", 600))
        postgres.start()
        stack.callback(postgres.kill)
        broker = stack.enter_context(Broker())
        yield stack.enter_context(Cluster(folder, postgres, broker, step_timeout_s, env))
