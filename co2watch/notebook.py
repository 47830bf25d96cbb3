"""co2watch for notebooks and scripts: the service's own code, with no service, home or broker.

Options are those of the settings' tables. No CO2WATCH_* variable or settings file is read, except
to open a home that you name.
"""

from __future__ import annotations

import os
import tempfile
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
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
from co2watch.formats.own.coefficient_set import CoefficientSet, read_set
from co2watch.formats.registry import read_file
from co2watch.live_home import Home
from co2watch.live_home import open_home as open_home
from co2watch.pipeline import scratch
from co2watch.pipeline.correcting import correction
from co2watch.pipeline.granules import SATELLITE_KINDS
from co2watch.pipeline.matching import views
from co2watch.pipeline.running import status
from co2watch.settings import Settings
from co2watch.store import catalogue
from co2watch.store.home import Store
from co2watch.store.models import Granule, MonthMean

FilePath = str | os.PathLike[str]
Files = FilePath | Iterable[FilePath]
Sources = FilePath | xr.Dataset | Iterable[FilePath | xr.Dataset]
Sets = FilePath | CoefficientSet | Iterable[FilePath | CoefficientSet]
HomeOrPath = Home | FilePath | None


def read(path: FilePath, **reading: Any) -> xr.Dataset:
    """Return any supported file in the harmonised layout of its kind, uncorrected."""
    return read_file(Path(path), options=_settings(reading=reading).reading)


def correct(soundings: xr.Dataset, sets: Sets = (), *, home: HomeOrPath = None) -> xr.Dataset:
    """Return a copy with `xco2_corrected` or `co2_corrected`, NaN where no set has a number.

    `sets` take precedence, in their order, over the shipped ones. Each is a file of your own, or
    the name of a set that is shipped or stored in `home`.
    """
    _require(soundings, *SATELLITE_KINDS)
    days = soundings["time"].values.astype("datetime64[D]")
    chosen = correction.choose(
        [*_sets(sets, home), *catalogue.shipped()],
        soundings.attrs["product"],
        soundings.attrs["version"],
        (days.min().item(), days.max().item()),
        has_provider_value="xco2_provider" in soundings or "co2_provider" in soundings,
    )
    return correction.with_corrected(soundings, chosen)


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


def match(
    sources: Sources,
    sets: Sets = (),
    *,
    reading: Mapping[str, Any] | None = None,
    home: HomeOrPath = None,
    skip_refused: bool = False,
    **validation: Any,
) -> pd.DataFrame:
    """Return the pairs of satellite and in-situ data, as `co2watch export pairs` writes them."""
    settings = _settings(reading=reading or {}, validation=validation)
    with _processed(sources, _sets(sets, home), settings, skip_refused) as store:
        return Home(store).pairs()


def bias_statistics(
    sources: Sources,
    sets: Sets = (),
    *,
    reading: Mapping[str, Any] | None = None,
    home: HomeOrPath = None,
    skip_refused: bool = False,
    **validation: Any,
) -> pd.DataFrame:
    """Return the rows of bias_statistics.csv."""
    settings = _settings(reading=reading or {}, validation=validation)
    with _processed(sources, _sets(sets, home), settings, skip_refused) as store:
        return Home(store).statistics()


def whole_atmosphere(
    sources: Sources,
    sets: Sets = (),
    *,
    reading: Mapping[str, Any] | None = None,
    home: HomeOrPath = None,
    skip_refused: bool = False,
    **mean: Any,
) -> pd.DataFrame:
    """Return the rows of whole_atmosphere.csv. It warns of soundings and months left out."""
    settings = _settings(reading=reading or {}, mean=mean)
    with _processed(sources, _sets(sets, home), settings, skip_refused) as store:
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
    *,
    reading: Mapping[str, Any] | None = None,
    **retrieval: Any,
) -> xr.Dataset:
    """Return what `co2watch retrieve` writes. Absorption tables are kept in the folder `cache`."""
    from co2watch.pipeline.retrieving.retrieve_file import retrieve_files

    retrieval |= {"spectroscopy": spectroscopy, "cache": cache}
    settings = _settings(reading=reading or {}, retrieval=retrieval)
    with _quietly():
        content, _ = retrieve_files(None, settings, _paths(paths), lambda *_: None)
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "l2.nc")).write_bytes(content)
        return xr.load_dataset(path)


def _paths(files: Files) -> list[Path]:
    return [Path(files)] if isinstance(files, str | os.PathLike) else [*map(Path, files)]


def _sets(sets: Sets, home: HomeOrPath) -> list[CoefficientSet]:
    listed = [sets] if isinstance(sets, str | os.PathLike | CoefficientSet) else sets
    return [one if isinstance(one, CoefficientSet) else _set(one, home) for one in listed]


def _set(given: FilePath, home: HomeOrPath) -> CoefficientSet:
    """Text is a set's name, unless it is plainly a path."""
    path = Path(given)
    if not isinstance(given, str) or path.is_file() or path.suffix == ".toml" or path.name != given:
        return read_set(path)
    if isinstance(home, Home):
        return home.coefficient_set(given)
    if home is not None:
        with open_home(home) as opened:
            return opened.coefficient_set(given)
    shipped = {one.name: one for one in catalogue.shipped()}
    if given not in shipped:
        raise InputError(
            f"{given} is no file, and none of the shipped sets {', '.join(shipped)}; "
            "for a set that a home has stored, give home="
        )
    return shipped[given]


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
def _processed(
    sources: Sources, sets: Sequence[CoefficientSet], settings: Settings, skip_refused: bool
) -> Iterator[Store]:
    listed = [sources] if isinstance(sources, str | os.PathLike | xr.Dataset) else sources
    given = [one if isinstance(one, xr.Dataset) else Path(one) for one in listed]
    with _quietly(), scratch.processed(given, settings, sets) as (store, refused):
        if refused and not skip_refused:
            raise InputError("\n".join(refused))
        for problem in refused:
            warnings.warn(f"skipped {problem}", stacklevel=4)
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
