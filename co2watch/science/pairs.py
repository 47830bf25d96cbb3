"""The table of pairs: a row for each sounding, reference and layer that a rule brought together."""

from enum import IntFlag, StrEnum

import numpy as np
from numpy.typing import NDArray


class Rule(StrEnum):
    SAME_DAY_BOX = "same-day-box"
    FITTED_CURVE = "fitted-curve"
    RADIUS = "radius"
    LEVEL_FLIGHT = "level-flight"
    AVERAGED_BOX = "averaged-box"
    TEMPERATURE = "temperature"
    GROUND_COLUMN = "ground-column"


# Under these rules the mean of all the soundings of one reference is a single comparison.
AVERAGING_RULES = (Rule.LEVEL_FLIGHT, Rule.AVERAGED_BOX, Rule.TEMPERATURE)


class Flag(IntFlag):
    """What is to be said about a pair. The values are stored, so they never change."""

    # These keep a pair out of the statistics.
    UNCERTAIN_COLUMN = 1 << 0  # the aircraft's XCO2 is less certain than the limit
    TIMES_APART = 1 << 1  # the soundings' mean time is too far from the reference's
    OUTSIDE_FIT = 1 << 2  # the site has no fitted curve for this time
    IMPOSSIBLE = 1 << 3  # the two are further apart than MAX_DIFFERENCE_PPM
    # These only qualify it.
    SIMULATED = 1 << 8
    UNCORRECTED = 1 << 9  # no set has a number for it, so the corrected value is the raw one
    MOSTLY_PRIOR = 1 << 10
    NO_KERNEL = 1 << 11
    SCALE_UNKNOWN = 1 << 12
    CLIMATOLOGICAL_TROPOPAUSE = 1 << 13
    DERIVED_HEIGHT_OR_PRESSURE = 1 << 14
    NO_MODEL = 1 << 15
    NO_UPPER_VALUE = 1 << 16
    NO_CLOUD_DEPTH = 1 << 17
    NO_COMMON_PRIOR = 1 << 18
    ASSUMED_AIR = 1 << 19  # the layer's kernel leans on the air above the highest sample
    UNSCREENED = 1 << 20  # the granule lacks a quality flag


EXCLUDING = Flag.UNCERTAIN_COLUMN | Flag.TIMES_APART | Flag.OUTSIDE_FIT | Flag.IMPOSSIBLE
# Twice the greatest bias that a coefficient set may hold. Values that each pass as possible, such
# as a kernel with zeroed weights, can still combine into a difference that only damage explains.
MAX_DIFFERENCE_PPM = 100.0
# The boxes of two places this close can hold the same stretch of a satellite's track.
SAME_PLACE_KM = 1000.0

PAIR = np.dtype(
    [
        ("rule", "S16"),
        ("sounding", "<i4"),  # its position in its granule
        ("time", "<f8"),  # of the sounding, in POSIX seconds
        ("latitude", "<f4"),
        ("longitude", "<f4"),
        ("surface", "S7"),
        ("gain", "S7"),
        ("site", "S40"),  # UTF-8
        ("band", "S12"),  # such as 20S-20N
        # Pairs with the same key share a profile, or whatever else serves as their reference.
        ("reference", "<u8"),
        ("reference_time", "<f8"),
        ("layer", "<i2"),  # counted from 1 at the surface; 0 is the whole column
        ("pressure_hpa", "<f4"),  # NaN for a column
        ("raw_ppm", "<f8"),
        ("corrected_ppm", "<f8"),
        ("reference_ppm", "<f8"),  # as the satellite would see it
        ("unsmoothed_ppm", "<f8"),  # the reference without the kernel
        ("observation_error_ppm", "<f4"),  # NaN where the product gives none
        ("smoothing_error_ppm", "<f4"),
        ("flags", "<u4"),
        # The place that the rule measures from: a site, a profile, or the middle of an area.
        ("reference_latitude", "<f4"),
        ("reference_longitude", "<f4"),
        ("distance_km", "<f4"),
        ("hours_apart", "<f4"),  # never negative; NaN against a fitted curve
    ]
)
Pairs = NDArray[np.void]
