"""The median and the scaled median absolute deviation of many groups at once."""

import numpy as np

from co2watch.science.arrays import Array, Integers
from co2watch.science.grouping import Groups

MAD_TO_SD = 1.4826  # for Gaussian values, this makes it the standard deviation
# A value is counted in these steps and packed below its group's number, so one sort serves all.
_STEP_PPM = 2.0**-22
_BITS = 34
_MIDDLE = 1 << (_BITS - 1)  # 2048 ppm


def median_and_mad(values_ppm: Array, groups: Groups) -> tuple[Array, Array]:
    """Return NaN for an empty group. The values must be finite."""
    steps = np.rint(values_ppm / _STEP_PPM).clip(-_MIDDLE // 2, _MIDDLE // 2 - 1).astype(np.int64)
    count, offset = groups.count(), (groups.of_row << _BITS) + _MIDDLE
    median = _medians(offset + steps, count)
    deviation = _medians(offset + np.abs(steps - median[groups.of_row]), count)
    step_ppm = np.where(count > 0, _STEP_PPM, np.nan)
    return np.asarray(median * step_ppm), np.where(
        count > 1, MAD_TO_SD * deviation * step_ppm, np.nan
    )


def _medians(packed: Integers, count: Integers) -> Integers:
    packed.sort()
    filled, medians = count > 0, np.zeros(count.size, np.int64)
    first, size = (np.cumsum(count) - count)[filled], count[filled]
    low, high = (packed[first + at] % (1 << _BITS) for at in ((size - 1) // 2, size // 2))
    medians[filled] = (low + high) // 2 - _MIDDLE
    return medians
