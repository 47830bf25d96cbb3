"""Queue the making of whatever is damaged and can be made again. Damaged files are set aside."""

from __future__ import annotations

import shutil
import uuid
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

from sqlalchemy import delete, select

from co2watch.pipeline.intake import sources
from co2watch.pipeline.retrieving import replan
from co2watch.pipeline.upkeep import inventory
from co2watch.pipeline.upkeep.inventory import Item, Kind
from co2watch.store import changes, durable, jobs, revisions
from co2watch.store.changes import Publication
from co2watch.store.home import Store
from co2watch.store.jobs import Step
from co2watch.store.models import File, Revision
from co2watch.store.subjects import OfGranule

FOLDER = "damaged"


def advice(item: Item) -> str:
    """Say what a person can do about a damaged item."""
    if item.kind == Kind.DATABASE:
        return "restore a backup"
    if item.kind == Kind.GRANULE:
        return f"run verify --repair, and deliver {item.source} again if it is gone"
    if item.kind in (Kind.REVISION, Kind.PROVENANCE):
        return "copy it from a backup, or run verify --repair, which gives up an old revision"
    if item.kind == Kind.RELEASE:
        return "copy it from a backup, as a release is never made again"
    return "run verify --repair"


def mend(store: Store, items: Iterable[Item]) -> dict[Item, str]:
    """Do for each item what can be done, and say what that was."""
    done = {}
    for item in items:
        if item.kind not in _MENDERS:
            done[item] = advice(item)
        elif inventory.flaw(item, store.absolute(item.name)):
            done[item] = _MENDERS[item.kind](store, item)
        else:
            done[item] = "it has been made again meanwhile"
    return done


def _set_aside(store: Store, path: Path) -> None:
    """Steps take a file that exists for a sound one."""
    if path.exists():
        folder = store.settings.state / FOLDER
        folder.mkdir(exist_ok=True)
        shutil.move(path, folder / f"{uuid.uuid4().hex[:8]}-{path.name}")


def _read_again(store: Store, item: Item) -> str:
    _set_aside(store, store.absolute(item.name))
    for file_id in sources.read_again(store, [item.granule_id]).values():
        with store.read() as db:
            return f"{db.get_one(File, file_id).path} is queued to be read again"
    return f"deliver {item.source} again"


def _do_again(store: Store, item: Item) -> str:
    step = Step.MATCH if item.kind == Kind.PAIRS else Step.CUT
    _set_aside(store, store.absolute(item.name))
    with store.write() as db:
        jobs.restart(db, step, [OfGranule(item.granule_id)], store.settings.step_timeout_seconds)
    return f"the {step} step is queued for {item.source}"


def _retrieve_again(store: Store, item: Item) -> str:
    _set_aside(store, store.absolute(item.name))
    with store.write() as db:
        replan.discard(db, item.granule_id)
        replan.restart(db, store.settings, [item.granule_id])
    return f"{item.source} is queued to be retrieved again"


def _publish_again(store: Store, item: Item) -> str:
    with store.write() as db:
        changes.note_files(db, Publication(item.publication))
    return f"{item.publication} is queued to be published again"


def _is_newest(store: Store, item: Item) -> bool:
    with store.read() as db:
        last = revisions.latest(db, item.publication)
    return last is not None and last.number == item.revision


def _mend_revision(store: Store, item: Item) -> str:
    path = store.absolute(item.name)
    twin = store.settings.published / path.name
    if not inventory.flaw(item, twin):
        _set_aside(store, path)
        path.parent.mkdir(parents=True, exist_ok=True)
        with durable.replacing(path, scratch=store.settings.published) as stream:
            stream.write(twin.read_bytes())
        return f"it was copied from {store.relative(twin)}"
    if _is_newest(store, item):  # its row stays until there is another, or its number would recur
        return f"{_publish_again(store, item)}; after that, run verify --repair once more"
    return _give_up(store, item.publication, [item.revision])


def _mend_provenance(store: Store, item: Item) -> str:
    path = store.absolute(item.name)
    _set_aside(store, path)
    name = str(path.relative_to(store.settings.published))
    with store.read() as db:
        kept = db.scalars(select(Revision).order_by(Revision.number)).all()
    naming = [row for row in kept if name in inventory.provenance_of(store, row)]
    # The means and the record share their provenance, and either can write it again.
    numbers = {
        publication: [row.number for row in naming if row.publication == publication]
        for publication in sorted({row.publication for row in naming}, reverse=True)
    }
    for publication, own in numbers.items():
        if _is_newest(store, latest := replace(item, publication=publication, revision=own[-1])):
            return _publish_again(store, latest)
    return "; ".join(_give_up(store, publication, own) for publication, own in numbers.items())


def _give_up(store: Store, publication: str, numbers: list[int]) -> str:
    with store.write() as db:
        ours = Revision.publication == publication
        for number in numbers:
            db.execute(delete(Revision).where(ours, Revision.number == number))
    for number in numbers:
        _set_aside(store, revisions.folder_of(store, publication, number))
    return f"the old revisions of {publication} that need it are given up"


_MENDERS: dict[Kind, Callable[[Store, Item], str]] = {
    Kind.GRANULE: _read_again,
    Kind.PAIRS: _do_again,
    Kind.SAMPLES: _do_again,
    Kind.CHUNK: _retrieve_again,
    Kind.L2: _retrieve_again,
    Kind.CURRENT: _publish_again,
    Kind.REVISION: _mend_revision,
    Kind.PROVENANCE: _mend_provenance,
}
