"""The demo's mission: which simulated files there are, and when."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import date, timedelta
from itertools import groupby
from pathlib import Path

from co2watch.retrieval.scene import Forward
from co2watch.simulate import aircraft, ground, l1b, swir, tes, tir

FIRST_DAY, LAST_DAY = date(2013, 1, 1), date(2016, 12, 31)
# The day on which each version took over in the real record (NIES, 2016).
VERSIONS = {
    date.min: "V02.21",
    date(2014, 6, 1): "V02.31",
    date(2015, 1, 1): "V02.40",
    date(2015, 8, 5): "V02.50",
    date(2015, 9, 16): "V02.60",
}

# Narita, Park Falls and Sydney, from Inoue et al. (2013).
SITES = {"NRT": (35.8, 140.4), "LEF": (45.9, -90.3), "SYD": (-33.9, 151.2)}
FLIGHT_INTERVAL_DAYS = 30
SPECTRA_DAYS = 6
# The injected biases. SWIR granules carry the published bias of their version, and TES granules the
# published drift and step besides this.
TIR_BIAS_PPM = -5.0
TES_BIAS_PPM = 1.0
# The thermal sounder begins to degrade, fast enough to show within the mission's four years.
DRIFT_ONSET, DRIFT_PPM_PER_YEAR = date(2015, 1, 1), -2.0


def version_on(day: date) -> str:
    return VERSIONS[max(start for start in VERSIONS if start <= day)]


def tir_bias_ppm(day: date) -> float:
    return TIR_BIAS_PPM + DRIFT_PPM_PER_YEAR * max((day - DRIFT_ONSET).days, 0) / 365.25


def write_swir(folder: Path, first: date = FIRST_DAY, last: date = LAST_DAY) -> Iterator[Path]:
    """Write a SWIR granule for every other day, oldest first."""
    folder.mkdir(parents=True, exist_ok=True)
    for day in _days(first, last, 2):
        yield swir.write_l2(folder, day, version=version_on(day), places=list(SITES.values()))


def write_mission(folder: Path, first: date = FIRST_DAY, last: date = LAST_DAY) -> Iterator[Path]:
    """Write the whole mission. A second run writes the same bytes.

    What the alarm needs comes first: the flights and the TIR granules. The tower goes before them,
    or each flight would be cut twice.
    """
    folder.mkdir(parents=True, exist_ok=True)
    places, flown = list(SITES.values()), flight_days(first, last)
    yield ground.write_tower(folder, first, last, SITES["LEF"])
    yield aircraft.write_flight(folder, flown[0] + timedelta(days=2), SITES["LEF"])
    for year, days in groupby(flown, lambda day: day.year):
        yield aircraft.write_flights(folder / f"flights_{year}.csv", days, places)
    for day in flown:
        yield tir.write_tir(folder, day, bias_ppm=tir_bias_ppm(day), places=places)
    for month in sorted({day.replace(day=1) for day in flown})[:12]:
        yield tes.write_tes(
            folder, month, bias_ppm=TES_BIAS_PPM, published_bias=True, places=places
        )
    yield from write_swir(folder, first, last)


def write_spectra(folder: Path, forward: Forward) -> Iterator[Path]:
    """Write L1B granules for the first flights, after the meteorology that gives their priors."""
    days = flight_days()[:SPECTRA_DAYS]
    yield l1b.write_meteorology(folder, days, step_degrees=2.5, step_hours=24)
    for day in days:
        yield l1b.write_gosat_l1b(folder, day, forward, places=list(SITES.values()))


def flight_days(first: date = FIRST_DAY, last: date = LAST_DAY) -> list[date]:
    """Begin in mid-month: a monthly mean of soundings is only compared with a flight near then."""
    return _days(first + timedelta(days=14), last, FLIGHT_INTERVAL_DAYS)


def _days(first: date, last: date, step: int) -> list[date]:
    return [first + timedelta(days=offset) for offset in range(0, (last - first).days + 1, step)]
