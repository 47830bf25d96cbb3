"""For each profile at a granule's time: how many soundings it got, or why none."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from co2watch.pipeline.granules import month_of
from co2watch.pipeline.in_situ.references import Found
from co2watch.pipeline.matching import reach
from co2watch.pipeline.matching.rules import Coincidence
from co2watch.pipeline.matching.surroundings import Surroundings
from co2watch.pipeline.matching.views import Soundings
from co2watch.science import coincidence, moments
from co2watch.science.arrays import Integers
from co2watch.science.coincidence import Points
from co2watch.science.geometry import distance_km
from co2watch.science.pairs import EXCLUDING, Pairs, Rule
from co2watch.science.times import TIME_NOISE_S
from co2watch.store.models import Encounter, ReferenceKind
from co2watch.store.revisions import iso


class Compared(NamedTuple):
    rule: Rule
    coincidence: Coincidence
    pairs: Pairs


class _Miss(NamedTuple):
    why: str
    by_km: float = 0
    winner: str | None = None


def of_granule(
    good: Integers,
    soundings: Soundings,
    around: Surroundings,
    compared: Sequence[Compared],
    skipped: Mapping[str, str],
) -> Iterator[Encounter]:
    """`soundings` are the good ones, and `good` their positions in the granule."""
    points, granule = soundings.points, around.granule
    for rule in reach.rules_of(granule, around.settings):
        own = [one for one in compared if one.rule == rule]
        met, counts = _met(own)
        for found in around.of_kind(ReferenceKind.PROFILE):
            if not (period := reach.period_of(rule, found.piece, around.settings)):
                break
            start_s, end_s = period[0] - TIME_NOISE_S, period[1] + TIME_NOISE_S
            then = np.flatnonzero((points.time_s >= start_s) & (points.time_s < end_s))
            if counts[found.key]:
                miss = _Miss("")
            elif not then.size:
                continue
            elif why := skipped.get(rule) or _own_cause(rule, found, around, met):
                miss = _Miss(why)
            else:
                near = Points(points.time_s[then], points.latitude[then], points.longitude[then])
                miss = _lost(rule, found, near, good[then], own, around) or _far(
                    rule, found, near, around
                )
            yield Encounter(
                granule_id=granule.id,
                rule=rule.value,
                source_id=found.source.id,
                number=found.piece.number,
                month=month_of(found.piece.time),
                n_soundings=counts[found.key],
                why_none=miss.why,
                winner=miss.winner,
                missed_by_km=miss.by_km,
            )


def _met(compared: Sequence[Compared]) -> tuple[dict[int, int], Counter[int]]:
    """Count, by profile, all pairs and the soundings of those that are not excluded."""
    pairs, soundings = Counter[int](), Counter[int]()
    for one in compared:
        n_used = np.unique(one.pairs["sounding"][~moments.flagged(one.pairs, EXCLUDING)]).size
        for source in one.coincidence.sources:
            pairs[source.key] += one.pairs.size
            soundings[source.key] += n_used
    return pairs, soundings


def _own_cause(rule: Rule, found: Found, around: Surroundings, met: Mapping[int, int]) -> str:
    """Return what would keep a profile from these soundings however near they were."""
    if not around.may_count(found):
        return (
            f"its column is uncertain by {found.piece.uncertainty_ppm:.2f} ppm, and "
            f"validation.max_uncertainty_ppm is {around.settings.max_uncertainty_ppm:g}"
        )
    if rule == Rule.TEMPERATURE and not found.piece.details["temperature_500_k"]:
        return "it has no temperature at 500 hPa"
    if met.get(found.key):
        return "all its pairs differ impossibly much, so a file may be damaged"
    return "no retrieved layer lies within its samples" if found.key in met else ""


def _lost(
    rule: Rule,
    found: Found,
    near: Points,
    rows: Integers,
    compared: Sequence[Compared],
    around: Surroundings,
) -> _Miss | None:
    """Name the profile that got most of the soundings in this one's box."""
    if rule != Rule.SAME_DAY_BOX:
        return None
    piece = found.piece
    here = Points(*np.array([[piece.time], [piece.latitude], [piece.longitude]]))
    in_box = rows[coincidence.in_same_day_box(near, here, around.settings.box_degrees)[0]]
    if not in_box.size:
        return None
    most = max(compared, key=lambda one: np.isin(one.coincidence.rows, in_box).sum())
    [winner] = most.coincidence.sources
    nearer = "nearer in time" if winner.piece.site == piece.site else "nearer to them"
    leg, at = winner.piece.details["leg"], iso(winner.piece.time)[11:16]
    return _Miss(
        f"the soundings in its box went to other profiles, most to the {leg} of {at} UTC "
        f"at {winner.piece.site} ({winner.id}), which is {nearer}",
        winner=winner.id,
    )


def _far(rule: Rule, found: Found, near: Points, around: Surroundings) -> _Miss:
    settings, place = around.settings, (found.piece.latitude, found.piece.longitude)
    km = float(distance_km(near.latitude, near.longitude, *place).min())
    ending = {
        Rule.SAME_DAY_BOX: f"outside its box of {settings.box_degrees:g} degrees",
        Rule.RADIUS: f"beyond the radius of {settings.radius_km:g} km",
        Rule.AVERAGED_BOX: "and no clear one is in its box",
        Rule.TEMPERATURE: "and no clear one is near enough in place and temperature",
    }[rule]
    return _Miss(f"the nearest good sounding of its time is {km:.0f} km away, {ending}", km)
