"""The files that a database relies on, and what can be wrong with each."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from co2watch.errors import InputError
from co2watch.pipeline.retrieving import replan
from co2watch.store import archive, revisions
from co2watch.store.changes import Publication
from co2watch.store.home import Store
from co2watch.store.jobs import Step
from co2watch.store.models import (
    File,
    FileState,
    Granule,
    Job,
    Matches,
    Reference,
    Retrieval,
    Revision,
    Standing,
)
from co2watch.store.paths import sha256_of

_STREAMED = {"yield_per": 500}


class Kind(StrEnum):
    DATABASE = "database"
    GRANULE = "granule"
    PAIRS = "pairs"
    SAMPLES = "reference samples"
    CHUNK = "retrieval chunk"
    L2 = "retrieved file"
    CURRENT = "published file"
    REVISION = "revision"
    PROVENANCE = "provenance"
    RELEASE = "released file"
    BACKUP = "backup file"


_ENTRIES = (Kind.GRANULE, Kind.PAIRS, Kind.SAMPLES, Kind.CHUNK)


@dataclass(frozen=True)
class Item:
    kind: Kind
    name: str  # relative to the home
    sha256: str = ""  # or its first digits; archive entries hold their own checksums
    granule_id: int = 0
    source: str = ""  # the delivered file that it was made from, as the ledger spells it
    publication: str = ""
    revision: int = 0  # the newest that needs it


@dataclass(frozen=True)
class Damage:
    item: Item
    problem: str


def checked(name: str) -> str:
    """Return a name from a backup or a database, unless it could lead out of its folder."""
    if "\0" in name or {"", ".", ".."} & set(name.split("/")):
        raise InputError(f"{name!r} is not the name of a file inside a home")
    return name


def flaw(item: Item, path: Path) -> str | None:
    """Return what is wrong with this copy of an item, if anything."""
    try:
        if not path.is_file():
            return "is missing"
        if item.kind in _ENTRIES:
            return None if archive.is_sound(path) else "fails its checksum"
        return None if sha256_of(path).startswith(item.sha256) else "differs from its hash"
    except OSError as error:
        return f"cannot be read: {error.strerror}"


def needed(store: Store, db: Session) -> Iterator[Item]:
    """Yield all that this snapshot relies on, apart from the published copy of each revision."""
    for items in (_entries, _retrievals, _revisions):
        for item in items(store, db):
            checked(item.name)
            yield item


def current(store: Store, db: Session) -> list[Item]:
    """Return the files of the newest revisions in published/ itself."""
    folder = store.relative(store.settings.published)
    return [
        Item(
            Kind.CURRENT,
            checked(f"{folder}/{name}"),
            facts["sha256"],
            publication=publication,
            revision=last.number,
        )
        for publication in Publication
        if (last := revisions.latest(db, publication))
        for name, facts in last.files.items()
    ]


def is_overtaken(store: Store, item: Item) -> bool:
    """Tell whether the service has rightly replaced a file since the snapshot was taken."""
    path = store.absolute(item.name)
    if item.kind == Kind.CURRENT:
        # A revision's folder is in place before its files are, and stays if a crash follows.
        found = sha256_of(path) if path.is_file() else None
        for number in revisions.numbers_on_disk(store, item.publication):
            kept = revisions.folder_of(store, item.publication, number) / path.name
            if number > item.revision and found == (sha256_of(kept) if kept.exists() else None):
                return True
    elif item.kind == Kind.L2:
        with store.write(durable=False) as db:  # it is replaced inside a transaction
            row = db.get(Retrieval, item.granule_id)
            return not (row and row.finished) or _l2_hash(db, item.name) != item.sha256
    return False


def _entry(store: Store, kind: Kind, key: str, granule_id: int, source: str) -> Item:
    return Item(kind, store.relative(store.archive.path(key)), "", granule_id, source)


def _entries(store: Store, db: Session) -> Iterator[Item]:
    chunks = (
        select(Reference.chunk, func.min(Reference.granule_id).label("granule_id"))
        .where(Reference.chunk != "")
        .group_by(Reference.chunk)
        .subquery()
    )
    granules = select(Granule.id, Granule.path)
    queries = {
        Kind.GRANULE: granules.add_columns(Granule.entry),
        Kind.PAIRS: granules.add_columns(Matches.pairs_key).join(Matches),
        Kind.SAMPLES: granules.add_columns(chunks.c.chunk).join(
            chunks, chunks.c.granule_id == Granule.id
        ),
    }
    for kind, query in queries.items():
        for granule_id, source, key in db.execute(query, execution_options=_STREAMED):
            if key:
                yield _entry(store, kind, key, granule_id, source)


def _retrievals(store: Store, db: Session) -> Iterator[Item]:
    to_do = set(
        map(tuple, db.execute(select(Job.granule_id, Job.chunk).filter_by(step=Step.RETRIEVE)))
    )
    query = select(Retrieval, Granule.path, Granule.standing).join(Granule)
    for row, source, standing in db.execute(query, execution_options=_STREAMED):
        if not row.finished:
            for number in range(row.n_chunks):
                side = "in" if (row.granule_id, number) in to_do else "out"
                key = f"{row.key}-{side}-{number}"
                yield _entry(store, Kind.CHUNK, key, row.granule_id, source)
        elif standing == Standing.COUNTS:
            name = store.relative(replan.l2_path(store.settings, row))
            yield Item(Kind.L2, name, _l2_hash(db, name), row.granule_id, source)


def _l2_hash(db: Session, name: str) -> str:
    """Return the hash of a retrieved file, or nothing if it has yet to be read."""
    read = select(Granule.sha256).join(File).where(File.state != FileState.PENDING)
    return db.scalar(read.where(File.path == name)) or ""


def _revisions(store: Store, db: Session) -> Iterator[Item]:
    seen: set[str] = set()
    newest_first = select(Revision).order_by(Revision.number.desc())
    for row in db.scalars(newest_first, execution_options=_STREAMED):
        folder = revisions.folder_of(store, row.publication, row.number)
        hashes = {(Kind.REVISION, folder / name): of["sha256"] for name, of in row.files.items()}
        for name in sorted(provenance_of(store, row) - seen):
            seen.add(name)
            hashes[Kind.PROVENANCE, store.settings.published / name] = name.split(".")[-2]
        for (kind, path), sha256 in hashes.items():
            name = store.relative(path)
            yield Item(kind, name, sha256, publication=row.publication, revision=row.number)


def provenance_of(store: Store, revision: Revision) -> set[str]:
    """Return the provenance files of a revision. A damaged manifest is not believed."""
    name = revisions.manifest_name(revision.publication)
    folder = revisions.folder_of(store, revision.publication, revision.number)
    for manifest in (folder / name, store.settings.published / name):
        with suppress(OSError):
            if sha256_of(manifest) == revision.files[name]["sha256"]:
                return revisions.provenance_named(manifest)
    return set()


def files_under(folder: Path) -> Iterator[Path]:
    """Yield the files in a folder, apart from those that are being written."""

    def fail(error: OSError) -> None:
        if not isinstance(error, FileNotFoundError):
            raise error

    for parent, _, names in os.walk(folder, onerror=fail):
        for name in sorted(names):
            if not (name.startswith(".") and name.endswith(".tmp")):
                yield Path(parent, name)
