"""Aircraft profiles: their fate, and each one beside the retrievals that were compared with it."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import partial
from itertools import groupby

import numpy as np
from pydantic import Field
from sqlalchemy import select, true
from sqlalchemy.orm import Session

from co2watch.data import tables
from co2watch.errors import NotFoundError
from co2watch.pipeline.in_situ import in_situ_report
from co2watch.pipeline.in_situ.references import Found
from co2watch.pipeline.matching import reach
from co2watch.queries.pair_index import by_standing, means
from co2watch.queries.results import (
    Figure,
    Instant,
    Layer,
    Listing,
    Result,
    equal,
    selected,
)
from co2watch.science import completion, moments
from co2watch.science.arrays import Mask
from co2watch.science.moments import Moments
from co2watch.science.pairs import EXCLUDING, Flag, Rule
from co2watch.science.samples import Samples as SampleArrays
from co2watch.science.statistics import WORDS
from co2watch.science.times import DAY_S
from co2watch.settings.validation import ValidationSettings
from co2watch.store.home import Store
from co2watch.store.models import Granule, Matches, Reference, ReferenceKind
from co2watch.store.revisions import iso


class ProfileRow(Result):
    id: str
    time: Instant
    site: str = Field(description="A known site's code, or else the rounded position")
    latitude: float = Field(description="Degrees north")
    longitude: float = Field(description="Degrees east")
    leg: str = Field(description="Ascent or descent")
    n_samples: int
    bottom_m: Figure = Field(description="Altitude of the lowest sample")
    top_m: Figure = Field(description="Altitude of the highest sample")
    xco2_ppm: Figure = Field(description="Of the completed profile")
    uncertainty_ppm: Figure = Field(description="Of the XCO2, one sigma")
    scale: str = Field(description="Calibration scale; empty if unknown")
    usable: bool
    status: str = Field(description="usable, or why not")
    notes: str = Field(description="The fallbacks that completing it took")
    simulated: bool
    file: str


class Samples(Result):
    """As measured, with repeats averaged. The lists have one length."""

    altitude_m: list[Figure]
    pressure_hpa: list[Figure]
    co2_ppm: list[Figure]


class Completed(Result):
    """From the ground up in 100 m layers, as for the profile's own XCO2: without a satellite."""

    pressure_hpa: list[Figure] = Field(description="Middle of each layer")
    co2_ppm: list[Figure]
    tropopause_hpa: Figure
    bottom_hpa: Figure = Field(description="Of the sampled range, with any tower")
    top_hpa: Figure = Field(description="Of the sampled range")


class ComparedLayer(Result):
    """Means over the soundings that were compared with the profile, on the satellite's scale."""

    layer: Layer
    pressure_hpa: Figure = Field(description="Null for a column")
    n_soundings: int
    unsmoothed_ppm: Figure = Field(description="The completed profile on this layer")
    smoothed_ppm: Figure = Field(description="The same through the averaging kernel")
    raw_ppm: Figure = Field(description="The retrieval")
    corrected_ppm: Figure = Field(description="The retrieval after the bias correction")


class Comparison(Result):
    product: str
    version: str
    rule: str
    simulated: bool
    used: bool = Field(description="Whether it counts in the statistics")
    notes: list[str] = Field(description="What excludes or qualifies it")
    layers: list[ComparedLayer] = Field(description="From the surface up; a column has only 0")


class Profile(ProfileRow):
    samples: Samples | None = Field(description="Null if the profile was too poor to keep")
    completed: Completed | None
    comparisons: list[Comparison]


_PROFILES = select(Reference, Granule).join(Granule).where(Reference.kind == ReferenceKind.PROFILE)


def profiles(
    store: Store, site: str | None = None, usable: bool | None = None
) -> Listing[ProfileRow]:
    """List the profiles, newest first."""
    query = _PROFILES.where(*equal(Reference, site=site))
    if usable is not None:
        counts = Reference.unusable.is_(None) & ~Reference.superseded
        counts &= Reference.withdrawn_by.is_(None)
        query = query.where(counts if usable else ~counts)
    keys = (Reference.granule_id, Reference.number)
    query = query.order_by(Reference.time.desc(), *keys)
    return selected(store, query, keys, partial(_row, store.settings.validation))


def profile(store: Store, profile_id: str) -> Profile:
    settings, row = store.settings.validation, None
    with store.read() as db:
        if parts := re.fullmatch("([0-9]{1,18})-([0-9]{1,18})", profile_id):
            own = equal(Reference, granule_id=int(parts[1]), number=int(parts[2]))
            row = db.execute(_PROFILES.where(*own)).first()
        if row is None:
            raise NotFoundError(f"there is no profile {profile_id}")
        found = Found(*row)
        listed = _row(settings, *row)
        comparisons = list(_comparisons(db, settings, found)) if listed.usable else []
    detail = Profile(**dict(listed), samples=None, completed=None, comparisons=comparisons)
    if found.piece.chunk:
        samples = found.samples(store.archive)
        columns = {name: getattr(samples, name).tolist() for name in Samples.model_fields}
        detail.samples = Samples(**columns)
        detail.completed = _completed(settings, found.piece, samples)
    return detail


def _row(settings: ValidationSettings, piece: Reference, source: Granule) -> ProfileRow:
    status = in_situ_report.fate(piece.unusable, piece.superseded, piece.withdrawn_by)
    return ProfileRow(
        id=f"{piece.granule_id}-{piece.number}",
        time=iso(piece.time),
        site=piece.site,
        latitude=piece.latitude,
        longitude=piece.longitude,
        **{name: piece.details[name] for name in ("leg", "n_samples", "bottom_m", "top_m")},
        xco2_ppm=piece.xco2_ppm,
        uncertainty_ppm=piece.uncertainty_ppm,
        scale=source.scale,
        usable=status == in_situ_report.USABLE,
        status=status,
        notes="" if piece.unusable else in_situ_report.notes_of(piece, settings),
        simulated=source.simulated,
        file=source.path,
    )


def _completed(settings: ValidationSettings, piece: Reference, samples: SampleArrays) -> Completed:
    whole = completion.complete(
        samples,
        tables.climate(),
        ground_m=piece.details["ground_m"],
        tower=[(height_m, ppm) for height_m, ppm in piece.details["tower"]],
        stratosphere="top" if settings.stratosphere == "top" else "age",
        record=settings.record,
    )
    return Completed(
        pressure_hpa=((whole.edges_hpa[1:] + whole.edges_hpa[:-1]) / 2).tolist(),
        co2_ppm=whole.co2_ppm.tolist(),
        tropopause_hpa=whole.tropopause_hpa,
        bottom_hpa=whole.bottom_hpa,
        top_hpa=whole.top_hpa,
    )


def _comparisons(db: Session, settings: ValidationSettings, found: Found) -> Iterator[Comparison]:
    days = (31, settings.average_days, settings.temperature_days, settings.radius_hours / 24)
    time_s, reach_s = found.piece.time, (max(days) + 1) * DAY_S
    near = db.execute(
        select(Granule.product, Granule.version, Matches.moments)
        .join(Matches)
        .where(Granule.is_in_use, Granule.kind.in_(reach.MATCHED_KINDS))
        .where(Granule.time_end >= time_s - reach_s, Granule.time_start <= time_s + reach_s)
        .where(Granule.simulated if found.source.simulated else true())
        .order_by(Granule.product, Granule.version, Granule.slot)
    )
    for (product, version), rows in groupby(near, lambda row: row[:2]):
        sums = np.frombuffer(b"".join(row.moments for row in rows), moments.MOMENT)
        sums = moments.finish_moments(
            sums[_concerning(found, sums)],
            {},
            margin_days=settings.curve_margin_days,
            max_days_apart=settings.average_days_apart,
        )
        groups = by_standing(sums, "rule")
        for number in range(groups.size):
            yield _comparison(product, version, sums[groups.of_row == number], found)


def _concerning(found: Found, sums: Moments) -> Mask:
    """At a known site, the averaged box pools a month's profiles under the key of the first."""
    own: Mask = sums["reference"] == np.uint64(found.key)
    if found.piece.at_known_site:
        start_s, end_s = reach.calendar_period(found.piece.time)
        when_s = sums["reference_time"] / sums["n"]
        here = moments.under(sums, Rule.AVERAGED_BOX) & (sums["site"] == found.piece.site.encode())
        own |= here & (when_s >= start_s) & (when_s < end_s)
    return own


def _comparison(product: str, version: str, sums: Moments, found: Found) -> Comparison:
    layers, counts = means(sums, by_standing(sums, "layer"))
    rule, flags = sums["rule"][0].decode(), Flag(int(np.bitwise_or.reduce(sums["flags"])))
    notes = [WORDS[flag] for flag in flags]
    if rule == Rule.AVERAGED_BOX and found.piece.at_known_site:
        notes.append("against the mean of the site's profiles of this month")
    return Comparison(
        product=product,
        version=version,
        rule=rule,
        simulated=Flag.SIMULATED in flags,
        used=not flags & EXCLUDING,
        notes=notes,
        layers=[
            ComparedLayer(
                layer=mean["layer"],
                pressure_hpa=mean["pressure_hpa"],
                n_soundings=n,
                unsmoothed_ppm=mean["unsmoothed_ppm"],
                smoothed_ppm=mean["reference_ppm"],
                raw_ppm=mean["raw_ppm"],
                corrected_ppm=mean["corrected_ppm"],
            )
            for mean, n in zip(layers, counts, strict=True)
        ],
    )
