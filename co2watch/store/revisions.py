"""Numbered, atomic revisions of the published files.

published/NAME.csv                      the newest revision; each file is replaced in one step
published/NAME.manifest.json            replaced last; names the revision and each file's hash
published/revisions/NAME/000012/...     the kept revisions, whole and never changed
"""

from __future__ import annotations

import hashlib
import json
import os
import shutil
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import structlog
from pydantic_core import to_json
from sqlalchemy import select
from sqlalchemy.orm import Session

from co2watch.store import changes, durable
from co2watch.store.home import Store
from co2watch.store.jobs import Lease
from co2watch.store.models import Change, Revision
from co2watch.version import __version__

log = structlog.get_logger()


@dataclass(frozen=True)
class Contents:
    """What to publish."""

    # Files whose bytes depend on the results alone.
    tables: Mapping[str, bytes]
    # What the manifest says beyond the revision, the software and the files.
    provenance: Mapping[str, Any]
    # Files that also carry the revision's number and time. Called only if something changed.
    stamped: Callable[[int, str], Mapping[str, bytes]]


def sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def iso(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def manifest_name(publication: str) -> str:
    return f"{publication}.manifest.json"


def folder_of(store: Store, publication: str, number: int) -> Path:
    return store.settings.published / "revisions" / publication / f"{number:06d}"


def latest(db: Session, publication: str) -> Revision | None:
    ours = select(Revision).where(Revision.publication == publication)
    return db.scalar(ours.order_by(Revision.number.desc()).limit(1))


def in_place(store: Store, revision: Revision, *, by_hash: bool = False) -> bool:
    """Tell whether the files in published/ are still those of this revision."""
    try:
        for name, expected in revision.files.items():
            path = store.settings.published / name
            if path.stat().st_size != expected["size"]:
                return False
            if by_hash and sha256(path.read_bytes()) != expected["sha256"]:
                return False
    except FileNotFoundError:
        return False
    return True


def keep_provenance(
    store: Store, files: Iterable[tuple[str, str, str, Callable[[], str]]]
) -> list[str]:
    """Write provenance files once, under their hashes, so that revisions share them.

    Each is given by its product, its stem, its hash and its text. Return their names.
    """
    published, names = store.settings.published, []
    present: dict[str, set[str]] = {}
    for product, stem, digest, text in files:
        if product not in present:
            (folder := published / "provenance" / product).mkdir(parents=True, exist_ok=True)
            present[product] = set(os.listdir(folder))  # noqa: PTH208  (a Path each is slow)
        file = f"{stem}.{digest[:16]}.json"
        names.append(f"provenance/{product}/{file}")
        if file not in present[product]:
            with durable.replacing(published / names[-1], scratch=published) as stream:
                stream.write(text().encode())
    return names


def provenance_named(manifest: Path) -> set[str]:
    """Return the provenance files that a manifest names, relative to published/."""
    lists = (part for part in json.loads(manifest.read_bytes()).values() if isinstance(part, list))
    return {entry["file"] for part in lists for entry in part if "file" in entry}


def numbers_on_disk(store: Store, publication: str) -> list[int]:
    """Return the revisions that have a folder. A crash can leave one that the database lacks."""
    folders = folder_of(store, publication, 0).parent.glob("*")
    return sorted(int(folder.name) for folder in folders if folder.name.isdecimal())


def publish(lease: Lease, contents: Contents, settled: Sequence[Change]) -> None:
    """Publish the contents unless they are already out, clear the changes, and end the job."""
    store, name = lease.store, lease.job.subject
    _disarm_earlier_publishers(lease, name)
    hashes = {file: sha256(data) for file, data in contents.tables.items()}
    said = [__version__, contents.provenance, hashes]
    content_sha256 = sha256(json.dumps(said, sort_keys=True).encode())
    with store.read() as db:
        last = latest(db, name)
    if last and last.content_sha256 == content_sha256 and in_place(store, last, by_hash=True):
        with lease.finish() as db:
            changes.clear(db, settled)
        return

    number, now = (last.number if last else 0) + 1, time.time()
    while folder_of(store, name, number).exists():
        number += 1  # a crash left that one unrecorded, but a reader may have seen it
    files = {**contents.tables, **contents.stamped(number, iso(now))}
    listing = {
        file: {"size": len(data), "sha256": hashes.get(file) or sha256(data)}
        for file, data in files.items()
    }
    manifest = {
        "publication": name,
        "revision": number,
        "published_at": iso(now),
        "software_version": __version__,
        "folder": str(folder_of(store, name, number).relative_to(store.settings.published)),
        "files": listing,
        **contents.provenance,
    }
    files[manifest_name(name)] = text = to_json(manifest, indent=1) + b"\n"
    revision = Revision(
        publication=name,
        number=number,
        published_at=now,
        content_sha256=content_sha256,
        files={**listing, manifest_name(name): {"size": len(text), "sha256": sha256(text)}},
    )
    _install(lease, revision, files, last, settled)
    log.info("published", publication=name, revision=number)


def _disarm_earlier_publishers(lease: Lease, publication: str) -> None:
    """A worker that froze while replacing the files must find nothing to put there on waking."""
    stages = list(lease.store.settings.published.glob(f".{publication}.*.tmp"))
    lease.check()  # after the listing: one who wakes late must not disarm a successor
    for stage in stages:
        discard(lease.store, stage)


def discard(store: Store, folder: Path) -> None:
    """Remove a folder under published/ in one step, so that nobody meets a part of it."""
    with suppress(FileNotFoundError):
        gone = folder.rename(durable.temporary_name(store.settings.published))
        shutil.rmtree(gone, ignore_errors=True)


def _install(
    lease: Lease,
    revision: Revision,
    files: Mapping[str, bytes],
    last: Revision | None,
    settled: Sequence[Change],
) -> None:
    published = lease.store.settings.published
    folder = folder_of(lease.store, revision.publication, revision.number)
    folder.parent.mkdir(parents=True, exist_ok=True)
    stage = published / f".{revision.publication}.{lease.job.token}.tmp"
    try:
        # Two copies, not links: editing a file in published/ must not alter its revision.
        for copy in (stage / "kept", stage / "current"):
            copy.mkdir(parents=True)
            for name, data in files.items():
                with durable.created(copy / name) as stream:
                    stream.write(data)
        durable.sync_folder(stage / "kept")
        # Inside the transaction, so that a worker that lost its lease cannot publish old results.
        with lease.finish() as db:
            (stage / "kept").rename(folder)
            durable.sync_folder(folder.parent)
            for name in files:
                (stage / "current" / name).replace(published / name)
            for name in set(last.files if last else ()) - set(files):
                (published / name).unlink(missing_ok=True)
            durable.sync_folder(published)
            db.add(revision)
            changes.clear(db, settled)
    finally:
        shutil.rmtree(stage, ignore_errors=True)
