import json
import os
import shutil
import subprocess
import sys
import zipfile
from contextlib import closing
from datetime import timedelta

import pytest
from sqlalchemy import delete, insert, inspect, select, update

from co2watch.errors import InputError, UsageError
from co2watch.pipeline import steps
from co2watch.pipeline.intake import discover
from co2watch.pipeline.running import status
from co2watch.pipeline.upkeep import backup, layout, live, restore, tables, verify
from co2watch.settings import load_settings
from co2watch.simulate import aircraft, swir
from co2watch.store import changes, jobs, migrate, revisions
from co2watch.store.changes import Publication
from co2watch.store.home import Store
from co2watch.store.jobs import Queue, Step
from co2watch.store.models import Change, File, Job, Matches, MonthSums
from co2watch.store.paths import sha256_of
from co2watch.store.subjects import OfGranule
from tests.deliveries import standings
from tests.harness import QUICK, Service, co2watch, ingest, new_store, wait_for
from tests.pipeline.upkeep.homes import (
    DAYS,
    NARITA,
    backed_up,
    damage,
    figures,
    flip_a_bit,
    restored,
    rows,
)

pytestmark = pytest.mark.slow


def newest(store):
    with store.read() as db:
        return revisions.latest(db, Publication.WHOLE_ATMOSPHERE).number


def another_day(folder):
    return swir.write_l2(folder, DAYS[-1] + timedelta(days=1), places=[NARITA])


def test_a_backup_under_load_restores_to_the_same_published_figures(tmp_path, delivered):
    source, home, new = tmp_path / "source", tmp_path / "home", tmp_path / "new"
    source.mkdir()

    def while_delivering(*arguments):
        """Run a command. Each flight that comes meanwhile has earlier granules matched again."""
        command = [sys.executable, "-P", "-m", "co2watch", *map(str, arguments), f"--home={home}"]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as running:
            while running.poll() is None:
                n = len(list(source.iterdir())) // 2
                day, place = DAYS[n % 2], (NARITA[0] + n / 1000, NARITA[1])
                (folder := source / f"flight-{n}").mkdir()
                flight = aircraft.write_flight(folder, day, place, hour=6 + n / 20)
                shutil.copy2(flight, service.inbox / f"{n}-{flight.name}")
                shutil.copy2(swir.write_l2(source, DAYS[-1] + timedelta(days=n + 1)), service.inbox)
                wait_for(lambda: running.poll() is not None or service.files()["pending"] < 9, 300)
                wait_for(lambda: running.poll() is not None or service.files()["pending"], 300)
            assert running.returncode == 0, running.stderr.read()

    with Service(home, env={**QUICK, "CO2WATCH_RETENTION__INTERVAL_SECONDS": "0.5"}) as service:
        for path in delivered:
            shutil.copy2(path, service.inbox)
        service.settle(len(delivered), 400)
        with service.store.read() as db:
            before = set(db.scalars(select(Matches.pairs_key)))
        while_delivering("backup", tmp_path / "backup")
        while_delivering("verify")
        n_files = len(list(service.inbox.iterdir()))
        final = service.settle(n_files, 400)
        with service.store.read() as db:
            assert set(db.scalars(select(Matches.pairs_key))) != before
    with layout.snapshot_in(tmp_path / "backup", home) as snapshot, snapshot.read() as db:
        assert not status.is_idle(db)

    co2watch("verify", tmp_path / "backup")
    co2watch("restore", tmp_path / "backup", "--home", new)
    shutil.copytree(home / "inbox", new / "inbox", dirs_exist_ok=True)
    with new_store(new, database_url="", settle_seconds=0) as store:
        with store.write() as db:
            db.execute(update(Job).values(due_at=0))
        report = ingest(store, new / "inbox")
        assert (report["idle"], report["files"]) == (True, final["files"])
        assert figures(store) == figures(home)
        assert damage(store) == []


def test_without_the_inbox_it_republishes_what_it_held_and_counts_on(filled, tmp_path):
    with restored(backed_up(filled, tmp_path / "backup"), tmp_path / "new") as new:
        assert rows(new) == rows(filled)
        assert figures(new) == figures(filled)
        for name in ("whole_atmosphere.csv", "bias_statistics.csv"):
            (new.settings.published / name).unlink()
        steps.drain(new)
        assert figures(new) == figures(filled)
        assert newest(new) == newest(filled) + 1


def test_sqlite_to_postgresql_and_back_keeps_rows_and_counters(filled, tmp_path, postgres):
    with filled.write() as db:
        db.get_one(File, 1).container_id = 5  # a row that names a later one
        db.execute(insert(Change).values(id=700, publication="drift", product="", part="", at=0))
        db.execute(delete(Change))
    with restored(backed_up(filled, tmp_path / "0"), tmp_path / "start") as start:
        with start.write() as db:
            changes.note_files(db, Publication.DRIFT)
            counter = db.scalar(select(Change.id))
            db.execute(delete(Change))
        first = backed_up(start, tmp_path / "1")
    with restored(first, tmp_path / "many", database_url=postgres.new_database()) as many:
        assert rows(many) == rows(filled)
        assert damage(many) == []
        with restored(backed_up(many, tmp_path / "2"), tmp_path / "one") as one:
            assert rows(one) == rows(filled)
            for store in (many, one):
                with store.write() as db:
                    changes.note_files(db, Publication.DRIFT)
                    assert db.scalar(select(Change.id)) == counter + 1
                assert ingest(store, another_day(tmp_path))["problems"] == []
            assert figures(many) == figures(one) != figures(filled)


def box_sums(store):
    """Leave out the sums by scene, which the first schema lacked."""
    columns = [column for column in MonthSums.__table__.c if column.name != "scenes"]
    with store.read() as db:
        return sorted(map(tuple, db.execute(select(*columns))))


@pytest.mark.parametrize("on_server", [False, True])
def test_an_older_schema_is_backed_up_as_it_is_and_migrated_by_the_restore(
    filled, tmp_path, postgres, on_server
):
    settings = load_settings(tmp_path / "old")
    shutil.copytree(
        filled.settings.home, settings.home, ignore=shutil.ignore_patterns("co2watch.*")
    )
    with Store(settings) as old, filled.read() as source:
        migrate.upgrade(old.database, "0001")
        with old.write() as db:
            theirs = tables.reflected(source.connection()).tables
            gone = dict.fromkeys(
                ("counts", "latest_issue"), theirs["granules"].c.standing == "counts"
            )
            for table in tables.reflected(db.connection()).sorted_tables:
                columns = {**gone, **dict(theirs[table.name].c.items())}
                query = select(*(columns[name].label(name) for name in table.c.keys()))  # noqa: SIM118
                if table.name != "alembic_version":
                    for row in source.execute(query).mappings():
                        db.execute(insert(table), dict(row))
    with live.opened(settings) as old:
        copy = backed_up(old, tmp_path / "backup")
        assert migrate.revision(old.database) == copy.manifest.schema_revision == "0001"
    assert verify.backup(copy).damage == []
    url = postgres.new_database() if on_server else ""
    assert restore.restore(copy, load_settings(tmp_path / "new", database_url=url)).damage == []
    with Store.create(load_settings(tmp_path / "new", database_url=url), upgrade=False) as new:
        assert box_sums(new) == box_sums(filled) != []
        assert standings(new) == standings(filled) != []


def test_pairs_that_are_replaced_during_a_backup_are_still_in_it(filled, tmp_path, monkeypatch):
    to_file = tables.to_file

    def then_match_again(*arguments):
        schema = to_file(*arguments)
        with filled.write() as db:
            jobs.restart(db, Step.MATCH, map(OfGranule, db.scalars(select(Matches.granule_id))), 60)
        assert steps.empty(filled, Queue.MATCHING)
        return schema

    monkeypatch.setattr(tables, "to_file", then_match_again)
    assert verify.backup(backed_up(filled, tmp_path / "backup")).damage == []
    assert not filled.archive.is_held()


@pytest.mark.parametrize("members_read_meanwhile", [False, True])
def test_pending_files_are_read_after_a_restore(
    store, tmp_path, delivered, filled, monkeypatch, members_read_meanwhile
):
    with zipfile.ZipFile(tmp_path / "days.zip", "w") as bundle:
        for path in delivered[:-1]:
            bundle.write(path, path.name)
    discover.submit(store, [tmp_path / "days.zip"])
    [lease] = jobs.claim(store, Queue.FILES)
    result = steps.STEPS[Step.READ](lease)
    steps.finish(store, [(lease, result, 0)])
    (store.settings.uploads / "a").mkdir(parents=True)
    upload = shutil.copy2(delivered[-1], store.settings.uploads / "a")
    discover.submit(store, [store.settings.uploads])
    assert jobs.claim(store, Queue.FILES)  # a lease, which the restored home must not wait for
    if members_read_meanwhile:
        shutil.rmtree(store.unpacked)
    else:
        (tmp_path / "days.zip").unlink()

    with restored(backed_up(store, tmp_path / "backup"), tmp_path / "new", settle_seconds=0) as new:
        copied = new.settings.uploads / "a" / delivered[-1].name
        assert copied.stat().st_mtime_ns == os.stat(upload).st_mtime_ns  # noqa: PTH116
        assert ingest(new)["files"]["done"] == len(delivered) + 1
        assert figures(new) == figures(filled)


def test_a_later_backup_shares_the_files_that_are_unchanged_and_sound(filled, tmp_path):
    first = backed_up(filled, tmp_path / "first")
    rotten, *sound = (f.name for f in first.files() if f.name.endswith(".npz"))
    flip_a_bit(first.path(rotten))
    ingest(filled, another_day(tmp_path))
    second = backed_up(filled, tmp_path / "second", first)
    assert all(second.path(name).samefile(first.path(name)) for name in sound)
    assert not second.path(rotten).samefile(first.path(rotten))
    shutil.rmtree(first.folder)
    assert verify.backup(second).damage == []


def test_a_backup_is_private_and_a_restore_leaves_out_the_originals_addresses(filled, tmp_path):
    file = filled.settings.home / "co2watch.toml"
    addresses = [
        'database_url = "postgresql:///none?host=/none"',
        'webhook_url = "http://h.invalid"',
    ]
    file.write_text("\n".join([*addresses, "workers = 7", "[mean]", "thin_days = 3"]))
    file.chmod(0o640)
    copy = backed_up(filled, tmp_path / "backup")
    assert copy.folder.stat().st_mode & 0o777 == 0o700
    assert not any(path.stat().st_mode & 0o77 for path in copy.folder.rglob("*") if path.is_file())

    result = co2watch("restore", copy.folder, "--home", tmp_path / "new", "--json")
    assert json.loads(result.stdout)["settings_left_out"] == ["database_url", "webhook_url"]
    new = load_settings(tmp_path / "new")
    assert (new.database_url, new.webhook_url, new.workers, new.mean.thin_days) == ("", "", 7, 3)
    assert (new.home / file.name).stat().st_mode & 0o777 == 0o640


def test_a_restore_refuses_what_is_not_empty_and_cannot_pair_with_the_original(
    filled, tmp_path, postgres
):
    copy, url = backed_up(filled, tmp_path / "backup"), postgres.new_database()
    with pytest.raises(UsageError, match="is not empty"):
        restore.restore(copy, filled.settings)
    with restored(copy, tmp_path / "first", database_url=url) as first:
        with pytest.raises(UsageError, match="database is not empty"):
            restore.restore(copy, load_settings(tmp_path / "second", database_url=url))
        assert rows(first) == rows(filled)
    assert not (tmp_path / "second").exists()
    with pytest.raises(UsageError, match="belongs to another database"):
        Store.create(filled.settings.model_copy(update={"database_url": url}))


def test_a_failure_leaves_neither_half_a_backup_nor_half_a_home(
    filled, tmp_path, postgres, monkeypatch
):
    copy = backed_up(filled, tmp_path / "backup")
    settings = load_settings(tmp_path / "new", database_url=postgres.new_database())

    def full_disk(_folder):
        raise OSError(28, "No space left on device")

    def killed_here(folder):
        with pytest.raises(UsageError, match="belongs to another database"):
            Store.create(settings)
        with pytest.raises(UsageError, match="a restore that has not ended"):
            restore.restore(copy, settings)
        full_disk(folder)

    monkeypatch.setattr(layout, "sync_folders", full_disk)
    with pytest.raises(OSError, match="No space"):
        backup.take(filled, tmp_path / "backups" / "one")
    assert list((tmp_path / "backups").iterdir()) == []
    monkeypatch.setattr(layout, "sync_folders", killed_here)
    with pytest.raises(OSError, match="No space"):
        restore.restore(copy, settings)
    assert {path.name for path in settings.home.glob("*")} <= {"inbox"}
    with closing(Store(settings).database) as database, database.read() as db:
        assert inspect(db.connection()).get_table_names() == []


@pytest.mark.parametrize(
    "name", ["../out", "ABSOLUTE", "uploads/../../out", "state/home-id", "link"]
)
def test_hostile_names_write_nothing(filled, tmp_path, name):
    copy, bait = backed_up(filled, tmp_path / "backups" / "one"), tmp_path / "bait"
    bait.write_text("bait")
    for place in (copy.folder / "out", copy.folder / "home" / "state" / "home-id"):
        shutil.copy(bait, place)
    (copy.folder / "home" / "link").symlink_to(bait)
    name = str(tmp_path / "out") if name == "ABSOLUTE" else name
    with (copy.folder / layout.LISTING).open("ab") as listing:
        listing.write(layout.Listed(name, 4, 0, 0o644, sha256_of(bait)).line())
    copy.manifest.listing_sha256 = sha256_of(copy.folder / layout.LISTING)
    with pytest.raises(InputError, match=r"not the name of a file|no backup holds"):
        restore.restore(copy, load_settings(tmp_path / "new"))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["backups", "bait", "filled"]


def test_a_damaged_backup_is_found_and_restored_only_on_request(filled, tmp_path):
    copy, settings = backed_up(filled, tmp_path / "backup"), load_settings(tmp_path / "new")
    name = next(file.name for file in copy.files() if "-pairs-" in file.name)
    flip_a_bit(copy.path(name))
    assert [(d.item.name, d.item.kind) for d in verify.backup(copy).damage] == [(name, "pairs")]
    with pytest.raises(InputError, match="--skip-damaged"):
        restore.restore(copy, settings)
    [(_, remedy)] = restore.restore(copy, settings, skip_damaged=True).damage
    assert "match step is queued" in remedy
    with Store.create(settings) as new:
        steps.drain(new)
        assert (damage(new), figures(new)) == ([], figures(filled))

    flip_a_bit(copy.folder / layout.DATABASE)
    assert [found.item.name for found in verify.backup(copy).damage] == [layout.DATABASE]
    with pytest.raises(InputError, match="differs from its hash"):
        restore.restore(copy, load_settings(tmp_path / "other"), skip_damaged=True)


def test_a_backup_of_a_damaged_home_says_what_it_lacks(filled, tmp_path):
    entry = next(filled.archive.folder.rglob("*-pairs-*"))
    flip_a_bit(entry, 0.1)
    [found] = backup.take(filled, tmp_path / "backup").damage
    assert filled.absolute(found.item.name) == entry
    assert [d.item for d in verify.backup(layout.Backup(tmp_path / "backup")).damage] == [
        found.item
    ]
