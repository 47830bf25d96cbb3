"""Put an alarm into words: what changed, and where the evidence points."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from co2watch.pipeline.drift.findings import VERSION, Finding, Tested, kind_chance
from co2watch.pipeline.drift.series import MODEL, NOAA
from co2watch.science.drift.verdict import State
from co2watch.science.statistics import ALL

UNTESTABLE = (
    "Its series are gone or too short to judge now, as after a change of model, so these are the "
    "figures of their last test."
)
_SURE = 0.9
_NAMES = {MODEL: "the model", NOAA: "NOAA's global series"}


def summary(lead: Finding) -> str:
    labels, size = lead.labels, f"{lead.size_ppm:+.2f} ppm"
    product = f"{'simulated ' * labels.simulated}{labels.product}"
    if lead.kind == VERSION:
        versions = f"from {lead.earlier_version} to {labels.version}"
        return f"The bias of {product} changes by {size} {versions}."
    subject = f"The bias of {product} {labels.version}".rstrip()
    if lead.kind == "step":
        return f"{subject} stepped by {size} in about {lead.onset.month}."
    return (
        f"{subject} has drifted by {lead.slope_ppm_per_year:+.2f} ppm a year since about "
        f"{lead.onset.month}, {size} in all."
    )


def remarks(members: Sequence[Finding], tested: Sequence[Tested]) -> Iterator[str]:
    """Set the series that show a change, the strongest first, beside those that do not."""
    lead = members[0]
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
    quiet = [
        one.series.labels
        for one in tested
        if one.verdict.state == State.STABLE
        and one.series.labels.simulated == lead.labels.simulated
        and str(one.series.months[0]) < lead.onset.earliest
        and str(one.series.months[-1]) >= lead.first_alarm
    ]
    shown = [member.labels for member in members]

    versions = sorted({labels.version for labels in shown})
    others = sorted({labels.version for labels in quiet} - set(versions))
    if len(versions) > 1:
        yield f"Versions {', '.join(versions)} all show it, so it is not one version's processing."
    elif others:
        yield (
            f"{', '.join(others)} covers the same months and does not show it, which points to "
            f"the processing of {versions[0]}."
        )
    else:
        yield "It lies within one product version, so a change of version is not the cause."

    references = {labels.reference for labels in shown}
    if references <= set(_NAMES):
        names = " and ".join(_NAMES[name] for name in sorted(references))
        yield f"It shows only against {names}, which may have changed instead."
    bands = {labels.band for labels in shown} - {ALL}
    if len(bands) > 1:
        yield f"It shows in {len(bands)} latitude bands, so no single site explains it."
    elif bands and {labels.band for labels in quiet} - bands - {ALL}:
        yield f"Only the band {min(bands)} shows it so far: check the references there."
