"""Retrieve a file in this process, with no job and no entry in the ledger."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from co2watch.errors import InputError
from co2watch.formats.base.schema import Kind
from co2watch.formats.registry import read_file
from co2watch.pipeline.retrieving import observations, priors
from co2watch.pipeline.retrieving.retriever import Progress, Retriever, join_planes, l2_bytes
from co2watch.retrieval.sounding import Quality
from co2watch.settings import Settings
from co2watch.store.home import Store
from co2watch.store.models import printable


def retrieve_files(
    store: Store | None, settings: Settings, paths: Sequence[Path], progress: Progress
) -> tuple[bytes, dict[str, Any]]:
    """Return the L2 file and a summary. The store's meteorology and models serve as priors."""
    parts = [read_file(path, options=settings.reading) for path in paths]
    for part in parts:
        if part.attrs["kind"] != Kind.SPECTRA:
            raise InputError(f"is a {part.attrs['format']} file, which holds no spectra")
    spectra = join_planes(parts)
    retriever = Retriever.of(settings, spectra)
    retriever.forward(progress)
    spectra = priors.with_priors(spectra, store)

    total, size, chunks = spectra.sizes["sounding"], settings.retrieval.chunk_soundings, []
    for start in range(0, total, size):
        progress("retrieving", start, total)
        chunk = spectra.isel(sounding=slice(start, start + size))
        results = list(retriever.results(chunk, skip_cloudy=False))
        chunks.append(observations.collect(chunk, retriever.instrument, results))
    progress("retrieving", total, total)

    joined = xr.concat(chunks, "sounding")
    attributes = retriever.attributes(spectra, [printable(path.name) for path in paths])
    counts = Counter(
        name
        for quality in joined["quality"].values.tolist()
        for name in [str(flag.name).lower() for flag in Quality(quality)] or ["good"]
    )
    summary = {"soundings": {"good": 0, **counts}, **attributes["identity"]}
    return l2_bytes(joined, attributes), summary
