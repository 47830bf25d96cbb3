"""What absorbs: spectral lines, continua and fixed cross-sections."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from co2watch.retrieval.scene import Window
from co2watch.science.arrays import Array, Integers

HITRAN_K = 296.0
UNKNOWN = -1  # a quantum label that the list does not give
LABELS = ("lower_level", "upper_level", "j_lower", "j_upper", "symmetry")
MAIN_GASES = ("co2", "h2o", "o3")
_LINE_SPACING_CM = 5.0  # a list may end this far inside a window and still count as covering it
_EVERYWHERE = ("co2", "h2o")  # these have lines all through the thermal infrared
_WIDEST_GAP_CM = 20.0


def _unlabelled() -> Integers:
    return np.empty(0, np.int64)


@dataclass(frozen=True, eq=False)
class LineList:
    """Lines in HITRAN's conventions: at 296 K and 1 atm, and weighted by natural abundance."""

    molecule: Integers
    isotopologue: Integers
    wavenumber: Array
    strength: Array  # cm-1 per (molecule cm-2)
    air_width: Array  # half width, cm-1 per atm
    self_width: Array
    lower_energy: Array  # cm-1
    width_exponent: Array
    shift: Array  # cm-1 per atm
    # CO2's quantum labels, for line mixing. A level is its digits v1 v2 l v3 r as one number.
    lower_level: Integers = field(default_factory=_unlabelled)
    upper_level: Integers = field(default_factory=_unlabelled)
    j_lower: Integers = field(default_factory=_unlabelled)
    j_upper: Integers = field(default_factory=_unlabelled)
    # 0 or 1: collisions couple only lines of one symmetry. It is J's parity, flipped for f levels.
    symmetry: Integers = field(default_factory=_unlabelled)

    def __post_init__(self) -> None:
        for name in LABELS:
            if len(getattr(self, name)) == 0:
                object.__setattr__(self, name, np.full(len(self), UNKNOWN))

    def __len__(self) -> int:
        return len(self.wavenumber)

    @property
    def species(self) -> Integers:
        """100 times the molecule's number, plus the isotopologue's."""
        return 100 * self.molecule + self.isotopologue

    def take(self, which: NDArray[Any]) -> LineList:
        return LineList(*(column[which] for column in columns(self)))

    @staticmethod
    def joined(parts: Sequence[LineList]) -> LineList:
        """Return all the lines by wavenumber, in an order that does not depend on the parts'."""
        lines = LineList(*map(np.concatenate, zip(*map(columns, parts), strict=True)))
        numbers, labels = columns(lines)[: -len(LABELS)], columns(lines)[-len(LABELS) :]
        return lines.take(np.lexsort((*labels, *numbers, lines.wavenumber)))


@dataclass(frozen=True, eq=False)
class WaterContinuum:
    """MT_CKD coefficients in cm2 per molecule per cm-1, before the radiation term."""

    wavenumber: Array
    self_coefficient: Array
    foreign_coefficient: Array
    self_exponent: Array
    reference_hpa: float = 1013.0
    reference_k: float = 296.0


@dataclass(frozen=True, eq=False)
class Co2Continuum:
    """Coefficients in cm2 per molecule per cm-1 at 1013 hPa and 296 K, as for water."""

    wavenumber: Array
    coefficient: Array


@dataclass(frozen=True, eq=False)
class FixedCrossSection:
    """One band of a heavy molecule, taken to be the same at every pressure and temperature."""

    wavenumber: Array
    cm2: Array


@dataclass(frozen=True, eq=False)
class Spectroscopy:
    """Absorbers by lower-case formula. `notes` says what is missing or was left out."""

    lines: Mapping[str, LineList]
    water_continuum: WaterContinuum | None = None
    co2_continuum: Co2Continuum | None = None
    fixed: Mapping[str, Sequence[FixedCrossSection]] = field(default_factory=dict)
    synthetic: bool = False
    notes: list[str] = field(default_factory=list)

    @cached_property
    def digest(self) -> str:
        """A hash of the numbers, whatever files they came in."""
        parts: list[tuple[str, Any]] = [
            *sorted(self.lines.items()),
            ("water continuum", self.water_continuum),
            ("co2 continuum", self.co2_continuum),
            *((gas, band) for gas in sorted(self.fixed) for band in self.fixed[gas]),
        ]
        digest = hashlib.sha256(b"synthetic" if self.synthetic else b"measured")
        for name, part in parts:
            for column in columns(part) if part is not None else ():
                digest.update(f"{name} {np.size(column)}".encode())
                digest.update(np.asarray(column, "<f8").tobytes())
        return digest.hexdigest()

    def gaps(self, windows: Sequence[Window]) -> list[str]:
        """Say which main gases and continua stop short of these windows."""
        low, high = min(start for start, _ in windows), max(end for _, end in windows)
        parts: dict[str, LineList | WaterContinuum | Co2Continuum | None] = {
            **{f"{gas.upper()} lines": self.lines.get(gas) for gas in MAIN_GASES},
            "water continuum": self.water_continuum,
            "CO2 continuum": self.co2_continuum,
        }
        spans = {
            name: (part.wavenumber.min(), part.wavenumber.max())
            for name, part in parts.items()
            if part is not None
        }
        short = [
            f"{name}: {first:.0f}-{last:.0f} cm-1 does not cover {low:g}-{high:g} cm-1"
            for name, (first, last) in spans.items()
            if first > low + _LINE_SPACING_CM or last < high - _LINE_SPACING_CM
        ]
        return short or [
            f"{gas.upper()} lines: part of {start:g}-{end:g} cm-1 has none"
            for gas in _EVERYWHERE
            for start, end in windows
            if gas in self.lines and _widest_gap(self.lines[gas], start, end) > _WIDEST_GAP_CM
        ]


def _widest_gap(lines: LineList, start: float, end: float) -> float:
    return float(
        np.diff(np.sort(np.clip(np.append(lines.wavenumber, [start, end]), start, end))).max()
    )


def columns(part: Any) -> list[Any]:
    """Return the fields of a line list, continuum or cross-section, in order."""
    return [getattr(part, column.name) for column in fields(part)]
