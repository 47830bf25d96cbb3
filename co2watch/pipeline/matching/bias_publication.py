"""The bias publication: compute the changed products' statistics, then write all of them out."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from co2watch.formats.own import published_bias
from co2watch.pipeline.drafts import Draft, Outdated
from co2watch.pipeline.events import (
    Computed,
    EncountersChanged,
    Event,
    GranuleEvent,
    PairsChanged,
    ReferencesChanged,
    StandingChanged,
    granules_of,
)
from co2watch.pipeline.granules import REFERENCE_KINDS, month_of
from co2watch.pipeline.matching import product_tables, profile_report
from co2watch.pipeline.matching.gathering import Gathered, year_of
from co2watch.pipeline.matching.product_tables import ProductTables, joined
from co2watch.science.pairs import Rule
from co2watch.store import revisions
from co2watch.store.changes import FILES_ONLY, Part, Publication
from co2watch.store.home import Store
from co2watch.store.models import BiasTable, Granule, Matches, ReferenceKind

NAME = Publication.BIAS_STATISTICS


def draft(store: Store, db: Session, outdated: Outdated) -> Draft:
    """A product's parts are years. One without a product is of the reports on in-situ files."""

    def parts(owner: str) -> set[str]:
        return {part for product, part in outdated.parts if product == owner and part}

    gathered = [Gathered(db, store.settings, one, parts(one)) for one in outdated.products]
    computed = [product_tables.compute(one, store.settings) for one in gathered]
    others = select(BiasTable).where(BiasTable.product.not_in(outdated.products))
    tables = [*computed, *map(ProductTables.of_row, db.scalars(others))]
    names = profile_report.all_parts(db) if FILES_ONLY in outdated.parts else parts("")
    reports = profile_report.compute(db, store.settings.validation, names)
    rows = [one.as_row() for one in computed]

    def save(db: Session) -> list[Event]:
        db.execute(delete(BiasTable).where(BiasTable.product.in_(outdated.products)))
        db.add_all(rows)
        for one in gathered:
            one.save(db)
        profile_report.save(db, reports)
        return [Computed(NAME, outdated.products)]

    tables.sort(key=lambda one: one.product)
    return Draft(save, _contents(store, tables, profile_report.files(db, reports)))


def inputs(store: Store, _db: Session) -> dict[str, Any]:
    return store.settings.model_dump(mode="json", include={"validation", "quality"})


def all_parts(store: Store, db: Session) -> list[Part]:
    in_situ = select(Granule.id).where(Granule.kind.in_(REFERENCE_KINDS)).limit(1)
    paired = select(Granule.product, Granule.time_start).join(Matches)
    known = all_products(store, db)
    return [
        *known,
        *(
            (product, year_of(start_s))
            for product, start_s in db.execute(paired)
            if (product, "") in known
        ),
        *([FILES_ONLY] if db.scalar(in_situ) else []),
    ]


def all_products(_store: Store, db: Session) -> list[Part]:
    return [(product, "") for product in db.scalars(select(BiasTable.product))]


def of_pairs(_store: Store, _db: Session, events: Sequence[PairsChanged]) -> list[Part]:
    return [(event.granule.product, year_of(event.granule.time_start)) for event in events]


def of_encounters(_store: Store, _db: Session, events: Sequence[EncountersChanged]) -> list[Part]:
    return [("", month) for event in events for month in event.months]


def of_references(store: Store, db: Session, events: Sequence[ReferencesChanged]) -> list[Part]:
    """A site's curve serves soundings of any date, and no granule is matched again for it."""
    settings = store.settings.validation
    pieces = (piece for event in events for piece in event.references)
    months = {month_of(piece.time) for piece in pieces if piece.kind == ReferenceKind.PROFILE}
    parts = [("", name) for name in (profile_report.FILES, *months)]
    chosen = [settings.column_rules, *settings.rules.values()]
    if not months or not any(Rule.FITTED_CURVE in one for one in chosen):
        return parts
    products = db.scalars(select(Granule.product).join(Matches).distinct())
    curved = (p for p in products if Rule.FITTED_CURVE in settings.rules_for(p, has_layers=False))
    return [*parts, *((product, "") for product in curved)]


def of_granules(store: Store, db: Session, events: Sequence[GranuleEvent]) -> list[Part]:
    """The provenance names each file by its path, and lists the decisions and what is held."""
    granules = granules_of(events)
    known = all_products(store, db)
    parts = [
        (granule.product, year_of(granule.time_start))
        for granule in granules
        if (granule.product, "") in known or db.get(Matches, granule.id) is not None
    ]
    has_references = any(granule.kind in REFERENCE_KINDS for granule in granules)
    return [*parts, FILES_ONLY, *known] if has_references else parts


def of_standing(store: Store, db: Session, events: Sequence[StandingChanged]) -> list[Part]:
    """A new granule that is simply in use changes nothing until it has pairs."""
    told = [event for event in events if event.was or not event.granule.is_in_use]
    return of_granules(store, db, told) if told else []


def _contents(
    store: Store, stored: Sequence[ProductTables], reports: dict[str, bytes]
) -> revisions.Contents:
    statistics = joined([one.statistics for one in stored], published_bias.COLUMNS)
    tables = {
        f"{NAME}.csv": statistics,
        "overpasses.csv": joined(
            [one.overpasses for one in stored], published_bias.OVERPASS_COLUMNS
        ),
        "quality.csv": joined([one.quality for one in stored], published_bias.QUALITY_COLUMNS),
    }
    listed = [
        {"product": one.product, "file": _keep_provenance(store, one.product, one.provenance)}
        for one in stored
    ]
    return revisions.Contents(
        {name: published_bias.to_csv(table) for name, table in tables.items()} | reports,
        {"products": listed},
        lambda number, time: {f"{NAME}.nc": published_bias.to_netcdf(statistics, number, time)},
    )


def _keep_provenance(store: Store, product: str, text: str) -> str:
    digest = revisions.sha256(text.encode())
    return revisions.keep_provenance(store, [(product, "bias", digest, lambda: text)])[0]
