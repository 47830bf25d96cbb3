"""An aircraft profile beside the retrievals that were compared with it."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import groupby

import numpy as np
from pydantic import Field
from sqlalchemy import select, true
from sqlalchemy.orm import Session

from co2watch.data import tables
from co2watch.pipeline.in_situ.references import Found
from co2watch.pipeline.matching import reach
from co2watch.pipeline.matching.origins import among, references_of
from co2watch.pipeline.profile_ids import find_profile
from co2watch.queries import maps, pair_index
from co2watch.queries.pair_index import by_standing, means
from co2watch.queries.profile_list import ProfileRow, outcomes_of, row_of
from co2watch.queries.results import (
    Figure,
    Layer,
    Result,
)
from co2watch.science import completion, moments
from co2watch.science.moments import Moments
from co2watch.science.pairs import EXCLUDING, Flag, Rule
from co2watch.science.samples import Samples as SampleArrays
from co2watch.science.statistics import WORDS
from co2watch.science.times import DAY_S
from co2watch.settings.validation import ValidationSettings
from co2watch.store.home import Store
from co2watch.store.models import Encounter, Granule, Matches, Reference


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

    @property
    def middle_layer(self) -> int:
        return self.layers[len(self.layers) // 2].layer


class Outcome(Result):
    """What one rule made of the profile and one product's granules of its time."""

    product: str
    rule: str
    n_soundings: int
    why_none: str
    winner: str | None = Field(description="The ID of the profile that got its soundings")


class Profile(ProfileRow):
    samples: Samples | None = Field(description="Null if the profile was too poor to keep")
    completed: Completed | None
    comparisons: list[Comparison]
    outcomes: list[Outcome]
    sha256: str = Field(description="Of its file")


def profile(store: Store, profile_id: str, **labels: object) -> Profile:
    """Keep only the comparisons that have these labels, from `product` to `used`."""
    settings = store.settings.validation
    with store.read() as db:
        found = Found(*find_profile(db, profile_id))
        known = outcomes_of(db, [found])
        listed = row_of(found, settings, known)
        comparisons = list(_comparisons(db, settings, found)) if listed.usable else []
    own = known.get((found.source.id, found.piece.number), ()) if listed.usable else ()
    detail = Profile(
        **dict(listed),
        samples=None,
        completed=None,
        comparisons=[
            one
            for one in comparisons
            if all(value in (None, getattr(one, name)) for name, value in labels.items())
        ],
        outcomes=[*map(Outcome.model_validate, own)],
        sha256=found.source.sha256,
    )
    if found.piece.chunk:
        samples = found.samples(store.archive)
        columns = {name: getattr(samples, name).tolist() for name in Samples.model_fields}
        detail.samples = Samples(**columns)
        detail.completed = _completed(settings, found.piece, samples)
    return detail


def surroundings(store: Store, profile_id: str, compared: Comparison | None) -> maps.Map:
    """Map a comparison's soundings in its middle layer, or else the granule that came nearest."""
    with store.read() as db:
        found = Found(*find_profile(db, profile_id))
        own = Encounter.source_id == found.source.id, Encounter.number == found.piece.number
        query = select(Granule).join(Encounter).where(*own)
        if compared:
            query = query.where(
                Granule.product == compared.product, Encounter.rule == compared.rule
            )
        best = Encounter.n_soundings.desc(), Encounter.missed_by_km, Granule.sha256
        granule = db.scalar(query.order_by(*best).limit(1))
    paired = []
    if compared:
        for version in pair_index.versions(store, compared.product, compared.version):
            references = version.origins.references_of(found.id)
            references = references[references["rule"] == compared.rule.encode()]
            paired += maps.paired_with(version, references, compared.middle_layer)
    place = found.piece.latitude, found.piece.longitude
    return maps.draw_up(store.archive, place, [found], paired, granule)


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
        select(Granule.product, Granule.version, Matches.moments, Matches.origins)
        .join(Matches)
        .where(Granule.is_in_use, Granule.kind.in_(reach.MATCHED_KINDS))
        .where(Granule.time_end >= time_s - reach_s, Granule.time_start <= time_s + reach_s)
        .where(Granule.simulated if found.source.simulated else true())
        .order_by(Granule.product, Granule.version, Granule.slot)
    )
    for (product, version), own in groupby(near, lambda row: row[:2]):
        rows = list(own)
        ids = {name: one for row in rows for name, one in row.origins.items()}
        sums = np.frombuffer(b"".join(row.moments for row in rows), moments.MOMENT)
        sums = moments.finish_moments(
            sums[among(sums, references_of(ids, found.id))],
            {},
            margin_days=settings.curve_margin_days,
            max_days_apart=settings.average_days_apart,
        )
        groups = by_standing(sums, "rule")
        for number in range(groups.size):
            yield _comparison(product, version, sums[groups.of_row == number], found)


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
