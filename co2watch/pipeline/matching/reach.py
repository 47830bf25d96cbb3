"""Which references can matter to a granule: the time window of each rule."""

from __future__ import annotations

import numpy as np

from co2watch.formats.base.schema import Kind
from co2watch.science.pairs import Rule
from co2watch.science.times import DAY_S, HOUR_S, solar_midnight_s, to_seconds, to_times
from co2watch.settings.validation import ValidationSettings
from co2watch.store.models import Granule, Reference, ReferenceKind

MATCHED_KINDS = (Kind.COLUMN, Kind.PROFILE)
# Cruise samples this near in time give the upper value of a ramp.
RAMP_DAYS = 15
# No window, together with the longest granule, reaches further than this.
FURTHEST_S = 160 * DAY_S

Window = tuple[float, float]


def rules_of(granule: Granule, settings: ValidationSettings) -> list[Rule]:
    if granule.kind not in MATCHED_KINDS:
        return []
    return settings.rules_for(granule.product, has_layers=granule.kind == Kind.PROFILE)


def calendar_period(time_s: float, months: int = 1) -> Window:
    """Return the start and end of the time's calendar month, or with 3, of its season."""
    month = int(to_times(time_s).astype("datetime64[M]").astype(np.int64))
    first = month - (month + 1) % months  # seasons begin in December
    start, end = to_seconds(np.array([first, first + months], "datetime64[M]"))
    return float(start), float(end)


def period_of(rule: Rule, profile: Reference, settings: ValidationSettings) -> Window | None:
    """Return the times of the soundings that a rule may pair with a profile, if it takes any."""
    if rule == Rule.SAME_DAY_BOX:
        midnight_s = float(solar_midnight_s(profile.time, profile.longitude))
        return midnight_s, midnight_s + DAY_S
    if rule == Rule.AVERAGED_BOX and profile.at_known_site:
        return calendar_period(profile.time)
    margin_s = _margins_s(settings).get(rule)
    return None if margin_s is None else (profile.time - margin_s, profile.time + margin_s)


def _margins_s(settings: ValidationSettings) -> dict[Rule, float]:
    return {
        Rule.SAME_DAY_BOX: DAY_S,
        Rule.RADIUS: settings.radius_hours * HOUR_S,
        Rule.AVERAGED_BOX: settings.average_days * DAY_S,
        Rule.TEMPERATURE: settings.temperature_days * DAY_S,
    }


def windows(granule: Granule, settings: ValidationSettings) -> dict[str, Window]:
    """Return, for each kind of reference that the granule's rules use, the times that matter."""
    first, last = granule.time_start, granule.time_end
    found: dict[str, Window] = {}

    def include(kind: ReferenceKind, start: float, end: float, margin_s: float = 0) -> None:
        known = found.get(kind, (start, end))
        found[kind] = (min(known[0], start - margin_s), max(known[1], end + margin_s))

    margins_s = _margins_s(settings)
    for rule in rules_of(granule, settings):
        if rule in margins_s:
            include(ReferenceKind.PROFILE, first, last, margins_s[rule] + 1)
        if rule == Rule.AVERAGED_BOX:
            include(ReferenceKind.PROFILE, calendar_period(first)[0], calendar_period(last)[1])
        elif rule == Rule.LEVEL_FLIGHT:
            include(ReferenceKind.CRUISE, calendar_period(first, 3)[0], calendar_period(last, 3)[1])
        elif rule == Rule.GROUND_COLUMN:
            include(ReferenceKind.COLUMN, first, last, 1.5 * DAY_S)
    if settings.upper_troposphere == "ramp" and ReferenceKind.PROFILE in found:
        include(ReferenceKind.CRUISE, *found[ReferenceKind.PROFILE], RAMP_DAYS * DAY_S)
    return found
