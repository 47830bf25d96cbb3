"""The faults. Each returns whether it hit; a long pause returns a future that will tell."""

import resource
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial

import psutil
import redis

from co2watch.store.database import OUTAGES
from tests.drill import decisions
from tests.drill.cluster import N_WORKERS, ports_of
from tests.drill.disk import Ballast
from tests.harness import is_alive

PATIENCE_S = 90
MOST_JOBS_WAITING = 300
_VICTIMS = {
    "kill a watcher": "watch",
    "kill a scheduler": "schedule",
    "kill the server": "serve",
    "kill a worker": "work",
}
_WRITER = (
    "SELECT client_port FROM pg_stat_activity JOIN pg_locks USING (pid)"
    " WHERE locktype = 'advisory' AND granted"
)


def within(seconds, condition, every=0.02):
    deadline = time.monotonic() + seconds
    while not (result := condition()) and time.monotonic() < deadline:
        time.sleep(every)
    return result


def signal_all(processes, action):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            getattr(process, action)()


class Faults:
    def __init__(self, cluster, courier, reader, random):
        self._reader = reader
        self._cluster, self._courier, self._random = cluster, courier, random
        self.sleepers = ThreadPoolExecutor(N_WORKERS)
        self.kinds = {
            **{kind: partial(self._kill_part, command) for kind, command in _VICTIMS.items()},
            "kill a pool's parent": self._kill_pool_parent,
            "kill a pool child in mid-job": self._kill_pool_child,
            "kill in mid-publication": self._kill_publisher,
            "flush the broker": self._flush_broker,
            "restart the broker": partial(self._restart, cluster.broker),
            "restart the database": partial(self._restart, cluster.postgres),
            "pause past the lease": self._pause_past_lease,
            "pause in a write transaction": self._pause_writer,
            "pause in mid-publication": self._pause_publisher,
            "fill the home's disk": self._fill_home,
            "switch a set, and kill": partial(self._decide, decisions.switch_set),
            "switch a withdrawal, and kill": partial(self._decide, decisions.switch_period),
        }
        if (cluster.postgres.folder / "data").is_mount():
            self.kinds["fill the database's disk"] = self._fill_database

    def can_strike(self, kind):
        """Tell whether the victim has started or, for a long pause, no worker is frozen."""
        if kind in _VICTIMS:
            return bool(self._cluster.running(_VICTIMS[kind]))
        is_long = kind in ("pause past the lease", "pause in mid-publication")
        return not is_long or not any(part.is_frozen for part in self._cluster.parts)

    def let_work_catch_up(self):
        """Otherwise a slow machine would do most of the work after the last fault."""
        beyond = f"SELECT 1 FROM jobs OFFSET {MOST_JOBS_WAITING} LIMIT 1"
        within(10, lambda: not self._cluster.ask(beyond), 0.2)

    def _await(self, condition, seconds=PATIENCE_S, every=0.02):
        """Wait for a chance to strike, and bring another file whenever the work runs out."""
        busy_at = time.monotonic()

        def fed():
            nonlocal busy_at
            if self._cluster.ask("SELECT 1 FROM jobs WHERE token IS NULL AND reason IS NULL"):
                busy_at = time.monotonic()
            elif time.monotonic() > busy_at + 1:
                self._courier.bring(1)
                busy_at = time.monotonic()
            return condition()

        return within(seconds if self._courier.left else 5, fed, every)

    def _busy_child(self):
        """Wait until a worker that is awake has a job in hand. Return its part and process."""

        def found():
            return next(filter(None, map(self._cluster.find, self._cluster.leaseholders())), None)

        return self._await(found)

    def _kill_part(self, command):
        parts = within(PATIENCE_S, lambda: self._cluster.running(command), 0.1)
        if not parts or not (busy := self._busy_child()):
            return False
        part = busy[0] if command == "work" else self._random.choice(parts)
        return self._kill(part.process)

    def _decide(self, switch):
        """Take a decision once there is something to change, and kill a worker that applies it."""
        stored = "SELECT 1 FROM granules WHERE product = %s OFFSET 2"
        if not self._await(lambda: self._cluster.ask(stored, decisions.PRODUCT)):
            return False
        try:
            switch(self._cluster.store)
        except OUTAGES:
            return False
        return self._kill_pool_child()

    def _kill_pool_parent(self):
        if not (busy := self._busy_child()):
            return False
        with suppress(psutil.NoSuchProcess):
            parent = busy[1].parent()
            return parent in busy[0].family() and self._kill(parent)
        return False

    def _kill_pool_child(self):
        while busy := self._busy_child():
            signal_all(busy[1:], "suspend")
            if busy[1].pid in self._cluster.leaseholders():
                return self._kill(busy[1])
            signal_all(busy[1:], "resume")
        return False

    def _kill_publisher(self):
        caught = self._trap(self._publishing())
        return bool(caught) and self._kill(caught[1])

    def _kill(self, process):
        was_alive = is_alive(process)
        signal_all([process], "kill")
        return was_alive and within(10, lambda: not is_alive(process))

    def _flush_broker(self):
        """It counts only if messages were lost."""
        with redis.Redis.from_url(self._cluster.broker.url) as client:

            def lost_messages():
                if not (client.llen("files") or client.llen("matching")):
                    return False
                return any(
                    client.pipeline().llen("files").llen("matching").flushall().execute()[:2]
                )

            return self._await(lost_messages)

    def _restart(self, server):
        if not self._busy_child():
            return False
        server.kill()
        time.sleep(self._random.uniform(0, 1.5))
        server.start()
        return True

    def _publishing(self):
        return "publishing" + self._random.choice([".csv", ".nc", ".json"])

    def _trap(self, name):
        """Return the part and the process that stopped in a trap."""
        traps = self._cluster.traps
        (traps / name).touch()
        self._await(lambda: not (traps / name).exists())
        (traps / name).unlink(missing_ok=True)
        for sprung in traps.iterdir():
            sprung.unlink()
            if caught := self._cluster.find(int(sprung.name)):
                with suppress(psutil.NoSuchProcess):
                    within(10, lambda: caught[1].status() == psutil.STATUS_STOPPED)
                    return caught
        return None

    def _pause_past_lease(self):
        sign = "results discarded for a lost lease"
        return self._freeze("storing", "token", sign)

    def _pause_publisher(self):
        return self._freeze(self._publishing(), "id", "steps failed")

    def _freeze(self, trap, column, sign):
        """Freeze a whole worker, as a machine is frozen, while the other faults go on."""
        parts = self._cluster.parts
        within(PATIENCE_S, lambda: sum(part.is_frozen for part in parts) < N_WORKERS - 1)
        if not (caught := self._trap(trap)):
            return False
        part, child = caught
        part.is_frozen, family = True, part.family()
        signal_all(family, "suspend")
        return self.sleepers.submit(self._wake_late, part, child, family, column, sign)

    def _wake_late(self, part, child, family, column, sign):
        """Wake it once its tokens are void or, by `id`, others have done its jobs.

        It counts if it then tried to go on.
        """
        try:
            held = partial(self._cluster.ask, f"SELECT {column} FROM jobs WHERE owner LIKE %s")
            within(PATIENCE_S, lambda: held(f"%:{child.pid}") is not None)
            ids = held(f"%:{child.pid}")
            left = partial(self._cluster.ask, f"SELECT 1 FROM jobs WHERE {column} = ANY(%s)", ids)
            is_late = ids and within(2 * PATIENCE_S, lambda: left() == [], 0.25)
            before = part.signs[sign]
            self._reader.look_at_files()  # polling alone could miss what the sleeper overwrites
            signal_all([child], "resume")
            went_on = is_late and within(15, lambda: part.signs[sign] > before)
            self._reader.look_at_files()
            return bool(went_on)
        finally:
            signal_all(family, "resume")
            part.is_frozen = False

    def _pause_writer(self):
        """Stop a worker while it has the turn to write, until the server has ended that turn."""

        def stopped_writer():
            if not (ports := self._cluster.ask(_WRITER)):
                return None
            for _, child in filter(None, map(self._cluster.find, self._cluster.leaseholders())):
                signal_all([child], "suspend")
                ports = self._cluster.ask(f"{_WRITER} AND state = 'idle in transaction'")
                if ports and ports[0] in ports_of(child):
                    return child, ports[0]
                signal_all([child], "resume")
            return None

        if not (caught := self._await(stopped_writer, every=0.005)):
            return False
        child, port = caught
        waited = time.monotonic()
        ended = within(PATIENCE_S, lambda: port not in (self._cluster.ask(_WRITER) or []), 0.1)
        waited = time.monotonic() - waited
        signal_all([child], "resume")
        assert ended, "a frozen writer kept its turn"
        return waited > 1  # sooner, it was its own commit that ended the turn

    def _fill_home(self):
        if self._cluster.home.is_mount():
            ballast = Ballast(self._cluster.home)
            fill, empty = ballast.fill, ballast.remove
        elif self._busy_child():
            fill, empty = partial(self._limit_files, 0), partial(self._limit_files, None)
        else:
            return False
        return self._starve(fill, empty, "writes failed on the home's disk")

    def _limit_files(self, n_bytes):
        """Only the pools' children write to the home. Their parents need /tmp to start."""
        for part, process in ((p, one) for p in self._cluster.parts for one in p.family()[1:]):
            with suppress(psutil.NoSuchProcess):
                if process.ppid() == part.process.pid:
                    continue
                _, hard = process.rlimit(resource.RLIMIT_FSIZE)
                process.rlimit(resource.RLIMIT_FSIZE, (hard if n_bytes is None else n_bytes, hard))

    def _fill_database(self):
        server = self._cluster.postgres
        ballast = Ballast(server.folder / "data")
        hit = self._starve(ballast.fill, ballast.remove, "writes failed on the database's disk")
        if not within(5, lambda: self._cluster.ask("SELECT 1")):  # it ends if its log cannot grow
            server.kill()
            server.start()
            return True
        return hit

    def _starve(self, fill, empty, sign):
        """Keep a disk full until a write has failed, and a little longer."""
        before = self._cluster.signs()[sign]

        def failed():
            fill()
            return self._cluster.signs()[sign] > before

        try:
            hit = self._await(failed, 20, every=0.1)
            within(self._random.uniform(0.2, 1.5), fill, 0.1)
        finally:
            empty()
        return hit
