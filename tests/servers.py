"""A real PostgreSQL and a real Redis on loopback, which tests may kill."""

import os
import secrets
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import psycopg
import redis

from tests.needs import program

# Below those that the kernel hands out. Each test process starts somewhere else.
_PORTS = iter(range(12_000 + secrets.randbelow(16_000), 32_768))


def free_port():
    """Return a port that will still be free when a server has started, or is started again."""
    for port in _PORTS:
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise OSError("no port is free")


@contextmanager
def frozen(pid):
    """Stop a process of ours and its children, as a paused machine is stopped."""
    (parent := psutil.Process(pid)).suspend()
    family = [parent, *parent.children(recursive=True)]
    try:
        for process in family:
            with suppress(psutil.NoSuchProcess):
                process.suspend()
        yield
    finally:
        for process in family:
            with suppress(psutil.NoSuchProcess):
                process.resume()


class Server:
    def __init__(self):
        self.folder = Path(tempfile.mkdtemp(prefix="co2watch-test-"))
        self.port, self.password = free_port(), secrets.token_hex(12)
        self.process, self._user = None, {}

    def start(self):
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(
                self._command(), stdout=log, stderr=log, cwd=self.folder, **self._user
            )
        deadline = time.monotonic() + 90
        while not self._answers():
            alive = self.process.poll() is None and time.monotonic() < deadline
            assert alive, (self.folder / "log").read_text()[-3000:]
            time.sleep(0.05)
        return self

    def kill(self):
        """End the server and its children as a power cut would."""
        if self.process.poll() is None:
            server = psutil.Process(self.process.pid)
            server.suspend()
            family = [*server.children(recursive=True), server]
            for process in family:
                with suppress(psutil.NoSuchProcess):
                    process.kill()
            self.process.wait()
            psutil.wait_procs(family, timeout=1)

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()
        shutil.rmtree(self.folder, ignore_errors=True)


class Postgres(Server):
    """With `durable=False` it never waits for the disk, which only a power cut would show."""

    def __init__(self, durable=False):
        self._durable, self._bin = durable, Path(program("initdb")).resolve().parent
        super().__init__()
        (self.folder / "password").write_text(self.password)
        if os.geteuid() == 0:  # it refuses to run as root
            self._user = {"user": 65534, "group": 65534, "extra_groups": []}
            subprocess.run(["chown", "-R", "65534", self.folder], check=True)
        options = ["--username=co2watch", "--pwfile=password", "--auth=password", "--no-sync"]
        subprocess.run(
            [self._bin / "initdb", *options, "--encoding=UTF8", "--locale=C", "data"],
            cwd=self.folder,
            check=True,
            stdout=subprocess.DEVNULL,
            **self._user,
        )

    def url(self, name="postgres"):
        return f"postgresql://co2watch:{self.password}@127.0.0.1:{self.port}/{name}"

    def new_database(self, template="template0"):
        """Return the address of a new database, empty or a copy of another."""
        name = f"home_{secrets.token_hex(6)}"
        with psycopg.connect(self.url(), autocommit=True) as connection:
            connection.execute(
                "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = %s",
                [template],
            )
            connection.execute(f"CREATE DATABASE {name} TEMPLATE {template}")
        return self.url(name)

    def _command(self):
        (self.folder / "data" / "postmaster.pid").unlink(missing_ok=True)
        options = {
            "listen_addresses": "127.0.0.1",
            "port": self.port,
            "unix_socket_directories": "",
            "max_connections": 200,
            "shared_buffers": "64MB",
            "dynamic_shared_memory_type": "mmap",
            "fsync": "on" if self._durable else "off",
        }
        return [self._bin / "postgres", "-D", "data", *(f"--{k}={v}" for k, v in options.items())]

    def _answers(self):
        try:
            psycopg.connect(self.url(), connect_timeout=5).close()
        except psycopg.OperationalError:
            return False
        return True


class Broker(Server):
    """Redis over TCP with a password. It keeps nothing, so a restart wipes it."""

    def __init__(self):
        self.program = program("redis-server", "valkey-server")
        super().__init__()

    @property
    def url(self):
        return f"redis://:{self.password}@127.0.0.1:{self.port}/0"

    def _command(self):
        options = ["--bind", "127.0.0.1", "--port", str(self.port), "--save", ""]
        return [self.program, *options, "--requirepass", self.password]

    def _answers(self):
        try:
            with redis.Redis.from_url(self.url) as client:
                return client.ping()
        except redis.RedisError:
            return False
