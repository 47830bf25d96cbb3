"""HITRAN's measured cross-sections (.xsc) of heavy molecules, such as the CFCs."""

from __future__ import annotations

import re
from collections.abc import Iterable
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from co2watch.errors import InputError
from co2watch.formats.base.text import decode_text
from co2watch.retrieval.spectroscopy import FixedCrossSection

_TYPICAL_K = 250.0
_VALUE_COLUMNS = 10
_HEADER_COLUMNS = ((0, 20, 30, 40, 47, 54, 60), (0, 10, 20, 30, 40, 50, 60))
_FORMULAS = {"cfc11": "ccl3f", "cfc12": "ccl2f2", "hcfc22": "chclf2"}


class Measurement(NamedTuple):
    gas: str
    temperature_k: float
    pressure_torr: float
    band: FixedCrossSection


def parse_measurement(data: bytes) -> Measurement:
    """Return the one band, at one temperature and pressure, that a file holds."""
    header, *rows = decode_text(data).split("\n")
    gas, low, high, count, kelvin, torr = _header(header)
    if not (gas and 0 < low < high < 1e6 and count > 1 and kelvin > 0):
        raise InputError("line 1 lacks a molecule, a range of wavenumbers or a temperature")
    values: list[float] = []
    for number, row in enumerate(rows, 2):
        starts = range(0, len(row.rstrip()), _VALUE_COLUMNS)
        try:
            values += [float(row[start : start + _VALUE_COLUMNS]) for start in starts]
        except ValueError:
            raise InputError(f"line {number} is not a row of cross-sections") from None
    if len(values) < count or any(values[count:]):  # the last row may be padded with zeros
        raise InputError(f"holds {len(values):,} values, but its header says {count:,}")
    cm2 = np.maximum(values[:count], 0.0)  # measurements have noise about zero
    if not cm2.max() < 1e-14:
        raise InputError("holds values that are not cross-sections in cm2 per molecule")
    return Measurement(gas, kelvin, torr, FixedCrossSection(np.linspace(low, high, count), cm2))


def _header(line: str) -> tuple[str, float, float, int, float, float]:
    """Return the gas, the range, the count, kelvin and torr, from HITRAN's columns or LBLRTM's."""
    for edges in _HEADER_COLUMNS:
        name, low, high, count, kelvin, torr = (line[a:b].strip() for a, b in pairwise(edges))
        gas = re.sub(r"[^a-z0-9]", "", name.lower())
        with suppress(ValueError):
            numbers = float(low), float(high), int(count), float(kelvin), float(torr or 0)
            return _FORMULAS.get(gas, gas), *numbers
    raise InputError("line 1 is not the header of a HITRAN cross-section")


def typical(measurements: Iterable[Measurement]) -> list[Measurement]:
    """Choose for each band the measurement nearest 250 K, and of those the highest pressure."""

    def place(one: Measurement) -> tuple[str, float, float]:
        return one.gas, one.band.wavenumber[0], one.band.wavenumber[-1]

    def preference(one: Measurement) -> tuple[object, ...]:
        distance_k = abs(one.temperature_k - _TYPICAL_K)
        return distance_k, -one.pressure_torr, place(one), one.band.cm2.sum()

    chosen: list[Measurement] = []
    for one in sorted(measurements, key=preference):
        gas, low, high = place(one)
        if not any(gas == g and low < end and start < high for g, start, end in map(place, chosen)):
            chosen.append(one)
    return sorted(chosen, key=place)
