"""The stored pairs and their sums, finished with what only all the granules together can say."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import Session

from co2watch.pipeline.in_situ import references
from co2watch.pipeline.in_situ.in_situ_report import is_certain
from co2watch.science import moments, site_curve
from co2watch.science.pairs import PAIR, Pairs, Rule
from co2watch.science.site_curve import Curve
from co2watch.settings.validation import ValidationSettings
from co2watch.store.home import Store
from co2watch.store.models import BiasYear, Granule, Matches

Matched = Sequence[tuple[Granule, Matches]]


def matched(db: Session, product: str | None = None, version: str | None = None) -> Matched:
    """Return the matched granules that count, in an order that arrival does not affect."""
    query = select(Granule, Matches).join(Matches).where(Granule.is_in_use)
    query = query.where(Matches.pairs_key.is_not(None))
    if product is not None:
        query = query.where(Granule.product == product)
    if version is not None:
        query = query.where(Granule.version == version)
    rows = ((granule, matches) for granule, matches in db.execute(query))
    return sorted(rows, key=lambda row: (*series_key(row), row[0].slot, row[0].sha256))


def versions_of(rows: Matched) -> Iterator[Matched]:
    return (list(own) for _, own in groupby(rows, lambda row: series_key(row)[:2]))


def series_of(rows: Matched) -> Iterator[Matched]:
    """Split granules into those of one product, version, origin and scale."""
    return (list(series) for _, series in groupby(rows, series_key))


def summed(db: Session, settings: ValidationSettings, rows: Matched) -> Pairs:
    """Return the finished sums of one version's granules, in their order."""
    return np.concatenate(
        [finished(db, settings, one[0][0], _joined(one)) for one in series_of(rows)]
    )


def finished(
    db: Session, settings: ValidationSettings, series: Granule | BiasYear, sums: Pairs
) -> Pairs:
    """Finish the joined sums of a series, which is given by one of its granules or years."""
    return moments.finish_moments(
        sums,
        curves_of(db, settings, series, sums),
        margin_days=settings.curve_margin_days,
        max_days_apart=settings.average_days_apart,
    )


def stored_pairs(
    store: Store, product: str | None = None, version: str | None = None
) -> Iterator[tuple[Granule, Pairs]]:
    """Yield each granule's finished pairs, one granule at a time."""
    with store.read() as db:
        rows = matched(db, product, version)
    return finished_pairs(store, rows)


def finished_pairs(store: Store, rows: Matched) -> Iterator[tuple[Granule, Pairs]]:
    settings = store.settings.validation
    for series in series_of(rows):
        sums = _joined(series)
        with store.read() as db:
            curves = curves_of(db, settings, series[0][0], sums)
        apart = moments.references_apart(sums, settings.average_days_apart)
        for granule, matches in series:
            if (pairs := load(store, matches)).size:
                margin = settings.curve_margin_days
                yield granule, moments.finish_pairs(pairs, curves, apart, margin_days=margin)


def series_key(row: tuple[Granule, Matches]) -> tuple[str, str, bool, str]:
    granule = row[0]
    return granule.product, granule.version, granule.simulated, granule.scale


def _joined(series: Matched) -> Pairs:
    return np.frombuffer(b"".join(matches.moments for _, matches in series), moments.MOMENT)


def load(store: Store, matches: Matches | None) -> Pairs:
    while matches and matches.pairs_key:
        try:
            stored = store.archive.get(matches.pairs_key)
        except FileNotFoundError:
            key = matches.pairs_key
            with store.read() as db:  # a worker may have matched the granule again just now
                matches = db.get(Matches, matches.granule_id)
            if matches and matches.pairs_key == key:
                raise
        else:
            pairs = np.empty(stored.sizes["pair"], PAIR)
            for name in PAIR.names or ():
                # Pairs from before an upgrade lack the place until they are matched again.
                pairs[name] = stored.variables[name].values if name in stored else np.nan
            return pairs
    return np.empty(0, PAIR)


def curves_of(
    db: Session, settings: ValidationSettings, series: Granule | BiasYear, sums: Pairs
) -> dict[bytes, Curve]:
    """Fit each site's curve, on the series' scale, if any pair needs one."""
    if not np.any(sums["rule"] == Rule.FITTED_CURVE.encode()):
        return {}
    by_site = defaultdict(list)
    for found in references.usable(references.all_profiles(db), simulated=series.simulated):
        piece = found.piece
        if piece.at_known_site and is_certain(piece, settings):
            ppm, _ = found.on_scale(piece.xco2_ppm or np.nan, series.scale)
            by_site[piece.site.encode()].append((piece.time, ppm))
    fits = {
        site: site_curve.fit(*np.array(points).T, min_profiles=settings.curve_min_profiles)
        for site, points in by_site.items()
    }
    return {site: curve for site, curve in fits.items() if curve}
