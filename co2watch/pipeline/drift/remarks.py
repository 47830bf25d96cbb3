"""Put an alarm into words: what changed, and where the evidence points."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from co2watch.pipeline.drift.causes import Attribution
from co2watch.pipeline.drift.findings import VERSION, Finding, kind_chance, labels_of
from co2watch.pipeline.drift.series import HIGH_GAIN, LAND, MODEL, NOAA, Labels
from co2watch.science.drift.aftermath import GoingOn
from co2watch.science.drift.verdict import State
from co2watch.science.statistics import ALL
from co2watch.store.models import DriftSeries

UNTESTABLE = (
    "Its series are gone or too short to judge now, as after a change of model, so these are the "
    "figures of their last test."
)
MASKED = (
    "Another alarm's change now explains its series best, so these are the figures of its last "
    "test."
)
_SURE = 0.9
# Of a baseline's series, so many must go on for a warning. One alone may do so by chance.
_GOING_ON_SHARE = 0.25
_NAMES = {MODEL: "the model", NOAA: "NOAA's global series"}
_ONE_SURFACE = ({"land"}, {"ocean"})
_SCENES = {LAND: ("ocean", "land"), HIGH_GAIN: ("medium gain", "high gain")}


def summary(found: Attribution, members: Sequence[Finding]) -> str:
    lead, side = found.lead, found.side
    sign, simulated = lead.sign_for(side.product), "simulated " * lead.labels.simulated
    size = f"{sign * lead.size_ppm:+.2f} ppm"
    name = f"{simulated}{side.product if lead.kind == VERSION else side}"
    if found.rival:
        subject = f"The difference of {name} from {found.rival}"
    elif lead.labels.is_internal:
        subject = "The difference of {} from {} in {}".format(*_SCENES[lead.labels.reference], name)
    else:
        subject = f"The bias of {name}"
    if len(lead.labels.sides) > 1 and {one.labels.surface for one in members} in _ONE_SURFACE:
        subject += f" over {lead.labels.surface}"
    if lead.kind == VERSION:
        return f"{subject} changes by {size} from {lead.earlier_version} to {side.version}."
    if lead.slope_ppm_per_year is None:
        return f"{subject} stepped by {size} in about {lead.onset.month}."
    return (
        f"{subject} has drifted by {sign * lead.slope_ppm_per_year:+.2f} ppm a year since about "
        f"{lead.onset.month}, {size} in all."
    )


def remarks(
    found: Attribution, members: Sequence[Finding], rows: Sequence[DriftSeries]
) -> Iterator[str]:
    """Set the series that show a change beside those that do not."""
    lead = found.lead
    if lead.kind == VERSION:
        yield (
            "The step comes with the new version, so it points to the processing or to a "
            "coefficient set, and not to the instrument."
        )
        return
    yield f"It began between {lead.onset.earliest} and {lead.onset.latest}."
    if (chance := kind_chance(members, lead.kind)) < _SURE:
        other = "drift" if lead.kind == "step" else "step"
        yield f"There is a chance of {1 - chance:.0%} that it is a {other}; more months will tell."
    shown = [member.labels for member in members]
    yield from _of_siblings(found, shown)
    quiet = [
        labels_of(row)
        for row in rows
        if (row.state, row.simulated) == (State.STABLE, lead.labels.simulated)
        and row.product == found.side.product
        and row.points["month"][0] < lead.onset.earliest
        and row.last_month >= lead.first_alarm
    ]
    if not found.rival:
        yield _of_versions(found.side.product, shown, quiet)
    references = {labels.reference for labels in shown}
    if references <= set(_NAMES):
        names = " and ".join(_NAMES[name] for name in sorted(references))
        yield f"It shows only against {names}, which may have changed instead."
    bands = {labels.band for labels in shown} - {ALL}
    has_sibling = any(labels.is_sibling for labels in shown)
    if len(bands) > 1:
        yield f"It shows in {len(bands)} latitude bands, so no single site explains it."
    elif bands and not has_sibling and {labels.band for labels in quiet} - bands - {ALL}:
        yield f"Only the band {min(bands)} shows it so far: check the references there."


def going_on(baseline: str, series: Sequence[GoingOn | None]) -> str | None:
    """Warn if a change goes on in the series that are tested from its baseline."""
    moving = [one for one in series if one]
    if not any(one.would_alarm for one in moving) and (
        len(moving) < max(_GOING_ON_SHARE * len(series), 1)
    ):
        return None
    rate = np.median([abs(one.slope_ppm_per_year) for one in moving])
    return (
        f"The change goes on past the baseline of {baseline}: {len(moving)} of {len(series)} "
        f"series have since moved further, by about {rate:.2f} ppm a year."
    )


def _of_siblings(found: Attribution, shown: Sequence[Labels]) -> Iterator[str]:
    side = found.side
    others = {one.product for labels in shown for one in labels.sides} - {side.product}
    if found.rival:
        yield (
            f"This comparison cannot tell whether {side} or {found.rival} moved. Aircraft, TCCON, "
            "a model or a third product could."
        )
    elif found.cleared:
        yield (
            f"It shows against {found.cleared}, and either could have moved. Their series against "
            f"other references point to {side}."
        )
    elif others:
        names = " and ".join(sorted(others))
        yield f"It shows against {names}, and {side.product} is in every series that shows it."
    internal = sorted({labels.reference for labels in shown if labels.is_internal})
    if len(internal) > 1:
        yield "Both ocean and medium gain moved against land at high gain, so suspect the latter."
    elif internal and all(labels.is_internal for labels in shown):
        yield "This comparison cannot tell whether {} or {} moved.".format(*_SCENES[internal[0]])
    elif internal:
        yield "Its soundings did not move alike: {} moved against {}.".format(*_SCENES[internal[0]])


def _of_versions(product: str, shown: Sequence[Labels], quiet: Sequence[Labels]) -> str:
    sides = {side for labels in shown for side in labels.sides}
    versions = sorted(side.version for side in sides if side.product == product)
    if len(versions) > 1:
        return f"Versions {', '.join(versions)} all show it, so it is not one version's processing."
    references = {labels.reference for labels in shown}
    if others := {one.version for one in quiet if one.reference in references} - set(versions):
        return (
            f"{', '.join(sorted(others))} covers the same months and does not show it, which "
            f"points to the processing of {versions[0]}."
        )
    return "It lies within one product version, so a change of version is not the cause."
