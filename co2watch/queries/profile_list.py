"""Aircraft profiles and their fate, found by flight, date and site."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from pydantic import Field
from sqlalchemy import ColumnElement, bindparam, select
from sqlalchemy.orm import Session

from co2watch.errors import InputError
from co2watch.formats.base.schema import Kind
from co2watch.pipeline.in_situ import in_situ_report
from co2watch.pipeline.in_situ.references import Found
from co2watch.pipeline.matching import profile_report
from co2watch.queries.results import Figure, Instant, Listing, Result, selected
from co2watch.science.times import to_seconds
from co2watch.settings.validation import ValidationSettings
from co2watch.store.database import batches
from co2watch.store.home import Store
from co2watch.store.models import Encounter, Granule, Reference, ReferenceKind

_IS_PROFILE = Reference.kind == ReferenceKind.PROFILE
_DATE = re.compile(r"([0-9]{4})(?:[-/.]?([0-9]{2})(?:[-/.]?([0-9]{2}))?)?")


class ProfileRow(Result):
    id: str
    time: Instant
    site: str = Field(description="A known site's code, or else the rounded position")
    latitude: float = Field(description="Degrees north: of its site if it has one, else as flown")
    longitude: float = Field(description="Degrees east")
    leg: str = Field(description="Ascent or descent")
    n_samples: int
    bottom_m: Figure = Field(description="Altitude of the lowest sample")
    top_m: Figure = Field(description="Altitude of the highest sample")
    xco2_ppm: Figure = Field(description="Of the completed profile")
    uncertainty_ppm: Figure = Field(description="Of the XCO2, one sigma")
    scale: str = Field(description="Calibration scale; empty if unknown")
    usable: bool = Field(description="For layers at least")
    status: str = Field(description="usable, usable for layers only, or why not")
    notes: str = Field(description="The fallbacks that completing it took")
    simulated: bool
    file: str
    flown_latitude: Figure = Field(description="Mean of its samples")
    flown_longitude: Figure
    n_pairs: int = Field(description="Soundings paired with it, in all products and rules")
    why_no_pairs: str
    counts_for_columns: bool = Field(description="Whether it is usable and certain enough")


def profiles(
    store: Store,
    site: str | None = None,
    usable: bool | None = None,
    flight: str | None = None,
    date: str | None = None,
    counts_for_columns: bool | None = None,
    paired: bool | None = None,
) -> Listing[ProfileRow]:
    """List the profiles, newest first.

    `flight` is part of a file's path or of an aircraft's name. Letter case does not matter.
    """
    settings = store.settings.validation
    counts = Reference.unusable.is_(None) & ~Reference.superseded & Reference.withdrawn_by.is_(None)
    own = (Encounter.source_id == Reference.granule_id) & (Encounter.number == Reference.number)
    tests = (
        (usable, counts),
        (counts_for_columns, counts & in_situ_report.certain(settings)),
        (paired, select(Encounter.rule).where(own, Encounter.n_soundings > 0).exists()),
    )
    where = [test if wanted else ~test for wanted, test in tests if wanted is not None]
    if date is not None:
        start_s, end_s = _period(date)
        where += [Reference.time >= start_s, Reference.time < end_s]
    with store.read() as db:
        where += _named(db, site, flight)
    keys = (Reference.granule_id, Reference.number)
    query = select(Reference, Granule).join(Granule).where(_IS_PROFILE, *where)
    found = selected(store, query.order_by(Reference.time.desc(), *keys), keys, Found)

    def read(offset: int, limit: int | None) -> Iterator[ProfileRow]:
        for batch in batches(found.read(offset, limit)):
            with store.read() as db:
                known = outcomes_of(db, batch)
            yield from (row_of(one, settings, known) for one in batch)

    return Listing(found.total, read)


def outcomes_of(db: Session, found: Sequence[Found]) -> profile_report.Outcomes:
    files, numbers = {one.source.id for one in found}, {one.piece.number for one in found}
    return profile_report.outcomes(
        db, Encounter.source_id.in_(files), Encounter.number.in_(numbers)
    )


def row_of(
    found: Found, settings: ValidationSettings, known: profile_report.Outcomes
) -> ProfileRow:
    row = profile_report.described(found, settings, known)
    for_columns = row["status"] == in_situ_report.USABLE
    usable = for_columns or row["status"] == in_situ_report.LAYERS_ONLY
    return ProfileRow(**row, usable=usable, counts_for_columns=for_columns)


def _named(db: Session, site: str | None, flight: str | None) -> Iterator[ColumnElement[bool]]:
    """Letters are folded here, as SQLite folds only those of ASCII."""
    if site is not None:
        known = db.scalars(select(Reference.site).where(_IS_PROFILE).distinct())
        yield Reference.site.in_([one for one in known if _folded(one) == _folded(site)])
    if flight is not None:
        files = select(Granule.id, Granule.path, Granule.remarks).where(
            Granule.kind == Kind.AIRCRAFT
        )
        ids = [
            number
            for number, path, remarks in db.execute(files)
            if any(_folded(flight) in _folded(text) for text in (path, remarks["platform"]))
        ]
        # Written into the statement, as there can be more of them than it may have parameters.
        yield Granule.id.in_(bindparam("flights", ids, expanding=True, literal_execute=True))


def _folded(text: str) -> str:
    return " ".join(unicodedata.normalize("NFC", text).casefold().split())


def _period(text: str) -> Any:
    """Return the start and the end of a year, a month or a day in UTC."""
    if parts := _DATE.fullmatch(text.strip()):
        with suppress(ValueError):
            start = np.datetime64("-".join(filter(None, parts.groups())))
            return to_seconds(start + np.arange(2)).tolist()
    raise InputError(f"the date {text!r} is not of the form 2016, 2016-07 or 2016-07-27")
