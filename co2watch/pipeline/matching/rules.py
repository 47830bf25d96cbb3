"""The coincidence rules. Each says which soundings go with which reference, and how to view it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import or_

import numpy as np

from co2watch.pipeline.in_situ import areas, references
from co2watch.pipeline.in_situ.references import Found
from co2watch.pipeline.matching import reach, views
from co2watch.pipeline.matching.surroundings import Surroundings
from co2watch.pipeline.matching.views import Soundings, View
from co2watch.science import bands, coincidence
from co2watch.science.arrays import Array, Integers
from co2watch.science.coincidence import Points
from co2watch.science.pairs import Flag, Rule
from co2watch.science.times import to_seconds
from co2watch.store.models import ReferenceKind


class CannotApplyError(Exception):
    """The granule lacks something that a rule needs."""


@dataclass(frozen=True)
class Coincidence:
    """Some soundings, and the one reference that they are compared with."""

    rows: Integers
    key: int
    time_s: float
    site: str
    place: tuple[float, float]  # the latitude and longitude that the rule measures from
    view: Callable[[Soundings], View]
    sources: Sequence[Found] = ()
    flags: Flag = Flag(0)  # noqa: RUF009  (immutable)
    # For soundings that are averaged, which must then share a band. Else each has its own.
    band: str | None = None


def same_day_box(soundings: Soundings, around: Surroundings) -> Iterator[Coincidence]:
    """Inoue et al. (2013): each sounding takes the nearest place, and there the nearest time."""
    profiles = around.of_kind(ReferenceKind.PROFILE)
    place = np.unique(np.array([one.piece.site for one in profiles], str), return_inverse=True)[1]
    preferred = np.array([around.may_count(found) for found in profiles], bool)
    pairs = coincidence.same_day_box(
        soundings.points, _places(profiles), around.settings.box_degrees, place, preferred
    )
    for rows, index in _by_reference(*pairs):
        yield _with_profiles(rows, [profiles[index]], around)


def fitted_curve(soundings: Soundings, around: Surroundings) -> Iterator[Coincidence]:
    """Inoue et al. (2013). The curve changes with every profile, so it is filled in later."""
    sites, degrees = references.known_sites(around.settings), around.settings.box_degrees
    places = Points(*np.array([(0, site.latitude, site.longitude) for site in sites]).T)

    def unknown(chosen: Soundings) -> View:
        missing = np.full(chosen.size, np.nan)
        return View(missing, missing, np.ones(chosen.size, bool), Flag.NO_KERNEL)

    pairs = coincidence.in_box(soundings.points, places, degrees, degrees, -np.inf, np.inf)
    for rows, index in _by_reference(*pairs):
        site, time_s = sites[index], float(to_seconds(soundings["time"][rows]).mean())
        key, place = references.key_of("curve", site.code), (site.latitude, site.longitude)
        yield Coincidence(rows, key, time_s, site.code, place, unknown)


def radius(soundings: Soundings, around: Surroundings) -> Iterator[Coincidence]:
    """Saitoh et al. (2017): every pair, each with its own kernel."""
    profiles, settings = around.of_kind(ReferenceKind.PROFILE), around.settings
    pairs = coincidence.within_radius(
        soundings.points, _places(profiles), settings.radius_km, settings.radius_hours
    )
    for rows, index in _by_reference(*pairs):
        yield _with_profiles(rows, [profiles[index]], around)


def level_flight(soundings: Soundings, around: Surroundings) -> Iterator[Coincidence]:
    """Saitoh et al. (2016): means by area and season, troposphere and stratosphere apart."""
    named = {area.name: area for area in areas.areas_of(around.settings)}
    groups, time_s = defaultdict(list), to_seconds(soundings["time"])
    for found, part, flag in around.cruise_parts:
        if part.area in named:
            season = reach.calendar_period(found.piece.time, 3)
            groups[part.area, part.side, season].append((found, part, flag))
    for (name, side, (start_s, end_s)), members in groups.items():
        area = named[name]
        there = areas.inside(area, soundings["latitude"], soundings["longitude"])
        rows = np.flatnonzero(there & (time_s >= start_s) & (time_s < end_s))
        if not rows.size:
            continue
        sources, parts, flags = zip(*members, strict=True)
        when_s, latitude, pressure_hpa, co2_ppm = np.average(
            [(f.piece.time, p.latitude, p.pressure_hpa, p.co2_ppm) for f, p, _ in members],
            axis=0,
            weights=[part.n for part in parts],
        )
        middle = (area.west + ((area.east - area.west) % 360) / 2 + 180) % 360 - 180
        model = around.model_profile(when_s, latitude, middle)
        yield Coincidence(
            rows,
            references.key_of("cruise", name, side, start_s),
            when_s,
            f"{name} {side}",
            (latitude, middle),
            partial(
                views.of_cruise,
                cruise_hpa=pressure_hpa,
                cruise_ppm=co2_ppm,
                reach_m=around.settings.cruise_layer_m,
                model=model,
            ),
            sources,
            reduce(or_, flags) | Flag.CLIMATOLOGICAL_TROPOPAUSE | (0 if model else Flag.NO_MODEL),
            f"{bands.band_names(latitude, bands.LEVEL_FLIGHT_EDGES)} {side}",
        )


def averaged_box(soundings: Soundings, around: Surroundings) -> Iterator[Coincidence]:
    """Kulawik et al. (2013): means around each profile, or at a fixed site by calendar month."""
    settings, groups = around.settings, defaultdict(list)
    for found in around.of_kind(ReferenceKind.PROFILE):
        name = found.piece.site if found.piece.at_known_site else str(found.key)
        groups[name, reach.period_of(Rule.AVERAGED_BOX, found.piece, settings)].append(found)
    members, periods = list(groups.values()), [period for _, period in groups]
    start_s, end_s = np.array(periods, np.float64).reshape(-1, 2).T
    pairs = coincidence.in_box(
        soundings.points,
        _places([group[0] for group in members]),
        settings.average_latitude,
        settings.average_longitude,
        start_s,
        end_s,
    )
    for rows, index in _by_reference(*pairs):
        certain = [found for found in members[index] if around.may_count(found)]
        yield from _averaged(soundings, rows, certain or members[index], around)


def temperature(soundings: Soundings, around: Surroundings) -> Iterator[Coincidence]:
    """Kulawik et al. (2013): air of the same temperature at 500 hPa has a similar history."""
    profiles, settings = around.of_kind(ReferenceKind.PROFILE), around.settings
    profiles = [found for found in profiles if found.piece.details["temperature_500_k"]]
    if not soundings.has("temperature_500"):
        raise CannotApplyError("the granule has no temperature at 500 hPa")
    pairs = coincidence.similar_temperature(
        soundings.points,
        _places(profiles),
        soundings["temperature_500"],
        np.array([found.piece.details["temperature_500_k"] for found in profiles], np.float64),
        days=settings.temperature_days,
        latitude_scale=settings.temperature_latitude,
        longitude_scale=settings.temperature_longitude,
        temperature_scale=settings.temperature_k,
    )
    for rows, index in _by_reference(*pairs):
        yield from _averaged(soundings, rows, [profiles[index]], around)


def ground_column(soundings: Soundings, around: Surroundings) -> Iterator[Coincidence]:
    """NIES (2016): the mean of a TCCON site's samples around the overpass, on a common prior."""
    days, settings = around.of_kind(ReferenceKind.COLUMN), around.settings
    half_s, degrees = settings.ground_minutes * 60, settings.ground_degrees
    start_s = np.array([day.piece.time_start for day in days]) - half_s
    end_s = np.array([day.piece.time_end for day in days]) + half_s + 1
    pairs = coincidence.in_box(soundings.points, _places(days), degrees, degrees, start_s, end_s)
    for rows, index in _by_reference(*pairs):
        day = days[index]
        columns = day.columns(around.store.archive)
        view = partial(views.of_ground_column, day=columns, source=day, half_window_s=half_s)
        piece = day.piece
        place = piece.latitude, piece.longitude
        yield Coincidence(rows, day.key, piece.time, piece.site, place, view, [day])


RULES: dict[Rule, Callable[[Soundings, Surroundings], Iterator[Coincidence]]] = {
    Rule.SAME_DAY_BOX: same_day_box,
    Rule.FITTED_CURVE: fitted_curve,
    Rule.RADIUS: radius,
    Rule.LEVEL_FLIGHT: level_flight,
    Rule.AVERAGED_BOX: averaged_box,
    Rule.TEMPERATURE: temperature,
    Rule.GROUND_COLUMN: ground_column,
}


def _with_profiles(rows: Integers, found: Sequence[Found], around: Surroundings) -> Coincidence:
    wholes, flags = zip(*map(around.completed, found), strict=True)
    certain = all(around.may_count(item) for item in found)
    return Coincidence(
        rows,
        found[0].key,
        float(np.mean([item.piece.time for item in found])),
        found[0].piece.site,
        (found[0].piece.latitude, found[0].piece.longitude),
        partial(
            views.of_profiles, wholes=wholes, join_prior=around.settings.stratosphere == "prior"
        ),
        found,
        reduce(or_, flags) | (0 if certain else Flag.UNCERTAIN_COLUMN),
    )


def _averaged(
    soundings: Soundings, rows: Integers, found: Sequence[Found], around: Surroundings
) -> Iterator[Coincidence]:
    """Keep the nearly clear soundings. Those of unknown cloud depth stay, flagged."""
    depth: Array = soundings.columns.get("cloud_optical_depth", np.full(soundings.size, np.nan))[
        rows
    ]
    whole = _with_profiles(rows, found, around)
    band = str(bands.band_names(found[0].piece.latitude))
    clear, unknown = depth < around.settings.max_cloud_depth, np.isnan(depth)
    for kept, flag in ((clear, Flag(0)), (unknown, Flag.NO_CLOUD_DEPTH)):
        if kept.any():
            yield replace(whole, rows=rows[kept], flags=whole.flags | flag, band=band)


def _places(found: Sequence[Found]) -> Points:
    rows = [(item.piece.time, item.piece.latitude, item.piece.longitude) for item in found]
    return Points(*np.reshape(rows, (-1, 3)).T)


def _by_reference(rows: Integers, indices: Integers) -> Iterator[tuple[Integers, int]]:
    distinct, starts = np.unique(indices, return_index=True)
    return zip(np.split(rows, starts[1:]), distinct.tolist(), strict=False)
