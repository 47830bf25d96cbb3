"""The faults in which nothing dies: frozen parts and servers, cut connections, a stepped clock.

Also those that strike a download.
"""

import json
import math
import shutil
import time
from datetime import date, timedelta

import httpx
import redis

from co2watch.simulate import swir
from tests.drill.faults import PATIENCE_S, Faults, within
from tests.relay import Relay
from tests.remote.providers import Website
from tests.servers import frozen

SOURCE = "drill"
DOWNLOAD_FAULTS = ("cut a download", "kill in mid-download")
_OTHERS = "FROM pg_stat_activity WHERE application_name = 'co2watch'"


class Provider:
    """Offers some more days over HTTP, one at a time, through a relay."""

    def __init__(self, folder, n_files):
        self._site, self.folder = Website(folder / "site"), folder / "remote"
        days = [date(2012, 12, 31) - timedelta(days=number) for number in range(n_files)]
        self.left = [swir.write_l2(self.folder, day, offset_ppm=-2.0) for day in days]

    def as_fetched(self, home):
        """Put the files where a home keeps what it has fetched, and return that folder."""
        return shutil.copytree(self.folder, home / "fetched" / SOURCE)

    def offer(self, n_files):
        for _ in range(min(n_files, len(self.left))):
            path = self.left.pop()
            shutil.copy(path, hidden := self._site.files / ".next")
            hidden.rename(self._site.files / path.name)

    def __enter__(self):
        self.relay = Relay(self._site.__enter__().port).__enter__()
        source = {"name": SOURCE, "interval_seconds": 2, "timeout_seconds": 10}
        url = self._site.source(port=self.relay.port)["url"]
        self.env = {"CO2WATCH_SOURCES": json.dumps([{**source, "url": url}]), "no_proxy": "*"}
        return self

    def __exit__(self, *error):
        self.relay.__exit__(*error)
        self._site.__exit__(*error)


class WithOutages(Faults):
    def __init__(self, provider, *arguments):
        super().__init__(*arguments)
        self._provider, cluster = provider, self._cluster
        self.kinds |= {
            "freeze the database": lambda: self._freeze_server(cluster.postgres, "database"),
            "freeze the broker": lambda: self._freeze_server(cluster.broker, "broker"),
            "freeze a part": self._freeze_part,
            "cut the database's connections": self._cut_database,
            "cut the broker's connections": self._cut_broker,
            "step the clock back": lambda: self._step_clock(-3600),
            "step the clock forward": lambda: self._step_clock(3600),
            "cut a download": lambda: self._strike_download(provider.relay.cut_all),
            "kill in mid-download": lambda: self._strike_download(self._kill_fetcher),
        }

    def can_strike(self, kind):
        """A server that is still loading would end when it found the database frozen."""
        if kind in ("freeze the database", "freeze the broker"):
            return self._readiness("database") is True
        return super().can_strike(kind)

    def _readiness(self, name):
        """Return what /readyz says of one check, or None if it does not answer."""
        try:
            url = f"http://127.0.0.1:{self._cluster.port}/readyz"
            return httpx.get(url, timeout=30, trust_env=False).json()["checks"][name]
        except httpx.TransportError:
            return None

    def _freeze_server(self, server, name):
        """Keep it frozen until the service says so."""
        if not within(PATIENCE_S, lambda: self._readiness(name), 0.5) or not self._busy_child():
            return False
        with frozen(server.process.pid):
            is_told = within(PATIENCE_S, lambda: self._readiness(name) is False, 0.2)
        assert is_told, f"/readyz does not tell that the {name} is frozen"
        return True

    def _freeze_part(self):
        parts = [p for name in ("watch", "schedule", "serve") for p in self._cluster.running(name)]
        if not parts or not self._busy_child():
            return False
        with frozen(self._random.choice(parts).process.pid):
            time.sleep(self._random.uniform(0.5, 3))
        return True

    def _cut_database(self):
        cut = f"SELECT pg_terminate_backend(pid) {_OTHERS}"
        return bool(self._busy_child() and any(self._cluster.ask(cut) or []))

    def _cut_broker(self):
        with redis.Redis.from_url(self._cluster.broker.url) as client:
            return bool(
                self._busy_child() and client.client_kill_filter(_type="normal", skipme=True)
            )

    def _step_clock(self, seconds):
        is_busy = bool(self._busy_child())
        self._cluster.step_clock(seconds)
        return is_busy

    def _strike_download(self, strike):
        """Stall the relay in the middle of a new file. A round without one sends much less."""
        relay, partial = self._provider.relay, self._cluster.home / "fetched" / SOURCE
        if not self._provider.left:
            return False
        relay.stall_burst = 30_000
        self._provider.offer(1)
        try:
            before = relay.n_stalls
            is_stalled = within(PATIENCE_S, lambda: relay.n_stalls > before)
        finally:
            relay.stall_burst = math.inf
        hit = bool(is_stalled and any(partial.glob(".*.tmp")) and strike())
        relay.cut_all()
        return hit

    def _kill_fetcher(self):
        owners = self._cluster.ask("SELECT owner FROM jobs WHERE step = 'download' AND token > ''")
        pids = {int(owner.rpartition(":")[2]) for owner in owners or []}
        parts = [part for part in self._cluster.parts if part.process.pid in pids]
        return bool(parts) and self._kill(parts[0].process)
