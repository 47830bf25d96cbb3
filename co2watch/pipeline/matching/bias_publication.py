"""The bias publication: compute the changed products' statistics, then write all of them out."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd
from sqlalchemy import select
from sqlalchemy.orm import Session

from co2watch.formats.own import published_bias
from co2watch.pipeline.drafts import Draft, Outdated
from co2watch.pipeline.events import (
    Computed,
    Event,
    GranuleEvent,
    ReferencesChanged,
    StandingChanged,
    granules_of,
)
from co2watch.pipeline.granules import REFERENCE_KINDS
from co2watch.pipeline.in_situ import in_situ_report
from co2watch.pipeline.matching import pairs
from co2watch.pipeline.standing import in_force
from co2watch.science.moments import MOMENT
from co2watch.science.pairs import Rule
from co2watch.science.statistics import statistics
from co2watch.settings.validation import ValidationSettings
from co2watch.store import catalogue, revisions
from co2watch.store.changes import FILES_ONLY, Part, Publication
from co2watch.store.home import Store
from co2watch.store.models import (
    IN_USE,
    BiasTable,
    Decision,
    Granule,
    Matches,
    ReferenceKind,
    Standing,
)
from co2watch.version import __version__

NAME = Publication.BIAS_STATISTICS


def draft(store: Store, db: Session, outdated: Outdated) -> Draft:
    settings = store.settings.validation
    computed = [_compute(db, settings, product) for product in outdated.products]
    tables = {table.product: table for table in (*db.scalars(select(BiasTable)), *computed)}

    def save(db: Session) -> list[Event]:
        for table in computed:
            db.merge(table)
        return [Computed(NAME, outdated.products)]

    return Draft(save, _contents(store, db, [tables[product] for product in sorted(tables)]))


def all_products(_store: Store, db: Session) -> list[Part]:
    return [(product, "") for product in db.scalars(select(BiasTable.product))]


def of_references(store: Store, db: Session, events: Sequence[ReferencesChanged]) -> list[Part]:
    """A site's curve serves soundings of any date, and no granule is matched again for it."""
    settings = store.settings.validation
    chosen = [settings.column_rules, *settings.rules.values()]
    kinds = {piece.kind for event in events for piece in event.references}
    if ReferenceKind.PROFILE not in kinds or not any(Rule.FITTED_CURVE in one for one in chosen):
        return [FILES_ONLY]
    products = db.scalars(select(Granule.product).join(Matches).distinct())
    curved = (p for p in products if Rule.FITTED_CURVE in settings.rules_for(p, has_layers=False))
    return [FILES_ONLY, *((product, "") for product in curved)]


def of_granules(store: Store, db: Session, events: Sequence[GranuleEvent]) -> list[Part]:
    """The provenance names each file by its path, and lists the decisions and what is held."""
    granules = granules_of(events)
    if any(granule.kind in REFERENCE_KINDS for granule in granules):
        return [FILES_ONLY, *all_products(store, db)]
    products = {granule.product for granule in granules}
    return [part for part in all_products(store, db) if part[0] in products]


def of_standing(store: Store, db: Session, events: Sequence[StandingChanged]) -> list[Part]:
    """A new granule that is simply in use changes nothing until it has pairs."""
    told = [event for event in events if event.was or not event.granule.is_in_use]
    return of_granules(store, db, told) if told else []


def stored_statistics(db: Session) -> pd.DataFrame:
    """Return the statistics of all products, as published."""
    return _joined(sorted(db.scalars(select(BiasTable)), key=lambda table: table.product))


def _joined(tables: Sequence[BiasTable]) -> pd.DataFrame:
    frames = [pd.DataFrame(json.loads(table.columns)) for table in tables]
    frames = [frame for frame in frames if len(frame)]
    empty = pd.DataFrame(columns=list(published_bias.COLUMNS))
    return pd.concat(frames, ignore_index=True) if frames else empty


@dataclass
class _Series:
    """What the statistics need of a series' granules. Whole rows would take far more memory."""

    example: Granule
    # Each granule's place in the order, its sums, and its entry in the provenance.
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
        series.slots.append((f"{granule.slot} {granule.sha256}", matches.moments, entry))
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
    concerned = (Granule.product == product) | Granule.kind.in_(REFERENCE_KINDS)
    unused = Granule.standing.in_([one for one in Standing if one not in IN_USE])
    left_out = select(Granule.path, Granule.sha256, Granule.left_out).where(concerned, unused)
    decided = Decision.product.in_([product, *REFERENCE_KINDS]) | (
        select(Granule.id).where(Granule.id == Decision.granule_id, concerned).exists()
    )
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
        "left_out": [
            {"path": path, "sha256": sha256, "reason": reason}
            for path, sha256, reason in sorted(map(tuple, db.execute(left_out)))
        ],
        "decisions": [
            in_force.described(db, decision)
            for decision in db.scalars(in_force.IN_FORCE.where(decided))
        ],
    }


def _contents(store: Store, db: Session, stored: Sequence[BiasTable]) -> revisions.Contents:
    table = _joined(stored)
    tables = {
        f"{NAME}.csv": published_bias.to_csv(table),
        "profiles.csv": in_situ_report.profiles_csv(db, store.settings.validation),
        "reference_files.csv": in_situ_report.files_csv(db),
    }
    listed = [
        {"product": one.product, "file": _keep_provenance(store, one.product, one.provenance)}
        for one in stored
    ]
    return revisions.Contents(
        tables,
        {"products": listed},
        lambda number, time: {f"{NAME}.nc": published_bias.to_netcdf(table, number, time)},
    )


def _keep_provenance(store: Store, product: str, text: str) -> str:
    digest = revisions.sha256(text.encode())
    return revisions.keep_provenance(store, f"{product}/bias", digest, lambda: text)
