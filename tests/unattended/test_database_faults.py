"""PostgreSQL that freezes, or stands behind PgBouncer."""

import os
import time

import psycopg
import pytest
from sqlalchemy import text

from co2watch.pipeline.running import status
from co2watch.store import postgres_watch
from co2watch.store.database import OUTAGES
from tests.harness import QUICK, Service, co2watch, new_store, published_rows, wait_for
from tests.needs import program
from tests.servers import Server, frozen

pytestmark = pytest.mark.slow


class PgBouncer(Server):
    """In transaction mode, where each transaction may get another connection to the server."""

    def __init__(self, postgres):
        self._program = program("pgbouncer")
        super().__init__()
        self._postgres = postgres
        (self.folder / "users").write_text(f'"co2watch" "{postgres.password}"\n')
        (self.folder / "pgbouncer.ini").write_text(
            f"[databases]\n* = host=127.0.0.1 port={postgres.port}\n[pgbouncer]\n"
            f"listen_addr = 127.0.0.1\nlisten_port = {self.port}\nunix_socket_dir =\n"
            "auth_type = plain\nauth_file = users\npool_mode = transaction\n"
            "server_round_robin = 1\n"
        )
        if os.geteuid() == 0:  # it refuses to run as root
            self._user = {"user": 65534, "group": 65534, "extra_groups": []}
            self.folder.chmod(0o755)

    def before(self, url):
        return url.replace(f":{self._postgres.port}/", f":{self.port}/")

    def _command(self):
        return [self._program, "pgbouncer.ini"]

    def _answers(self):
        try:
            psycopg.connect(self.before(self._postgres.url())).close()
        except psycopg.OperationalError:
            return False
        return True


def test_process_works_behind_pgbouncer_and_a_freeze_behind_it_is_noticed(
    postgres, granules, tmp_path
):
    with PgBouncer(postgres) as pooler:
        url = pooler.before(postgres.new_database())
        home, env = ("--home", tmp_path), {**QUICK, "CO2WATCH_DATABASE_URL": url}
        co2watch("migrate", *home, env=env)
        assert "10 done" in co2watch("process", *granules[:10], *home, env=env).stdout
        assert len(published_rows(tmp_path)) == 1
        assert "prepared statement" not in (tmp_path / "state" / "batch.log").read_text()
        with (
            new_store(tmp_path, database_url=url) as store,
            frozen(postgres.process.pid),
            pytest.raises(OUTAGES),
            store.read() as db,
        ):
            db.execute(text("SELECT 1"))


def test_a_long_wait_on_a_healthy_server_is_not_cut_short(postgres, tmp_path, monkeypatch):
    monkeypatch.setattr(postgres_watch, "FIRST_LOOK_S", 0.1)
    with new_store(tmp_path, database_url=postgres.new_database()) as store, store.read() as db:
        assert db.scalar(text("SELECT 7 FROM pg_sleep(0.6)")) == 7


def test_a_command_whose_connection_is_cut_says_so_on_one_line(postgres, tmp_path, monkeypatch):
    def cut(db):
        db.execute(text("SELECT pg_terminate_backend(pg_backend_pid())"))

    env = {"CO2WATCH_DATABASE_URL": postgres.new_database()}
    co2watch("migrate", "--home", tmp_path, env=env)
    monkeypatch.setattr(status, "file_counts", cut)
    said = co2watch("status", "--home", tmp_path, env=env, expect=2).stderr
    [line] = said.splitlines()
    assert line.startswith("co2watch: the database failed: terminating connection")


def test_with_the_server_frozen_the_service_says_so_and_stops_when_told(postgres, tmp_path):
    settings = f'database_url = "{postgres.new_database()}"\nworkers = 1\n'
    (tmp_path / "co2watch.toml").write_text(settings)
    with Service(tmp_path, env=QUICK) as service:
        with frozen(postgres.process.pid):
            code, body = service.get("/readyz")
            assert (code, '"database":false' in body) == (503, True)
            assert "\nco2watch_database_up 0.0" in service.get("/metrics")[1]
        wait_for(lambda: service.get("/readyz")[0] == 200)
        with frozen(postgres.process.pid):
            time.sleep(1)  # so that each part is waiting for it
            assert service.stop() == 0
