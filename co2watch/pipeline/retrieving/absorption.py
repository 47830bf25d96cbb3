"""Absorption tables for a spectroscopy and a set of windows, built on first use and kept."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

from co2watch.errors import InputError
from co2watch.retrieval.scene import Window
from co2watch.retrieval.spectroscopy import Spectroscopy
from co2watch.retrieval.tables import VERSION, Progress, Tables, build_tables, ranges_for
from co2watch.store.array_cache import cached


def tables_key(spectroscopy: Spectroscopy, windows: Sequence[Window]) -> str:
    """Return a name that changes whenever the tables would."""
    ranges = hashlib.sha256(repr(ranges_for(windows)).encode()).hexdigest()
    return f"tables-v{VERSION}-{spectroscopy.digest[:16]}-{ranges[:12]}"


def tables_for(
    spectroscopy: Spectroscopy,
    windows: Sequence[Window],
    cache_folder: Path,
    progress: Progress = lambda done, total: None,
) -> Tables:
    """Return the tables, mapped from the cache. Only the process that builds reports progress."""
    if gaps := spectroscopy.gaps(windows):
        raise InputError(
            "the spectroscopy stops short of the windows (retrieval.spectroscopy): "
            + "; ".join(gaps)
        )
    arrays = cached(
        cache_folder,
        tables_key(spectroscopy, windows),
        lambda: build_tables(spectroscopy, ranges_for(windows), progress).to_arrays(),
    )
    return Tables.from_arrays(arrays)
