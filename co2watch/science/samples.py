"""In-situ samples as parallel arrays."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np

from co2watch.science.arrays import Array, Integers, Mask
from co2watch.science.times import TIME_NOISE_S

_SAME_HEIGHT_M = 0.5


@dataclass(frozen=True, eq=False)
class Samples:
    """Arrays of equal length. Only the temperature may be NaN."""

    time_s: Array
    latitude: Array
    longitude: Array
    altitude_m: Array  # above sea level
    pressure_hpa: Array
    co2_ppm: Array
    temperature_k: Array
    profile_number: Integers  # the file's own; -1 where it gives none
    n_repeats: Integers  # how many measurements each value is the mean of

    def __post_init__(self) -> None:
        if len({len(getattr(self, field.name)) for field in fields(self)}) > 1:
            raise ValueError("the arrays of samples differ in length")

    def __len__(self) -> int:
        return len(self.time_s)

    def take(self, indices: Integers | Mask | slice) -> Samples:
        """Return the chosen samples."""
        return Samples(*(getattr(self, field.name)[indices] for field in fields(self)))


def average_repeats(samples: Samples) -> Samples:
    """Return the samples in order of time, with those of one time and height averaged and counted.

    Flask pairs are such repeats. The time and place of a group are those of its first member.
    """
    timed = samples.take(np.argsort(samples.time_s, kind="stable"))
    new_time = np.diff(timed.time_s, prepend=-np.inf) > TIME_NOISE_S
    if new_time.all():
        return timed
    ordered = timed.take(np.lexsort((timed.altitude_m, np.cumsum(new_time))))
    new_height = np.diff(ordered.altitude_m, prepend=-np.inf) > _SAME_HEIGHT_M
    starts = np.flatnonzero(new_time | new_height)

    def mean(values: Array) -> Array:
        counts = np.where(np.isnan(values), 0, ordered.n_repeats)
        total = np.add.reduceat(np.nan_to_num(values) * counts, starts)
        count = np.add.reduceat(counts, starts)
        return np.asarray(total / np.where(count > 0, count, np.nan))

    return replace(
        ordered.take(starts),
        # Sorting by height can shuffle times that differ by their noise alone.
        time_s=timed.time_s[starts],
        pressure_hpa=mean(ordered.pressure_hpa),
        co2_ppm=mean(ordered.co2_ppm),
        temperature_k=mean(ordered.temperature_k),
        profile_number=np.maximum.reduceat(ordered.profile_number, starts),
        n_repeats=np.add.reduceat(ordered.n_repeats, starts),
    )
