"""The bias publication: compute the changed products' statistics, then write all of them out."""

from __future__ import annotations

import json
import time
from collections import defaultdict
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd
from sqlalchemy import select
from sqlalchemy.orm import Session

from co2watch import __version__
from co2watch.formats.own import published_bias
from co2watch.pipeline.in_situ import in_situ_report
from co2watch.pipeline.matching import pairs
from co2watch.pipeline.matching.rematch import REFERENCE_KINDS
from co2watch.pipeline.running import pacing
from co2watch.science.moments import MOMENT
from co2watch.science.statistics import statistics
from co2watch.settings.validation import ValidationSettings
from co2watch.store import catalogue, changes, revisions
from co2watch.store.changes import Publication
from co2watch.store.home import Store
from co2watch.store.jobs import Lease, Queue
from co2watch.store.models import BiasTable, Granule, Job

NAME = Publication.BIAS_STATISTICS
# Statistics cost more than the mean does, so during a backlog they wait at least this long.
BACKLOG_PAUSE_S = 30.0


def run(lease: Lease) -> None:
    with lease.store.read() as db:
        busy = select(Job.id).where(
            Job.queue.in_((Queue.FILES, Queue.MATCHING)),
            Job.reason.is_(None),
            Job.due_at <= time.time(),
        )
        wait = pacing.is_early(db, NAME, BACKLOG_PAUSE_S) and db.scalar(busy.limit(1)) is not None
    if wait:
        lease.postpone("waits for matching to finish", 0.5)
        return
    with pacing.timed(lease.store, NAME):
        _publish(lease)


def _publish(lease: Lease) -> None:
    store = lease.store
    with store.read() as db:
        settled = changes.waiting(db, NAME)
        products = sorted({change.product for change in settled} - {""})
        computed = [_compute(db, store.settings.validation, product) for product in products]
    with lease.write() as db:
        for table in computed:
            db.merge(table)
        changes.note(db, Publication.DRIFT, [(product, "") for product in products])
    revisions.publish(lease, _edition(store), settled)


def stored_statistics(db: Session) -> pd.DataFrame:
    """Return the statistics of all products, as published."""
    tables = sorted(db.scalars(select(BiasTable)), key=lambda table: table.product)
    frames = [pd.DataFrame(json.loads(table.columns)) for table in tables]
    frames = [frame for frame in frames if len(frame)]
    empty = pd.DataFrame(columns=list(published_bias.COLUMNS))
    return pd.concat(frames, ignore_index=True) if frames else empty


@dataclass
class _Series:
    """What the statistics need of a series' granules. Whole rows would take far more memory."""

    example: Granule
    # Each granule's slot, its sums, and its entry in the provenance.
    slots: list[tuple[str, bytes, dict[str, Any]]] = field(default_factory=list)


def _gather(db: Session, product: str) -> tuple[list[_Series], set[str]]:
    """Return the product's series in a fixed order, and the hashes of their reference files."""
    found: dict[tuple[Any, ...], _Series] = {}
    used: set[str] = set()
    for granule, matches in pairs.each_matched(db, product):
        series = found.setdefault(pairs.series_key((granule, matches)), _Series(granule))
        entry = {
            "path": granule.path,
            "sha256": granule.sha256,
            "version": granule.version,
            "coefficient_sets": granule.recipe["sets"],
            "skipped_rules": matches.remarks["skipped"],
        }
        series.slots.append((granule.slot, matches.moments, entry))
        used.update(matches.remarks["sources"])
    for series in found.values():
        series.slots.sort(key=itemgetter(0))
    return [found[key] for key in sorted(found)], used


def _compute(db: Session, settings: ValidationSettings, product: str) -> BiasTable:
    (gathered, used), by_version = _gather(db, product), defaultdict(list)
    for one in gathered:
        joined = np.frombuffer(b"".join(stored for _, stored, _ in one.slots), MOMENT)
        by_version[one.example.version].append(pairs.finished(db, settings, one.example, joined))
    frames = [
        statistics(sums).assign(product=product, version=version)
        for version, parts in by_version.items()
        if (sums := np.concatenate(parts)).size
    ]
    columns = pd.concat(frames).to_dict("list") if frames else {}
    files = [entry for one in gathered for _, _, entry in one.slots]
    record, text = _provenance(db, settings, product, files, used), bytearray()
    for chunk in json.JSONEncoder(indent=1).iterencode(record):  # `dumps` would keep every chunk
        text += chunk.encode()
    return BiasTable(product=product, columns=json.dumps(columns), provenance=text.decode() + "\n")


def _provenance(
    db: Session,
    settings: ValidationSettings,
    product: str,
    files: list[dict[str, Any]],
    used: set[str],
) -> dict[str, Any]:
    names = sorted({name for file in files for name in file["coefficient_sets"]})
    in_situ = select(Granule.sha256, Granule.path).where(Granule.kind.in_(REFERENCE_KINDS))
    return {
        "product": product,
        "software_version": __version__,
        "settings": settings.model_dump(mode="json"),
        "coefficient_sets": {name: catalogue.content_of(db, name).sha256 for name in names},
        "files": files,
        "reference_files": [
            {"path": path, "sha256": sha256}
            for sha256, path in sorted(map(tuple, db.execute(in_situ)))
            if sha256 in used
        ],
    }


def _edition(store: Store) -> revisions.Edition:
    with store.read() as db:
        table = stored_statistics(db)
        provenance = dict(db.execute(select(BiasTable.product, BiasTable.provenance)).all())
        tables = {
            f"{NAME}.csv": published_bias.to_csv(table),
            "profiles.csv": in_situ_report.profiles_csv(db, store.settings.validation),
            "reference_files.csv": in_situ_report.files_csv(db),
        }
    listed = [
        {"product": product, "file": _keep_provenance(store, product, text)}
        for product, text in sorted(provenance.items())
    ]
    return revisions.Edition(
        NAME,
        tables,
        {"products": listed},
        lambda number, time: {f"{NAME}.nc": published_bias.to_netcdf(table, number, time)},
    )


def _keep_provenance(store: Store, product: str, text: str) -> str:
    digest = revisions.sha256(text.encode())
    return revisions.keep_provenance(store, f"{product}/bias", digest, lambda: text)
