"""Freeze all publications of one moment in published/releases/NAME/, to be cited.

A release is whole in itself, and the database knows nothing of it, so retention leaves it alone.
"""

from __future__ import annotations

import json
import re
import shutil
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TypedDict

from sqlalchemy import select

from co2watch.errors import UsageError
from co2watch.pipeline.record import citation, states
from co2watch.pipeline.upkeep import inventory, live
from co2watch.pipeline.upkeep.inventory import Item, Kind
from co2watch.store import durable, revisions
from co2watch.store.changes import Publication
from co2watch.store.home import Store
from co2watch.store.models import Revision
from co2watch.version import __version__

DESCRIPTION, CHECKSUMS = "release.json", "SHA256SUMS"
_READ_ONLY = 0o444


class Release(TypedDict):
    """What release.json holds."""

    name: str
    released_at: str
    software_version: str
    citation: str
    licence: str
    credit: str
    simulated: bool
    revisions: dict[str, int]


def check_name(store: Store, name: str) -> None:
    if not re.fullmatch(states.RELEASE_NAME, name):
        raise UsageError(
            f"{name!r} cannot name a release: use up to 80 letters, digits, dots, hyphens and "
            "underscores, with a letter or digit at each end"
        )
    # Names that differ only in case would collide on some disks, and in a citation.
    for taken in (path.name for path in _folders(store) if path.name.lower() == name.lower()):
        raise UsageError(f"the release {taken} exists, and never changes; choose another name")


def make(store: Store, name: str, wait_s: float = 0) -> Release:
    """Make a release, waiting this long for a moment at which every publication is current."""
    check_name(store, name)
    stage = durable.temporary_name(store.settings.published)
    try:
        with live.holding(store):
            release = _fill(store, stage, name, _current_revisions(store, wait_s))
        states.releases_folder(store).mkdir(exist_ok=True)
        with store.write(durable=False):  # two makers of one name take turns
            check_name(store, name)
            stage.rename(states.releases_folder(store) / name)
        for folder in (states.releases_folder(store), store.settings.published):
            durable.sync_folder(folder)
    finally:
        shutil.rmtree(stage, ignore_errors=True)
    return release


def listed(store: Store) -> list[Release]:
    """Return the releases, newest first. `verify` reports any that cannot be read."""
    found: list[Release] = []
    for folder in _folders(store):
        try:
            found.append(json.loads((folder / DESCRIPTION).read_bytes()))
        except (OSError, ValueError):
            continue
    return sorted(found, key=lambda one: (one["released_at"], one["name"]), reverse=True)


def items(store: Store) -> Iterator[Item]:
    """Yield every file of every release, with the checksum that it was released with."""
    for folder in _folders(store):
        sums = folder / CHECKSUMS
        yield Item(Kind.RELEASE, store.relative(sums))
        text = sums.read_text(errors="replace") if sums.is_file() else ""
        for digest, name in re.findall(r"^(\w{64})  (.+)$", text, re.MULTILINE):
            yield Item(Kind.RELEASE, store.relative(folder / name), digest)


def _folders(store: Store) -> list[Path]:
    return sorted(path for path in states.releases_folder(store).glob("*") if path.is_dir())


def _current_revisions(store: Store, wait_s: float) -> list[Revision]:
    from co2watch.pipeline.flow import publishing  # all stages, which the server seldom needs

    deadline = time.monotonic() + wait_s
    while True:
        with store.read() as db:
            if not (behind := publishing.outdated(db)):
                if not db.scalar(
                    select(Revision.number).filter_by(publication=states.NAME).limit(1)
                ):
                    raise UsageError("no record has been published, so there is none to release")
                return [last for name in Publication if (last := revisions.latest(db, name))]
        if time.monotonic() >= deadline:
            raise UsageError(
                f"a change has yet to reach {', '.join(behind)}, so the publications are not of "
                "one moment; `co2watch status` says what they wait for"
            )
        time.sleep(0.2)


def _fill(store: Store, stage: Path, name: str, current: Sequence[Revision]) -> Release:
    digests: dict[str, str] = {}

    def keep(file: str, content: bytes) -> None:
        (stage / file).parent.mkdir(parents=True, exist_ok=True)
        with durable.created(stage / file) as stream:
            stream.write(content)
        (stage / file).chmod(_READ_ONLY)
        digests[file] = revisions.sha256(content)

    for revision in current:
        folder = revisions.folder_of(store, revision.publication, revision.number)
        for file, facts in revision.files.items():
            keep(file, _sound(folder / file, facts["sha256"]))
        for file in inventory.provenance_of(store, revision) - set(digests):
            keep(file, _sound(store.settings.published / file, file.split(".")[-2]))

    numbers = {revision.publication: revision.number for revision in current}
    state, now = states.of_revision(store, numbers[states.NAME]), revisions.iso(time.time())
    release = Release(
        name=name,
        released_at=now,
        software_version=__version__,
        citation=citation.in_words(state, f"release {name}", now),
        licence=state.provenance["citation"]["licence"],
        credit=state.provenance["credit"],
        simulated=state.is_simulated,
        revisions=numbers,
    )
    keep(DESCRIPTION, (json.dumps(release, indent=1) + "\n").encode())
    keep("CITATION.txt", f"{release['citation']}\n\n{release['credit']}\n".encode())
    keep("CITATION.cff", citation.as_cff(state, name, now).encode())
    keep(CHECKSUMS, "".join(f"{digests[file]}  {file}\n" for file in sorted(digests)).encode())
    for folder in {(stage / file).parent for file in digests}:
        durable.sync_folder(folder)
    return release


def _sound(path: Path, digest: str) -> bytes:
    if not path.is_file() or not revisions.sha256(content := path.read_bytes()).startswith(digest):
        raise UsageError(f"{path} is missing or damaged; run `co2watch verify --repair` first")
    return content
