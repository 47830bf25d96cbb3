"""The retrieval strategies, by name."""

from __future__ import annotations

from typing import Literal

import numpy as np

from co2watch.retrieval import gosat, results, screening, tes
from co2watch.retrieval.options import RetrievalOptions
from co2watch.retrieval.scene import Apodisation, Forward, Instrument, Window
from co2watch.retrieval.sounding import Observation, Quality, Retrieved
from co2watch.science.arrays import Array, Integers

Strategy = Literal["gosat", "tes"]
KernelSpace = Literal["ppm", "log"]

# Raise this with any change that moves retrieved values: coefficient sets attach to it.
ALGORITHM_VERSION = 2

_LEAST_COVER = 0.8
_LEAST_CHANNELS = 2


def windows_of(strategy: Strategy, options: RetrievalOptions) -> tuple[Window, ...]:
    return options.gosat_windows if strategy == "gosat" else tes.WINDOWS


def kernel_space(strategy: Strategy) -> KernelSpace:
    """Tell whether the strategy's kernel acts on ppm or on their logarithm."""
    return "ppm" if strategy == "gosat" else "log"


def instrument_for(
    strategy: Strategy,
    wavenumber: Array,
    max_path_cm: float,
    apodisation: Apodisation,
    options: RetrievalOptions,
) -> tuple[Instrument, Integers]:
    """Return the file's channels that the strategy uses, ascending, and their indices.

    Raises ValueError if they cover less than 80 % of a window, or if the masks leave it empty.
    """
    order = np.argsort(wavenumber, kind="stable")
    nu, windows = np.asarray(wavenumber, np.float64)[order], windows_of(strategy, options)
    unmasked, used = np.ones(len(nu), bool), np.zeros(len(nu), bool)
    for low, high in options.masked:
        unmasked &= (nu < low) | (nu > high)
    for low, high in windows:
        inside = (nu >= low) & (nu <= high)
        window = f"the {strategy} window {low:g}-{high:g} cm-1"
        if (cover := _cover(nu[inside], (low, high), max_path_cm)) < _LEAST_COVER:
            raise ValueError(f"the spectra cover only {cover:.0%} of {window}")
        if np.count_nonzero(inside & unmasked) < _LEAST_CHANNELS:
            raise ValueError(f"fewer than {_LEAST_CHANNELS} channels are unmasked in {window}")
        used |= inside & unmasked
    return Instrument(nu[used], max_path_cm, apodisation, windows), order[used].astype(np.int64)


def _cover(wavenumber: Array, window: Window, max_path_cm: float) -> float:
    """Return the share of the window that is not in a gap. Thinned channels are no gap."""
    if len(wavenumber) == 0:
        return 0.0
    gaps = np.diff(np.concatenate([window[:1], wavenumber, window[1:]]))
    return float(1 - gaps[gaps > max(2.0, 1 / max_path_cm)].sum() / (window[1] - window[0]))


def unretrieved(strategy: Strategy, quality: Quality, n_channels: int) -> Retrieved:
    """Return a result of the strategy's shapes that holds only these flags."""
    size = gosat.SIZE if strategy == "gosat" else tes.SIZE
    return results.blank(size, strategy == "gosat", quality, n_channels)


def retrieve(
    strategy: Strategy,
    forward: Forward,
    observation: Observation,
    options: RetrievalOptions,
    *,
    skip_cloudy: bool,
) -> Retrieved:
    """Retrieve one sounding. A bad one is flagged, and never raises."""
    wavenumber = forward.instrument.wavenumber
    run = gosat.retrieve if strategy == "gosat" else tes.retrieve
    # Overflow in a wild trial step is expected: the solver refuses what is not finite.
    with np.errstate(all="ignore"):
        measurement = screening.measurement_of(wavenumber, observation, options)
        if measurement is None or not screening.has_usable_prior(observation):
            return unretrieved(strategy, Quality.BAD_INPUT, len(wavenumber))
        try:
            return run(forward, observation, measurement, options, skip_cloudy)
        except (ArithmeticError, ValueError):  # LinAlgError is a ValueError
            return unretrieved(strategy, Quality.FAILED, len(wavenumber))
