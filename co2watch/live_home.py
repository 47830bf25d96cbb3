"""A live home from Python: what the service has stored and published. It only reads."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import ValidationError
from sqlalchemy import select
from sqlalchemy.exc import DatabaseError

from co2watch.errors import UnavailableError, UsageError, cause_of
from co2watch.formats.base.toml_file import describe
from co2watch.formats.own.coefficient_set import CoefficientSet
from co2watch.pipeline.correcting import correction
from co2watch.pipeline.deciding import targets
from co2watch.pipeline.granules import SATELLITE_KINDS
from co2watch.pipeline.matching import export
from co2watch.queries import bias, joined, pairs, profile_list, profiles, record
from co2watch.queries.results import Result
from co2watch.queries.selection import Selection
from co2watch.science.times import to_times
from co2watch.settings import load_settings
from co2watch.store import catalogue, migrate, sqlite
from co2watch.store.home import Store
from co2watch.store.models import Granule

_GRANULE_COLUMNS = (
    *("path", "sha256", "format", "kind", "product", "version", "time_start", "time_end", "count"),
    *("simulated", "standing", "left_out"),
)
_TIMES = ("time", "reference_time")


def open_home(path: str | os.PathLike[str]) -> Home:
    """Open a home, whether or not its service runs. Nothing is made, migrated or written."""
    settings = load_settings(Path(path))
    if not settings.state.is_dir() or not (
        settings.database_url or (settings.state / sqlite.FILE_NAME).exists()
    ):
        raise UsageError(f"{settings.home} is no co2watch home")
    home = Home(store := Store(settings))
    try:
        migrate.require_current(store.database)
    except DatabaseError as error:
        home.close()
        cause = cause_of(error)
        raise UnavailableError(f"cannot open the database of {settings.home}: {cause}") from None
    except BaseException:
        home.close()
        raise
    return home


class Home:
    """Each call gives the home as it is then. Filters are those of the HTTP API."""

    def __init__(self, store: Store) -> None:
        self._store = store

    def pairs(self, **wanted: Any) -> pd.DataFrame:
        """Return the rows of `co2watch export pairs`."""
        selection = _selection(wanted)
        if selection.model_fields_set <= {"product", "rule"}:  # several times faster
            rows = export.all_rows(self._store, selection.product, selection.rule)
            return _typed(pd.DataFrame(rows, columns=list(export.COLUMNS)), pairs.Pair)
        return _frame(pairs.pairs(self._store, selection), pairs.Pair)

    def statistics(self, **labels: str | int | bool) -> pd.DataFrame:
        """Return the rows of bias_statistics.csv. A label may also be "all" or "each"."""
        return _frame(bias.statistics(self._store, **_labels(labels, bias.BiasRow)), bias.BiasRow)

    def overpasses(self, **wanted: Any) -> pd.DataFrame:
        """Return the rows of overpasses.csv."""
        return _frame(bias.overpasses(self._store, _selection(wanted)), bias.Overpass)

    def quality(self, **labels: str | int | bool) -> pd.DataFrame:
        """Return the rows of quality.csv."""
        found = bias.quality(self._store, **_labels(labels, bias.QualityRow))
        return _frame(found, bias.QualityRow)

    def profiles(self, **wanted: Any) -> pd.DataFrame:
        """Return the aircraft profiles, newest first."""
        return _frame(profile_list.profiles(self._store, **wanted), profile_list.ProfileRow)

    def profile(self, profile_id: str) -> xr.Dataset:
        """Return a profile's samples and its completed form. Its row gives the attributes."""
        found = profiles.profile(self._store, profile_id)
        variables = {}
        for dimension, prefix, part in (
            ("sample", "", found.samples),
            ("level", "completed_", found.completed),
        ):
            for name, values in part or ():
                if isinstance(values, list):
                    variables[f"{prefix}{name}"] = dimension, np.array(values, np.float64)
        row = found.model_dump(include=set(profile_list.ProfileRow.model_fields), exclude_none=True)
        # netCDF has no attribute for true and false.
        attributes = {name: int(one) if isinstance(one, bool) else one for name, one in row.items()}
        return xr.Dataset(variables, attrs=attributes)

    def granules(self, product: str | None = None) -> pd.DataFrame:
        """Return every stored content, of any kind, with its part in the figures; oldest first."""
        query = select(*(getattr(Granule, name) for name in _GRANULE_COLUMNS))
        if product is not None:
            query = query.where(Granule.product == product)
        with self._store.read() as db:
            table = pd.DataFrame(db.execute(query).all(), columns=list(_GRANULE_COLUMNS))
        for name in ("time_start", "time_end"):
            table[name] = pd.to_datetime(to_times(table[name].to_numpy(np.float64)), utc=True)
        return table.sort_values(["time_start", "sha256"], ignore_index=True)

    def granule(self, path_or_hash: str | os.PathLike[str]) -> xr.Dataset:
        """Return a stored file as `co2watch.read` would, with the correction that is in force."""
        with self._store.read() as db:
            target = targets.Target.of_argument(os.fspath(path_or_hash))
            granule, *others = targets.contents(self._store, db, target)
            sets = [catalogue.content_of(db, name) for name in granule.recipe["sets"]]
        if others:
            raise UsageError(
                f"{path_or_hash} names {len(others) + 1} stored files; give one's sha256"
            )
        dataset = self._store.archive.get(granule.entry)
        return (
            correction.with_corrected(dataset, sets) if granule.kind in SATELLITE_KINDS else dataset
        )

    def record(self) -> pd.DataFrame:
        """Return the rows of record.csv."""
        return _frame(joined.current(self._store).months, joined.JoinedMonth)

    def whole_atmosphere(self, product: str | None = None) -> pd.DataFrame:
        """Return the rows of whole_atmosphere.csv."""
        return _frame(record.whole_atmosphere(self._store, product), record.Mean)

    def coefficient_set(self, name: str) -> CoefficientSet:
        """Return a stored set, active or not, for the `sets` of the other functions."""
        with self._store.read() as db:
            return catalogue.content_of(db, name)

    def close(self) -> None:
        self._store.database.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"co2watch.open_home({str(self._store.settings.home)!r})"


def _selection(wanted: dict[str, Any]) -> Selection:
    try:
        return Selection(
            **{name: str(one) if name == "year" else one for name, one in wanted.items()}
        )
    except ValidationError as error:
        raise UsageError(describe(error)) from None


def _labels(labels: dict[str, Any], row: type[Result]) -> dict[str, Any]:
    if unknown := sorted(set(labels) - set(row.model_fields)):
        raise UsageError(f"there is no column {unknown[0]!r} to select by")
    return {name: str(value) if name == "year" else value for name, value in labels.items()}


def _frame(rows: Iterable[Result], model: type[Result]) -> pd.DataFrame:
    return _typed(pd.DataFrame(map(vars, rows), columns=list(model.model_fields)), model)


def _typed(table: pd.DataFrame, model: type[Result]) -> pd.DataFrame:
    """Give each column its type, also where it has no value to tell it by."""
    types: dict[object, str] = {
        float | None: "float64",
        int | None: "Int64",
        bool: "bool",
        int: "int64",
    }
    for name, field in model.model_fields.items():
        if name in _TIMES:
            table[name] = pd.to_datetime(table[name], utc=True)
        elif dtype := types.get(field.annotation):
            table[name] = table[name].astype(pd.api.types.pandas_dtype(dtype))
    return table
