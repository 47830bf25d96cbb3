"""Test series, and make their rows. A series whose inputs are the same keeps its row."""

from __future__ import annotations

import hashlib
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sqlalchemy import select
from sqlalchemy.orm import Session

from co2watch.pipeline.drift.findings import (
    VERSION,
    Finding,
    Onset,
    keys_of,
    labels_of,
    suspects_of,
)
from co2watch.pipeline.drift.series import MODEL, NOAA, Labels, Series, Side
from co2watch.pipeline.granules import version_order
from co2watch.science.drift.aftermath import GoingOn, Monthly, judge_after
from co2watch.science.drift.scan import OF_REFERENCES, OF_SIBLINGS
from co2watch.science.drift.verdict import MIN_MONTHS, Verdict
from co2watch.science.drift.versions import VersionStep, version_step
from co2watch.settings.drift import DriftSettings
from co2watch.store.models import Alarm, AlarmState, DriftSeries

# Raise it when the test's results change. It is the drift publication's version too.
TEST_VERSION = 3
FIGURES = ("bias_ppm", "standard_error_ppm", "adjusted_bias_ppm", "adjusted_standard_error_ppm")


class Accepted(NamedTuple):
    """A change that an operator has answered with a new baseline."""

    baseline: str
    alarm_id: int
    simulated: bool
    onset: Onset
    keys: frozenset[str]  # of the series that showed it
    suspects: frozenset[str]

    @classmethod
    def of(cls, alarm: Alarm) -> Accepted:
        facts = alarm.simulated, Onset.of(alarm), keys_of(alarm), suspects_of(alarm)
        return cls(alarm.evidence["baseline"], alarm.id, *facts)

    def may_show_in(self, labels: Labels) -> bool:
        products = {side.product for side in labels.sides}
        return self.simulated == labels.simulated and bool(self.suspects & products)


def accepted(db: Session) -> list[Accepted]:
    """Return the accepted changes, the earliest baseline first."""
    answered = select(Alarm).where(Alarm.state == AlarmState.REBASELINED, Alarm.kind != VERSION)
    return sorted(map(Accepted.of, db.scalars(answered)))


def baseline_of(key: str, changes: Sequence[Accepted]) -> Accepted | None:
    return next((one for one in reversed(changes) if key in one.keys), None)


@dataclass(frozen=True)
class Tester:
    settings: DriftSettings
    threshold: float
    accepted: Sequence[Accepted] = ()

    def rows(self, every: Sequence[Series], old: Mapping[str, DriftSeries]) -> list[DriftSeries]:
        """Return a row for each of one product's series: the `old` one if it still holds."""
        earlier = _earlier_versions(every)
        rows = []
        for series in every:
            inputs, row = self._inputs(series, earlier[series.labels]), old.get(series.labels.key)
            if row is None or row.inputs != inputs:
                row = self._row(series, earlier[series.labels])
                row.inputs = inputs
            rows.append(row)
        return rows

    def _inputs(self, series: Series, earlier: Mapping[int, Series]) -> str:
        changes = [
            (*one[:4], series.labels.key in one.keys)
            for one in self.accepted
            if series.labels.key in one.keys or one.may_show_in(series.labels)
        ]
        floor = floor_ppm(self.settings, series.labels)
        digest = hashlib.sha256(repr((TEST_VERSION, self.threshold, floor, changes)).encode())
        for one in (series, *earlier.values()):
            digest.update(one.labels.key.encode())
            for name in ("months", "n", *FIGURES):
                digest.update(getattr(one, name).tobytes())
        return digest.hexdigest()

    def _test(self, series: Series) -> tuple[Accepted | None, Verdict, GoingOn | None]:
        """A series that shows an accepted change late takes that change's baseline."""
        columns = series.months, series.adjusted_bias_ppm, series.n
        monthly = _monthly(series.labels, self.settings, *columns)
        since = baseline_of(series.labels.key, self.accepted)
        verdict, going_on = judged(monthly, since, self.threshold)
        for change in self.accepted:
            is_news = change.baseline > (since.baseline if since else "")
            onset = _onset(verdict) if is_news and change.may_show_in(series.labels) else None
            if onset and onset.is_near(change.onset):
                since, (verdict, going_on) = change, judged(monthly, change, self.threshold)
        return since, verdict, going_on

    def _row(self, series: Series, earlier: Mapping[int, Series]) -> DriftSeries:
        since, verdict, going_on = self._test(series)
        found = [*_within(series.labels, verdict), *self._between(earlier, series)]
        before = [None] * (series.months.size - verdict.score.size)  # months before the baseline
        points: dict[str, list[Any]] = {
            "month": series.months.astype(str).tolist(),
            **{name: _listed(getattr(series, name)) for name in FIGURES},
            "n": series.n.tolist(),
            "fitted_ppm": [*before, *_listed(verdict.fitted_ppm)],
            "score": [*before, *_listed(verdict.score)],
        }
        return DriftSeries(
            key=series.labels.key,
            **series.labels._asdict(),
            state=verdict.state,
            n_months=int(verdict.n_months),
            baseline_from=since and since.baseline,
            last_month=points["month"][-1],
            **{name: points[name][-1] for name in FIGURES},
            slope_ppm_per_year=finite(verdict.slope_ppm_per_year),
            slope_low=finite(verdict.slope_low),
            slope_high=finite(verdict.slope_high),
            score=finite(verdict.score.max()) if verdict.n_months >= MIN_MONTHS else None,
            threshold=self.threshold,
            points=points,
            details={
                **_details(verdict),
                "findings": [finding.as_stored() for finding in found],
                "baseline_alarm_id": since and since.alarm_id,
                "going_on": going_on and going_on._asdict(),
            },
        )

    def _between(self, earlier: Mapping[int, Series], new: Series) -> Iterator[Finding]:
        for side, old in earlier.items():
            if step := self._version_step(old, new, new.months.size):
                shown = (m for n, m in enumerate(new.months, 1) if self._version_step(old, new, n))
                first = str(new.months[0])
                yield Finding(
                    new.labels,
                    VERSION,
                    Onset(first, first, first),
                    str(next(shown)),
                    float(step.size_ppm),
                    float(step.error_ppm),
                    float(step.score),
                    earlier_version=old.labels.sides[side].version,
                    new_side=side,
                )

    def _version_step(self, old: Series, new: Series, n_months: int) -> VersionStep | None:
        """Return the step, if the first months of the new version prove one."""
        first = new.months[:n_months], new.adjusted_bias_ppm[:n_months]
        floor = floor_ppm(self.settings, new.labels)
        step = version_step(old.months, old.adjusted_bias_ppm, *first, noise_floor_ppm=floor)
        return step if step and step.score >= self.threshold else None


def judged(
    monthly: Monthly, since: Accepted | None, threshold: float
) -> tuple[Verdict, GoingOn | None]:
    if since is None:
        return monthly.judged(threshold), None
    onset, baseline = np.datetime64(since.onset.earliest), np.datetime64(since.baseline)
    return judge_after(monthly, onset, baseline, threshold)


def monthly_of(row: DriftSeries, settings: DriftSettings) -> Monthly:
    """Return what was tested of a stored series."""
    points = row.points
    bias_ppm = points.get("adjusted_bias_ppm", points["bias_ppm"])
    return _monthly(labels_of(row), settings, points["month"], bias_ppm, points["n"])


def _monthly(
    labels: Labels, settings: DriftSettings, months: ArrayLike, bias_ppm: ArrayLike, n: ArrayLike
) -> Monthly:
    return Monthly(
        np.asarray(months, "datetime64[M]"),
        np.asarray(bias_ppm, np.float64),
        np.asarray(n, np.float64),
        floor_ppm(settings, labels),
        OF_SIBLINGS if labels.is_sibling else OF_REFERENCES,
    )


def floor_ppm(settings: DriftSettings, labels: Labels) -> float:
    if labels.is_sibling:
        return settings.sibling_noise_floor_ppm
    is_indirect = labels.reference in (MODEL, NOAA)
    return settings.indirect_noise_floor_ppm if is_indirect else settings.noise_floor_ppm


def finite(value: Any) -> float | None:
    """JSON and SQL have no NaN."""
    return float(value) if math.isfinite(value) else None


def _listed(values: Any) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.tolist()]


def _earlier_versions(every: Sequence[Series]) -> dict[Labels, dict[int, Series]]:
    """Return, for each side of each series, the series of that side's version before."""
    lineages: dict[tuple[Any, ...], list[Series]] = defaultdict(list)
    for series in every:
        sides = series.labels.sides
        for index, side in enumerate(sides):
            # V02.31 follows V02.21, but our own retrieval follows no version of the provider's.
            lineage = Side(side.product, re.split(r"\d", side.version.lower())[0])
            reference = sides[1 - index] if len(sides) > 1 else series.labels.reference
            lineages[index, lineage, reference, *series.labels[3:]].append(series)
    earlier: dict[Labels, dict[int, Series]] = defaultdict(dict)
    for (index, *_), members in sorted(lineages.items(), key=lambda item: item[0][0]):
        versions = {version_order(one.labels.sides[index].version): one for one in members}
        for old, new in pairwise(versions[order] for order in sorted(versions)):
            earlier[new.labels][index] = old
    return earlier


def _onset(verdict: Verdict) -> Onset | None:
    if change := verdict.change:
        return Onset(*map(str, (change.onset_earliest, change.onset, change.onset_latest)))
    return None


def _within(labels: Labels, verdict: Verdict) -> Iterator[Finding]:
    if (change := verdict.change) and (onset := _onset(verdict)):
        yield Finding(
            labels,
            str(change.kind),
            onset,
            str(verdict.first_alarm),
            float(change.size_ppm),
            float(change.size_error_ppm),
            float(verdict.score.max()),
            finite(change.slope_ppm_per_year),
            float(change.kind_chance),
        )


def _details(verdict: Verdict) -> dict[str, Any]:
    change, onset = verdict.change, _onset(verdict)
    return {
        "first_alarm": change and str(verdict.first_alarm),
        "kind": change and str(change.kind),
        "onset": onset and onset.month,
        "onset_earliest": onset and onset.earliest,
        "onset_latest": onset and onset.latest,
        "size_ppm": change and finite(change.size_ppm),
        "size_error_ppm": change and finite(change.size_error_ppm),
        "drift_ppm_per_year": change and finite(change.slope_ppm_per_year),
        "baseline_ppm": finite(verdict.baseline_ppm),
        "noise_ppm": finite(verdict.noise_ppm),
        "autocorrelation": finite(verdict.autocorrelation),
        "seasonal_amplitude_ppm": finite(verdict.seasonal_amplitude_ppm),
    }
