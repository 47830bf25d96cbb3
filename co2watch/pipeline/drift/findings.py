"""Test the series of one product, and say what changed in them."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from co2watch.pipeline.drift.series import MODEL, NOAA, Labels, Series
from co2watch.pipeline.granules import version_order
from co2watch.science.drift.verdict import Verdict, judge
from co2watch.science.drift.versions import VersionStep, version_step
from co2watch.settings.drift import DriftSettings

VERSION = "version"
# Changes of one product are taken for one cause if their onsets may lie this close together.
ONE_CAUSE_MONTHS = 6


class Onset(NamedTuple):
    """When a change began: the earliest, likeliest and latest month."""

    earliest: str
    month: str
    latest: str

    def is_near(self, other: Onset) -> bool:
        first_end = np.datetime64(min(self.latest, other.latest))
        return str(first_end + ONE_CAUSE_MONTHS) >= max(self.earliest, other.earliest)


class Accepted(NamedTuple):
    """A change that an operator has answered with a new baseline."""

    simulated: bool
    onset: Onset
    baseline: str


@dataclass(frozen=True)
class Tested:
    series: Series
    baseline: str | None
    verdict: Verdict  # of the months from the baseline on

    @property
    def onset(self) -> Onset | None:
        if change := self.verdict.change:
            return Onset(*map(str, (change.onset_earliest, change.onset, change.onset_latest)))
        return None


@dataclass(frozen=True)
class Finding:
    """One series' evidence of a change."""

    labels: Labels
    kind: str  # "step", "drift" or VERSION
    onset: Onset
    first_alarm: str
    size_ppm: float
    size_error_ppm: float
    score: float
    slope_ppm_per_year: float = np.nan
    kind_chance: float = 1.0  # that a step is not a drift, or a drift not a step
    earlier_version: str = ""

    def evidence(self, threshold: float) -> dict[str, Any]:
        return {
            "key": self.labels.key,
            **{name: getattr(self.labels, name) for name in Labels._fields[1:-1]},
            "first_alarm": self.first_alarm,
            "onset": self.onset.month,
            "size_ppm": self.size_ppm,
            "size_error_ppm": self.size_error_ppm,
            "score": self.score,
            "threshold": threshold,
        }


@dataclass(frozen=True)
class Tester:
    settings: DriftSettings
    threshold: float
    baselines: Mapping[str, str]
    accepted: Sequence[Accepted]

    def test(self, series: Series) -> Tested:
        """Test a series. One that shows an accepted change late takes that change's baseline."""
        tested = self._test_from(series, self.baselines.get(series.labels.key))
        for simulated, onset, baseline in sorted(self.accepted, key=lambda one: one.baseline):
            is_news = simulated == series.labels.simulated and baseline > (tested.baseline or "")
            if is_news and tested.onset and tested.onset.is_near(onset):
                tested = self._test_from(series, baseline)
        return tested

    def findings(self, tested: Sequence[Tested]) -> list[Finding]:
        """Return the changes within each version, and from each version to the next."""
        found = [finding for one in tested if (finding := _within(one))]
        return [*found, *self._between([one.series for one in tested])]

    def _test_from(self, series: Series, baseline: str | None) -> Tested:
        start = np.searchsorted(series.months, np.datetime64(baseline)) if baseline else 0
        verdict = judge(
            series.months[start:],
            series.bias_ppm[start:],
            self.threshold,
            noise_floor_ppm=self._floor_ppm(series.labels),
            weights=series.n[start:].astype(np.float64),
        )
        return Tested(series, baseline, verdict)

    def _between(self, every: Sequence[Series]) -> Iterator[Finding]:
        lineages = defaultdict(list)
        for series in sorted(every, key=lambda series: version_order(series.labels.version)):
            # V02.31 follows V02.21, but our own retrieval follows no version of the provider's.
            lineage = re.split(r"\d", series.labels.version.lower())[0]
            lineages[series.labels._replace(version=lineage)].append(series)
        for old, new in (pair for lineage in lineages.values() for pair in pairwise(lineage)):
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
                    earlier_version=old.labels.version,
                )

    def _version_step(self, old: Series, new: Series, n_months: int) -> VersionStep | None:
        """Return the step, if the first months of the new version prove one."""
        both = (old.months, old.bias_ppm, new.months[:n_months], new.bias_ppm[:n_months])
        step = version_step(*both, noise_floor_ppm=self._floor_ppm(new.labels))
        return step if step and step.score >= self.threshold else None

    def _floor_ppm(self, labels: Labels) -> float:
        indirect = labels.reference in (MODEL, NOAA)
        return self.settings.indirect_noise_floor_ppm if indirect else self.settings.noise_floor_ppm


def kind_chance(members: Sequence[Finding], kind: str) -> float:
    """Return how far the series of one cause agree on its kind. The stronger count for more."""
    chances = [one.kind_chance if one.kind == kind else 1 - one.kind_chance for one in members]
    return float(np.average(chances, weights=[one.score for one in members]))


def _within(tested: Tested) -> Finding | None:
    verdict, change = tested.verdict, tested.verdict.change
    if not (change and tested.onset):
        return None
    return Finding(
        tested.series.labels,
        str(change.kind),
        tested.onset,
        str(verdict.first_alarm),
        float(change.size_ppm),
        float(change.size_error_ppm),
        float(verdict.score.max()),
        float(change.slope_ppm_per_year),
        float(change.kind_chance),
    )
