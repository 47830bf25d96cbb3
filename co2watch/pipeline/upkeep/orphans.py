"""Find the archive entries that no row names: what crashes, lost leases and holds leave behind."""

from __future__ import annotations

import re
import time
from collections.abc import Collection
from contextlib import suppress

import structlog
from sqlalchemy import select
from sqlalchemy.orm import Session

from co2watch.store.archive import HOLD_S
from co2watch.store.database import batches
from co2watch.store.home import Store
from co2watch.store.jobs import Step
from co2watch.store.models import Granule, Job, Matches, Reference, Retrieval

log = structlog.get_logger()

SHARDS = 256  # an entry's folder is named by the first two hexadecimal digits of its key
ENTRIES_PER_ROUND = 2000
REMOVALS_PER_WRITE = 200
# An entry of any other form is not ours to judge.
_KEY = re.compile(r"(?P<hash>[0-9a-f]{64})(-(pairs|read)-(?P<token>\w+)|(?P<chunk>-(in|out)-\d+))?")


def sweep(store: Store, first_shard: int) -> int:
    """Clear the archive's next few folders, and return the one at which to go on."""
    too_old = time.time() - store.settings.retention.orphan_hours * 3600
    keys, seen, shard = [], 0, first_shard
    while seen < ENTRIES_PER_ROUND and shard < first_shard + SHARDS:
        for path in (store.archive.folder / f"{shard % SHARDS:02x}").glob("*.npz"):
            seen += 1
            with suppress(FileNotFoundError):
                if _KEY.fullmatch(path.stem) and path.stat().st_mtime < too_old:
                    keys.append(path.stem)
        shard += 1
    with store.read() as db:
        suspects = [key for batch in batches(keys) for key in _unneeded(db, batch)]
    for batch in batches(suspects, REMOVALS_PER_WRITE):
        with store.write(durable=False) as db:
            for key in (removed := _unneeded(db, batch)):
                store.archive.remove(key)
        log.info("orphaned archive entries removed", count=len(removed))
    for hold in store.archive.holds.glob("*"):
        with suppress(FileNotFoundError):
            if hold.stat().st_mtime < time.time() - HOLD_S:
                hold.unlink()
    return shard % SHARDS


def _unneeded(db: Session, keys: Collection[str]) -> list[str]:
    """Return the keys that no row names, and that no running job can be about to name."""
    running = dict(db.execute(select(Job.token, Job.step).where(Job.token > "")).all())
    steps = set(running.values())
    theirs = Granule.sha256.in_({key[:64] for key in keys})
    named = {
        *db.scalars(select(Granule.entry).where(theirs)),
        *db.scalars(select(Matches.pairs_key).join(Granule).where(theirs)),
        *db.scalars(select(Reference.chunk).where(Reference.chunk.in_(keys)).distinct()),
    }
    retrieving = set(db.scalars(select(Retrieval.key).where(~Retrieval.finished)))

    def may_be_needed(key: re.Match[str]) -> bool:
        if key["token"]:
            return key["token"] in running
        if key["chunk"]:
            return key["hash"] in retrieving or Step.PLAN in steps
        # Named by its content, so a job may take up an entry however old it is.
        return Step.READ in steps or Step.CUT in steps

    parsed = (_KEY.fullmatch(key) for key in keys if key not in named)
    return [key[0] for key in parsed if key and not may_be_needed(key)]
