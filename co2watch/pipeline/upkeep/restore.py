"""Make a new home from a backup.

The home's id is written last. Until then it matches no database, so every command refuses the home.
"""

from __future__ import annotations

import os
import shutil
import uuid
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field
from pathlib import Path

import tomli_w
from sqlalchemy import delete, inspect, select
from sqlalchemy.orm import Session

from co2watch.errors import InputError, UsageError
from co2watch.formats.base.toml_file import read_toml
from co2watch.pipeline.intake import inbox_watch, sources
from co2watch.pipeline.upkeep import inventory, layout, repair, tables, verify
from co2watch.pipeline.upkeep.inventory import Damage
from co2watch.pipeline.upkeep.layout import Backup, Listed
from co2watch.settings import FILE_NAME, Settings
from co2watch.store import durable, jobs, ledger, markers, migrate, pairing, revisions
from co2watch.store.home import Store
from co2watch.store.models import File, FileState, Heartbeat, Job
from co2watch.store.sqlite import SqliteDatabase

# These lead to the original's servers and probes, which may still be live.
LEFT_OUT = ("database_url", "broker_url", "webhook_url", "notify", "probe_file")
_UNFINISHED = "a restore that has not ended"
# Mount points, which an otherwise empty volume may have.
_HARMLESS = {"inbox", "lost+found"}


@dataclass
class Restored:
    files: int = 0
    settings_left_out: list[str] = field(default_factory=list)
    # What the backup lacked, and what was done about it.
    damage: list[tuple[Damage, str]] = field(default_factory=list)


def restore(backup: Backup, settings: Settings, *, skip_damaged: bool = False) -> Restored:
    """Fill an empty home and the empty database that `settings` names, or leave both empty."""
    for damage in backup.damaged_parts():
        raise InputError(damage.problem, str(backup.folder / damage.item.name))
    patient = settings.model_copy(update={"frozen_writer_seconds": 3600})
    restored = Restored()
    with Store(patient) as store, ExitStack() as undo:
        _require_empty(store)
        _claim(store, backup.manifest.home_mode, undo)
        for listed in backup.files():
            if _restore_file(store, backup, listed, skip_damaged=skip_damaged):
                restored.files += 1
        restored.settings_left_out = _detach_settings(settings.home / FILE_NAME)
        home_id = _restore_database(store, backup)
        undo.callback(_drop_tables, store)
        _republish(store)
        restored.damage = _mend(store, backup)
        for folder in settings.home.iterdir():
            if folder.name not in _HARMLESS:
                layout.sync_folders(folder)
        durable.sync_folder(settings.home)
        _write_id(store, home_id)
        undo.pop_all()
    return restored


def _require_empty(store: Store) -> None:
    home, id_file = store.settings.home, store.settings.state / pairing.FILE_NAME
    if id_file.is_file() and id_file.read_text(errors="replace").strip() == _UNFINISHED:
        raise UsageError(f"{home} holds {_UNFINISHED}; empty it and its database, and try again")
    if found := sorted({path.name for path in home.glob("*")} - _HARMLESS):
        raise UsageError(f"{home} is not empty: it holds {found[0]}")
    if store.settings.database_url:
        with store.read() as db:
            if names := inspect(db.connection()).get_table_names():
                raise UsageError(f"the database is not empty: it has a table {min(names)}")


def _claim(store: Store, mode: int, undo: ExitStack) -> None:
    home = store.settings.home
    if is_new := not home.exists():
        home.mkdir(mode=0o700 | mode & 0o777, parents=True)
    store.settings.state.mkdir()  # fails if another restore was quicker

    def clear() -> None:
        store.database.close()
        made = (path for path in home.iterdir() if path.name not in _HARMLESS)
        for path in sorted(made, key=lambda path: path == store.settings.state):
            shutil.rmtree(path) if path.is_dir() else path.unlink()
        if is_new and not any(home.iterdir()):
            home.rmdir()

    undo.callback(clear)
    _write_id(store, _UNFINISHED)
    for folder in (store.archive.folder, store.unpacked, store.settings.published):
        folder.mkdir()


def _write_id(store: Store, text: str) -> None:
    with durable.replacing(store.settings.state / pairing.FILE_NAME) as stream:
        stream.write(f"{text}\n".encode())


def _restore_file(store: Store, backup: Backup, listed: Listed, *, skip_damaged: bool) -> bool:
    source, target = backup.path(listed.name), store.absolute(listed.name)
    ours = target.is_relative_to(store.archive.folder) or target.is_relative_to(store.unpacked)
    if listed.name.partition("/")[0] in {*_HARMLESS, store.settings.state.name} and not ours:
        raise InputError(f"lists {listed.name!r}, which no backup holds", layout.LISTING)
    if source.is_file() and layout.copy_file(source, target, listed.mode)[1] == listed.sha256:
        os.utime(target, ns=(listed.mtime_ns, listed.mtime_ns))
        return True
    target.unlink(missing_ok=True)
    if not (skip_damaged and (ours or target.is_relative_to(store.settings.published))):
        raise InputError(
            "is missing or differs from its hash; --skip-damaged restores without it, "
            "if it is in state/ or published/",
            str(source),
        )
    return False


def _detach_settings(file: Path) -> list[str]:
    """Take the original's addresses out of the settings file, and return their names."""
    values = read_toml(file) if file.exists() else {}
    if found := [name for name in LEFT_OUT if values.pop(name, None)]:
        mode = file.stat().st_mode
        with durable.replacing(file) as stream:
            os.fchmod(stream.fileno(), mode)
            tomli_w.dump(values, stream)
    return found


def _restore_database(store: Store, backup: Backup) -> str:
    """Load and migrate in one transaction. Return a new id, which the original does not know."""
    home_id = uuid.uuid4().hex
    store.database.prepare()
    source = SqliteDatabase(backup.folder / layout.DATABASE)
    with closing(source), source.read() as snapshot, store.write() as db:
        tables.copy(snapshot, db)
        migrate.upgrade(tables.Within(db))
        markers.put(db, pairing.MARKER, {"id": home_id, "written": True})
        db.execute(delete(Heartbeat))
        markers.put(db, inbox_watch.MARKER, {})
        inbox_watch.make_once(store, db)
        _unpack_again(store, db)
    with store.read() as db:
        owners = db.scalars(select(Job.owner).where(Job.token > "").distinct()).all()
    jobs.give_back_from(store, [owner or "" for owner in owners])
    return home_id


def _unpack_again(store: Store, db: Session) -> None:
    """A member that was read during the backup was deleted too, so its archive must be reopened."""
    pending = select(File).where(File.state == FileState.PENDING, File.container_id.is_not(None))
    containers = {
        container
        for file in db.scalars(pending).all()
        if not store.absolute(file.location).exists()
        and (container := sources.archive_of(store, db, file))
    }
    ledger.requeue(db, store.settings, list(containers))


def _drop_tables(store: Store) -> None:
    if store.settings.database_url:
        with suppress(Exception), store.write() as db:  # the first error is the one to report
            tables.reflected(db.connection()).drop_all(db.connection())


def _republish(store: Store) -> None:
    """Put each newest revision in published/, as the original's own files were newer."""
    with store.read() as db:
        items = inventory.current(store, db)
    for item in items:
        path = store.absolute(item.name)
        kept = revisions.folder_of(store, item.publication, item.revision) / path.name
        if kept.is_file():
            layout.copy_file(kept, path, kept.stat().st_mode & 0o777)


def _mend(store: Store, backup: Backup) -> list[tuple[Damage, str]]:
    with store.read() as db:
        lacking = verify.missing(store, inventory.needed(store, db))
    done = repair.mend(store, [damage.item for damage in lacking])
    return [(d, done[d.item]) for d in lacking if d.item.name not in backup.manifest.overtaken]
