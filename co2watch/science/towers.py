"""A tower's values at the time of a profile (Inoue et al., 2013, section 2.3)."""

import numpy as np

from co2watch.science.arrays import Array, Integers
from co2watch.science.times import HOUR_S, TIME_NOISE_S


def tower_values(
    time_s: float,
    tower_time_s: Array,
    tower_track: Integers,
    tower_altitude_m: Array,
    tower_ppm: Array,
    *,
    mean_within_s: float = 600.0,
    nearest_within_s: float = HOUR_S,
) -> list[tuple[float, float]]:
    """Return (altitude_m, ppm) for each inlet that has a value, from the lowest up.

    That is the mean within ten minutes, else the nearest value within an hour. Values that are
    equally near are averaged, so their order does not matter.
    """
    away_s = np.abs(tower_time_s - time_s)
    in_reach = away_s <= max(mean_within_s, nearest_within_s) + TIME_NOISE_S
    near = np.flatnonzero(in_reach & np.isfinite(tower_ppm))
    values = []
    for track in np.unique(tower_track[near]):
        inlet = near[tower_track[near] == track]
        used = inlet[away_s[inlet] <= max(mean_within_s, away_s[inlet].min()) + TIME_NOISE_S]
        values.append((float(tower_altitude_m[used].mean()), float(tower_ppm[used].mean())))
    return sorted(values)
