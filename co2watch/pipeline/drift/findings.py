"""What the test found in a series, in the form that is stored with it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from co2watch.pipeline.drift.series import Labels, Side
from co2watch.store.models import Alarm, DriftSeries

VERSION = "version"
# Changes of one product are taken for one cause if their onsets may lie this close together.
ONE_CAUSE_MONTHS = 6


class Onset(NamedTuple):
    """When a change began: the earliest, likeliest and latest month."""

    earliest: str
    month: str
    latest: str

    @classmethod
    def of(cls, alarm: Alarm) -> Onset:
        return cls(alarm.evidence["onset_earliest"], alarm.onset, alarm.evidence["onset_latest"])

    def is_near(self, other: Onset) -> bool:
        first_end = np.datetime64(min(self.latest, other.latest))
        return str(first_end + ONE_CAUSE_MONTHS) >= max(self.earliest, other.earliest)


@dataclass(frozen=True)
class Finding:
    """One series' evidence of a change."""

    labels: Labels
    kind: str  # "step", "drift" or VERSION
    onset: Onset
    first_alarm: str
    size_ppm: float  # of the series, which falls if the product that it subtracts rises
    size_error_ppm: float
    score: float
    slope_ppm_per_year: float | None = None
    kind_chance: float = 1.0  # that a step is not a drift, or a drift not a step
    earlier_version: str = ""
    new_side: int = 0  # which of the series' sides has the new version

    @classmethod
    def all_of(cls, row: DriftSeries) -> list[Finding]:
        return [
            cls(**{**found, "labels": labels_of(row), "onset": Onset(*found["onset"])})
            for found in row.details["findings"]
        ]

    def as_stored(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "labels"}

    @property
    def suspects(self) -> tuple[Side, ...]:
        """What may have moved. A series against another product cannot tell which did."""
        sides = self.labels.sides
        return (sides[self.new_side],) if self.kind == VERSION else sides

    def sign_for(self, product: str) -> int:
        """Return what turns the series' change into that of one of its products."""
        return 1 if product == self.labels.product else -1

    def evidence(self, threshold: float) -> dict[str, Any]:
        return {
            "key": self.labels.key,
            **{name: getattr(self.labels, name) for name in Labels._fields[:-1]},
            "first_alarm": self.first_alarm,
            "onset": self.onset.month,
            "size_ppm": self.size_ppm,
            "size_error_ppm": self.size_error_ppm,
            "score": self.score,
            "threshold": threshold,
        }


def labels_of(row: DriftSeries) -> Labels:
    return Labels(*(getattr(row, name) for name in Labels._fields))


def keys_of(alarm: Alarm) -> frozenset[str]:
    return frozenset(member["key"] for member in alarm.evidence["series"])


def suspects_of(alarm: Alarm) -> frozenset[str]:
    """Name the products that may have moved. Alarms of the first release name only their own."""
    return frozenset(alarm.evidence.get("suspects", [alarm.product]))


def kind_chance(members: Sequence[Finding], kind: str) -> float:
    """Return how far the series of one cause agree on its kind. The stronger count for more."""
    chances = [one.kind_chance if one.kind == kind else 1 - one.kind_chance for one in members]
    return float(np.average(chances, weights=[one.score for one in members]))
