"""co2watch for notebooks and scripts: the service's own code, with no service, home or broker.

Options are those of the settings' tables. No CO2WATCH_* variable or settings file is read.
"""

from __future__ import annotations

import io
import os
import tempfile
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import structlog
import xarray as xr
from numpy.typing import ArrayLike
from pydantic import ValidationError
from sqlalchemy import select

from co2watch.errors import InputError, UsageError
from co2watch.formats.base.schema import Kind
from co2watch.formats.base.toml_file import describe
from co2watch.formats.own import published_mean
from co2watch.formats.own.coefficient_set import read_set
from co2watch.formats.registry import read_file
from co2watch.pipeline import scratch
from co2watch.pipeline.correcting import correction
from co2watch.pipeline.granules import SATELLITE_KINDS
from co2watch.pipeline.matching import bias_publication, export, views
from co2watch.pipeline.running import status
from co2watch.science.pairs import Flag
from co2watch.settings import Settings
from co2watch.store import catalogue
from co2watch.store.home import Store
from co2watch.store.models import Granule, MonthMean

FilePath = str | os.PathLike[str]
Files = FilePath | Iterable[FilePath]
Sources = FilePath | xr.Dataset | Iterable[FilePath | xr.Dataset]


def read(path: FilePath, **reading: Any) -> xr.Dataset:
    """Return any supported file in the harmonised layout of its kind, uncorrected."""
    return read_file(Path(path), options=_settings(reading=reading).reading)


def correct(soundings: xr.Dataset, sets: Files = ()) -> xr.Dataset:
    """Return a copy with `xco2_corrected` or `co2_corrected`, NaN where no set has a number.

    `sets` are files of your own, which take precedence, in their order, over the shipped ones.
    """
    _require(soundings, *SATELLITE_KINDS)
    days = soundings["time"].values.astype("datetime64[D]")
    chosen = correction.choose(
        [*map(read_set, _paths(sets)), *catalogue.shipped()],
        soundings.attrs["product"],
        soundings.attrs["version"],
        (days.min().item(), days.max().item()),
        has_provider_value="xco2_provider" in soundings or "co2_provider" in soundings,
    )
    result, name = correction.apply(soundings, chosen), "co2" if "co2" in soundings else "xco2"
    ppm = np.where(result.flags & Flag.UNCORRECTED.value, np.nan, result.ppm)
    attributes = {"units": "ppm", "coefficient_sets": " ".join(one.name for one in chosen)}
    return soundings.assign({f"{name}_corrected": (soundings[name].dims, ppm, attributes)})


def smooth(soundings: xr.Dataset, pressure_hpa: ArrayLike, co2_ppm: ArrayLike) -> xr.DataArray:
    """Return what each sounding would have retrieved from this profile, by its kernel and prior.

    The profile is linear in pressure between its levels, and held beyond them.
    """
    _require(soundings, Kind.COLUMN, Kind.PROFILE)
    levels = np.asarray(pressure_hpa, np.float64), np.asarray(co2_ppm, np.float64)
    if levels[0].ndim != 1 or levels[0].shape != levels[1].shape:
        raise UsageError("pressure_hpa and co2_ppm must be two lists of one length")
    if not (valid := np.isfinite(levels[0] + levels[1])).any():
        raise UsageError("the profile has no level with both a pressure and CO2")
    seen = views.Soundings.of(soundings)
    if not views.has_kernel(seen):
        raise InputError("these soundings have no averaging kernel, prior or pressures")
    if seen.has("averaging_kernel"):
        seen.columns["averaging_kernel"] = correction.kernel_of(soundings)
    ppm = views.of_levels(seen, levels[0][valid], levels[1][valid])
    return xr.DataArray(ppm, dims=("sounding", "layer")[: ppm.ndim], attrs={"units": "ppm"})


def match(sources: Sources, sets: Files = (), **validation: Any) -> pd.DataFrame:
    """Return the pairs of satellite and in-situ data, as `co2watch export pairs` writes them."""
    with _processed(sources, sets, validation=validation) as store:
        export.write_pairs(store, stream := io.StringIO())
    text = dict.fromkeys(("version", "site", "gain", "flags"), str)
    return pd.read_csv(
        io.StringIO(stream.getvalue()),
        dtype=text,
        keep_default_na=False,
        na_values={name: [""] for name in export.COLUMNS if name not in text},
        parse_dates=["time", "reference_time"],
    )


def bias_statistics(sources: Sources, sets: Files = (), **validation: Any) -> pd.DataFrame:
    """Return the rows of bias_statistics.csv."""
    with _processed(sources, sets, validation=validation) as store, store.read() as db:
        return bias_publication.stored_statistics(db)


def whole_atmosphere(sources: Sources, sets: Files = (), **mean: Any) -> pd.DataFrame:
    """Return the rows of whole_atmosphere.csv. It warns of soundings and months left out."""
    with _processed(sources, sets, mean=mean) as store:
        with store.read() as db:
            for row in status.uncovered(db):
                warnings.warn(status.describe_uncovered(row), stacklevel=2)
            for month in db.scalars(select(MonthMean).where(MonthMean.withheld.is_not(None))):
                warnings.warn(f"{month.product} {month.month}: {month.withheld}", stacklevel=2)
        path = store.settings.published / "whole_atmosphere.csv"
        return pd.read_csv(path) if path.exists() else pd.DataFrame(columns=published_mean.COLUMNS)


def retrieve(
    paths: Files,
    spectroscopy: FilePath,
    cache: FilePath = "co2watch-tables",
    **retrieval: Any,
) -> xr.Dataset:
    """Return what `co2watch retrieve` writes. Absorption tables are kept in the folder `cache`."""
    from co2watch.pipeline.retrieving.retrieve_file import retrieve_files

    settings = _settings(retrieval={"spectroscopy": spectroscopy, "cache": cache, **retrieval})
    with _quietly():
        content, _ = retrieve_files(None, settings, _paths(paths), lambda *_: None)
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "l2.nc")).write_bytes(content)
        return xr.load_dataset(path)


def _paths(files: Files) -> list[Path]:
    return [Path(files)] if isinstance(files, str | os.PathLike) else [*map(Path, files)]


def _settings(**tables: Mapping[str, Any]) -> Settings:
    try:
        sections = {
            name: type(Settings.model_fields[name].default)(**options)
            for name, options in tables.items()
        }
    except ValidationError as error:
        raise UsageError(describe(error)) from None
    return Settings.model_construct(home=Path.cwd(), **sections)


def _require(dataset: xr.Dataset, *kinds: Kind) -> None:
    if dataset.attrs.get("kind") not in kinds:
        raise InputError(f"this needs what co2watch.read gives for {' or '.join(kinds)} data")
    if not dataset["time"].size or dataset["time"].ndim != 1:
        raise InputError("this needs a list of soundings; select one with isel(sounding=[i])")


@contextmanager
def _processed(sources: Sources, sets: Files, **tables: Mapping[str, Any]) -> Iterator[Store]:
    listed = [sources] if isinstance(sources, str | os.PathLike | xr.Dataset) else sources
    given = [one if isinstance(one, xr.Dataset) else Path(one) for one in listed]
    own = [read_set(path) for path in _paths(sets)]
    with _quietly(), scratch.processed(given, _settings(**tables), own) as store:
        unused = select(Granule.path, Granule.left_out).where(~Granule.is_in_use)
        with store.read() as db:
            left_out = sorted(map(tuple, db.execute(unused)))
        for path, why in left_out:
            warnings.warn(f"{path} is left out, as it is {why}", stacklevel=4)
        yield store


@contextmanager
def _quietly() -> Iterator[None]:
    """The steps would log a line for every file. What matters is raised or warned of instead."""
    before = structlog.get_config()["wrapper_class"]
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger("critical"))
    try:
        yield
    finally:
        structlog.configure(wrapper_class=before)
