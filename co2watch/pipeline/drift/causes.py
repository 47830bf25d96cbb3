"""Sort the findings by cause, and tell which product moved where the series allow that."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from co2watch.pipeline.drift.findings import (
    VERSION,
    Finding,
    Onset,
    keys_of,
    kind_chance,
    labels_of,
    suspects_of,
)
from co2watch.pipeline.drift.series import NOAA, Labels, Side
from co2watch.pipeline.drift.testing import monthly_of
from co2watch.science.drift.aftermath import shift_since
from co2watch.science.drift.verdict import State
from co2watch.science.statistics import ALL
from co2watch.settings.drift import DriftSettings
from co2watch.store.models import Alarm, DriftSeries

_DECISIVE_ODDS = 100

# Whether it is simulated, and the new version if that is the cause.
Nature = tuple[bool, Side | None]


@dataclass
class Cause:
    """An alarm, new or open, and the findings that it takes."""

    alarm: Alarm | None
    nature: Nature
    onset: Onset
    suspects: frozenset[str]  # the products that all its findings have in common
    former_keys: frozenset[str] = frozenset()
    members: list[Finding] = field(default_factory=list)

    @classmethod
    def of(cls, alarm: Alarm) -> Cause:
        return cls(alarm, nature_of(alarm), Onset.of(alarm), suspects_of(alarm), keys_of(alarm))

    def had(self, finding: Finding) -> bool:
        shares = not self.members or self.suspects & _products(finding)
        return (
            self.nature == nature(finding)
            and finding.labels.key in self.former_keys
            and bool(shares)
        )

    def explains(self, finding: Finding) -> bool:
        if self.nature != nature(finding) or not self.suspects & _products(finding):
            return False
        return finding.kind == VERSION or self.onset.is_near(finding.onset)

    def take(self, finding: Finding) -> None:
        self.suspects = _products(finding) & (self.suspects if self.members else _products(finding))
        self.members.append(finding)


class Attribution(NamedTuple):
    lead: Finding  # whose figures the alarm takes
    side: Side  # the product that moved, or the first of the two that may have
    rival: Side | None = None  # the other of those two
    cleared: Side | None = None  # the other, if series that do not alarm rule it out

    @property
    def suspects(self) -> list[str]:
        return [side.product for side in (self.side, self.rival) if side]


def nature(finding: Finding) -> Nature:
    return finding.labels.simulated, finding.suspects[0] if finding.kind == VERSION else None


def nature_of(alarm: Alarm) -> Nature:
    return alarm.simulated, Side(alarm.product, alarm.version) if alarm.kind == VERSION else None


def causes(alarms: Sequence[Alarm], findings: Sequence[Finding]) -> list[Cause]:
    """Leave each series with its alarm, and put a new one with an alarm that explains it."""
    found = [Cause.of(alarm) for alarm in alarms]
    # Series that name one product come first, so that those which name two can join them.
    for finding in sorted(findings, key=lambda one: (len(one.suspects), -one.score, one.labels)):
        homes = [cause for cause in found if cause.had(finding)]
        homes.sort(key=lambda cause: not cause.explains(finding))
        homes += [cause for cause in found if cause.explains(finding)]
        if not homes:
            homes = [Cause(None, nature(finding), finding.onset, _products(finding))]
            found += homes
        homes[0].take(finding)
    return found


def attribute(cause: Cause, rows: Sequence[DriftSeries], settings: DriftSettings) -> Attribution:
    """Lead with the strongest series of the likelier kind, and one that measures a bias if any."""
    members = cause.members
    lead = min(
        members,
        key=lambda one: (
            one.labels.is_internal,
            len(one.suspects),
            -kind_chance(members, one.kind),
            -one.score,
        ),
    )
    side, *others = (side for side in lead.suspects if side.product in cause.suspects)
    if not others:
        return Attribution(lead, side)
    first, second = (_log_odds(lead, one, rows, settings) for one in (side, others[0]))
    if abs(first - second) < math.log(_DECISIVE_ODDS):
        return Attribution(lead, side, rival=others[0])
    moved, cleared = (side, others[0]) if first > second else (others[0], side)
    return Attribution(lead, moved, cleared=cleared)


def _products(finding: Finding) -> frozenset[str]:
    return frozenset(side.product for side in finding.suspects)


def _is_alike(labels: Labels, other: Labels) -> bool:
    """A series over land cannot speak for one over ocean. NOAA's is of the mean, so of land."""
    surfaces = {"land" if one.reference == NOAA else one.surface for one in (labels, other)}
    return labels.simulated == other.simulated and len(surfaces - {ALL}) < 2


def _log_odds(
    lead: Finding, side: Side, rows: Sequence[DriftSeries], settings: DriftSettings
) -> float:
    """Weigh that a side moved against that it did not, by its best series without the other."""
    last = next(row.last_month for row in rows if row.key == lead.labels.key)
    period = np.datetime64(lead.onset.month), np.datetime64(last)
    shifts = []
    for row in rows:
        labels = labels_of(row)
        is_witness = set(labels.sides) & set(lead.suspects) == {side} and not labels.is_internal
        if is_witness and row.state != State.ALARM and _is_alike(labels, lead.labels):
            monthly = monthly_of(row, settings)
            if shift := shift_since(monthly, *period, gradual=lead.kind == "drift"):
                shifts.append((shift[1], shift[0] if labels.sides[0] == side else -shift[0]))
    if not shifts:
        return 0.0
    error_ppm, shift_ppm = min(shifts)
    expected_ppm = lead.sign_for(side.product) * lead.size_ppm
    variance_ppm2 = error_ppm**2 + lead.size_error_ppm**2
    return (shift_ppm**2 - (shift_ppm - expected_ppm) ** 2) / (2 * variance_ppm2)
