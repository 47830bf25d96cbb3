"""What stands in for measurements: the usual tropopause, and the troposphere's CO2 record."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from co2watch.science.arrays import Array
from co2watch.science.times import YEAR_S

RECORDS = ("noaa", "inoue")

# Inoue et al. (2013), section 3.1.2. The level is an annual mean, so it belongs to mid-year.
_INOUE_YEAR, _INOUE_PPM, _INOUE_PPM_PER_YEAR = 2006.5, 381.2, 1.9
# Long enough that one El Nino does not set the growth with which the record is continued.
_END_GROWTH_YEARS = 5.0


@dataclass(frozen=True, eq=False)
class Climate:
    """Two tables. Latitudes and years ascend."""

    latitude: Array
    # (latitude, term): ln(hPa) as a constant, then the cosine and sine of 1, 2, ... cycles a year.
    tropopause_terms: Array
    year: Array
    deseasonalised_ppm: Array

    def tropopause_hpa(self, time_s: ArrayLike, latitude: ArrayLike) -> Array:
        """Return the zonal mean pressure of the tropopause at that time of year."""
        north = np.asarray(latitude, np.float64)
        angle = 2 * np.pi * _year(time_s)
        constant, *waves = (np.interp(north, self.latitude, t) for t in self.tropopause_terms.T)
        log_hpa = constant
        for cycles, (cosine, sine) in enumerate(zip(waves[::2], waves[1::2], strict=True), 1):
            log_hpa = log_hpa + cosine * np.cos(cycles * angle) + sine * np.sin(cycles * angle)
        return np.asarray(np.exp(log_hpa))

    def troposphere_ppm(self, time_s: ArrayLike, record: str = "noaa") -> Array:
        """Return global CO2 without its seasons, continued linearly past the record's ends."""
        year = _year(time_s)
        if record == "inoue":
            return np.asarray(_INOUE_PPM + _INOUE_PPM_PER_YEAR * (year - _INOUE_YEAR))
        if record != "noaa":
            raise ValueError(f"the record {record!r} is not one of {', '.join(RECORDS)}")
        first, last = self.year[0], self.year[-1]
        marks = [first, first + _END_GROWTH_YEARS, last - _END_GROWTH_YEARS, last]
        early, _, late = np.diff(np.interp(marks, self.year, self.deseasonalised_ppm))
        beyond_ppm = early * np.minimum(year - first, 0) + late * np.maximum(year - last, 0)
        within_ppm = np.interp(year, self.year, self.deseasonalised_ppm)
        return np.asarray(within_ppm + beyond_ppm / _END_GROWTH_YEARS)


def _year(time_s: ArrayLike) -> Array:
    return 1970 + np.asarray(time_s, np.float64) / YEAR_S
