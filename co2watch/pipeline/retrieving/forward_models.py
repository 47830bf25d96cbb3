"""Forward models for a spectroscopy and an instrument, built on first use and kept."""

import hashlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from co2watch.pipeline.retrieving.absorption import tables_for, tables_key
from co2watch.retrieval.reference import Reference
from co2watch.retrieval.scene import Instrument
from co2watch.retrieval.spectroscopy import Spectroscopy
from co2watch.retrieval.tables import Tables
from co2watch.retrieval.tuned import VERSION, Tuned, tune
from co2watch.store.array_cache import cached

Progress = Callable[[str, int, int], None]  # the stage, and how many of its steps are done, of all

TABLES_STAGE = "absorption tables"
TUNING_STAGE = "tuning"

_MOST_KEPT = 4
_kept: dict[Path, Tuned] = {}  # the one used longest ago comes first


def _silent(stage: str, done: int, total: int) -> None:
    pass


def tuned_key(spectroscopy: Spectroscopy, instrument: Instrument) -> str:
    """Return a name that changes whenever the tuned model would."""
    digest = hashlib.sha256(np.asarray(instrument.wavenumber, "<f8").tobytes())
    digest.update(np.append(instrument.windows, instrument.max_path_cm).astype("<f8").tobytes())
    digest.update(instrument.apodisation.encode())
    tables = tables_key(spectroscopy, instrument.windows)
    return f"tuned-v{VERSION}-{digest.hexdigest()[:16]}-{tables}"


def tuned_for(
    spectroscopy: Spectroscopy,
    instrument: Instrument,
    cache_folder: Path,
    progress: Progress = _silent,
) -> Tuned:
    """Return the production model. The full tables are opened only if it has yet to be tuned."""

    def build() -> dict[str, NDArray[Any]]:
        tables = _tables(spectroscopy, instrument, cache_folder, progress)
        return tune(tables, instrument, partial(progress, TUNING_STAGE)).to_arrays()

    key = tuned_key(spectroscopy, instrument)
    model = _kept.pop(cache_folder / key, None)
    if model is None:
        model = Tuned.from_arrays(cached(cache_folder, key, build), instrument)
    _kept[cache_folder / key] = model
    if len(_kept) > _MOST_KEPT:
        del _kept[next(iter(_kept))]
    return model


def reference_for(
    spectroscopy: Spectroscopy,
    instrument: Instrument,
    cache_folder: Path,
    progress: Progress = _silent,
) -> Reference:
    return Reference(_tables(spectroscopy, instrument, cache_folder, progress), instrument)


def _tables(
    spectroscopy: Spectroscopy, instrument: Instrument, cache_folder: Path, progress: Progress
) -> Tables:
    report = partial(progress, TABLES_STAGE)
    return tables_for(spectroscopy, instrument.windows, cache_folder, report)
