"""What an interferometer adds to a spectrum that the forward model leaves out.

A true sinc rings from lines a hundred cm-1 away, which the model's line shape does not reach. What
is left out lies wholly at path differences next to the greatest: it is a wave of that frequency,
whose height changes slowly along the spectrum. A few unknowns describe it, and are retrieved with
the atmosphere. That amounts to apodising only the interferogram's end, with the noise treated
exactly, and it needs no channel outside the windows.
"""

from __future__ import annotations

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from co2watch.retrieval import planck
from co2watch.retrieval.line_shape import REACH_CM1, apodisation_at, fading
from co2watch.retrieval.scene import Instrument
from co2watch.science.arrays import Array

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_RINGING_K = 0.5  # rms, unapodised: what a line-by-line spectrum shows at its worst, near 730 cm-1
_FAINTEST_K = 0.2  # a pattern whose root sum of squares is less is lost in any instrument's noise
_BAND_CM = 0.1  # the faded line shape is right at path differences this far from the greatest
_SCENE_K = 250.0
_CORRELATED_SAMPLES = 6


@lru_cache(maxsize=8)
def ringing(instrument: Instrument) -> Array:
    """Return (pattern, channel): radiances whose sum, with unit normal weights, is the ringing."""
    nu, longest_cm = instrument.wavenumber, instrument.max_path_cm
    height_k = _RINGING_K * apodisation_at(np.ones(1), longest_cm, instrument.apodisation)[0]
    patterns = []
    for group in np.split(np.arange(nu.size), np.flatnonzero(np.diff(nu) > REACH_CM1) + 1):
        count = int(2 * _BAND_CM * (np.ptp(nu[group]) + 2 * REACH_CM1)) + 1
        beyond_cm = _BAND_CM * (np.arange(-count, count) + 0.5) / count
        phase = 2 * np.pi * np.outer(longest_cm + beyond_cm, nu[group])
        lost = _lost_share(np.abs(beyond_cm))[:, None]
        waves = np.vstack([np.cos(phase) * lost, np.sin(phase) * lost]) / np.linalg.norm(lost)
        power, mixtures = np.linalg.eigh(height_k**2 * waves @ waves.T)
        seen = mixtures[:, power > _FAINTEST_K**2].T
        patterns.append(np.zeros((len(seen), nu.size)))
        patterns[-1][:, group] = height_k * seen @ waves
    return np.vstack(patterns) * planck.radiance_per_kelvin(nu, _SCENE_K)


def _lost_share(distance_cm: Array) -> Array:
    """Return how wrongly the faded line shape passes a path difference so far from the greatest."""
    offset_cm1 = (np.arange(300) + 0.5) * REACH_CM1 / 300
    passed = np.sin(2 * np.pi * np.outer(distance_cm, offset_cm1)) @ (
        fading(offset_cm1) / offset_cm1
    )
    return np.asarray(0.5 - passed * REACH_CM1 / 300 / np.pi)


@lru_cache(maxsize=8)
def noise_correlation(instrument: Instrument) -> csr_array | None:
    """Return the correlation that apodising gives the channels' noise, or None if it gives none."""
    from scipy.sparse import csr_array, diags_array

    if instrument.apodisation == "none":
        return None
    nu, longest_cm = instrument.wavenumber, instrument.max_path_cm
    share = (np.arange(100) + 0.5) / 100
    power = apodisation_at(share, longest_cm, instrument.apodisation) ** 2
    reach_cm1 = (_CORRELATED_SAMPLES + 0.5) / (2 * longest_cm)
    lags = range(int((np.searchsorted(nu, nu + reach_cm1) - np.arange(nu.size)).max()))
    bands = []
    for lag in lags:
        apart = nu[lag:] - nu[: nu.size - lag]
        band = np.cos(2 * np.pi * longest_cm * np.outer(apart, share)) @ power / power.sum()
        bands.append(band * (apart < reach_cm1))
    offsets = [*lags, *(-lag for lag in lags[1:])]
    return csr_array(diags_array(bands + bands[1:], offsets=offsets))
