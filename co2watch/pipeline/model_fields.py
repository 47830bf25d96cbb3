"""Look up the stored model fields."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from sqlalchemy import select

from co2watch.formats.base.schema import REGIONAL, Kind
from co2watch.pipeline.granules import version_order
from co2watch.science.arrays import Array, Times
from co2watch.science.model_grid import ModelField, nearest_cells
from co2watch.science.times import DAY_S, to_seconds
from co2watch.store.home import Store
from co2watch.store.models import Granule

if TYPE_CHECKING:
    import xarray as xr

MARGIN_S = 31 * DAY_S
_COLUMNS = ("time", "latitude", "longitude", "xco2")
_VARIABLES = (*_COLUMNS, "co2", "pressure")
_KEPT_FILES = 2


class TimeStep(NamedTuple):
    time_s: float
    granule: Granule
    position: int


@dataclass(frozen=True)
class MonthlyModel:
    """The mean of a month's time steps, and where they came from."""

    field: ModelField
    simulated: bool
    paths: list[str]


@dataclass(frozen=True)
class Snapshot:
    """One time step: its columns by (latitude, longitude), and its levels if it has any."""

    latitude: Array
    longitude: Array
    xco2_ppm: Array
    levels: ModelField | None


def model_name(granule: Granule) -> str:
    return f"{granule.slot.rpartition(' ')[0]} {granule.version}".strip()


def month_of(time_s: float) -> np.datetime64:
    return np.datetime64(np.datetime64(int(time_s // 1), "s").item(), "M")


def months_between(start_s: float, end_s: float) -> Times:
    return np.arange(month_of(start_s), month_of(end_s) + np.timedelta64(1, "M"))


def touching(granules: Sequence[Granule], month: np.datetime64) -> list[Granule]:
    """Return the granules whose period reaches into a month."""
    start_s, end_s = to_seconds(np.array([month, month + np.timedelta64(1, "M")]))
    return [g for g in granules if g.time_start < end_s and g.time_end >= start_s]


class ModelFields:
    """The fields around a period. Nothing is read before it is needed.

    One model serves a whole month: a real one before a simulated one, a global one before a
    regional one, then the newest version, then the last by name. Its steps may come from several
    files, such as daily ones. Given `simulated`, only the fields that are, or are not, take part.
    """

    def __init__(
        self, store: Store, start_s: float, end_s: float, *, simulated: bool | None = None
    ) -> None:
        self._store, self._start_s, self._end_s = store, start_s, end_s
        self._origins = (False, True) if simulated is None else (simulated,)
        self._months: dict[np.datetime64, list[TimeStep]] = {}
        self._files: dict[tuple[str, tuple[str, ...]], xr.Dataset] = {}

    @property
    def simulated(self) -> bool:
        """Whether a simulated field serves a month of the period, or one that was looked up."""
        for month in months_between(self._start_s, self._end_s):
            self._steps(month)
        return any(steps[0].granule.simulated for steps in self._months.values() if steps)

    def profile(
        self, time_s: float, latitude: float, longitude: float
    ) -> tuple[Array, Array] | None:
        """Return pressure and CO2 from the surface up, in the nearest cell at the nearest step.

        There is none if no field has a time in that month, or the place lies outside the field.
        """
        steps = self._steps(month_of(time_s))
        if not steps:
            return None
        step = min(steps, key=lambda step: abs(step.time_s - time_s))
        file = self._load(step.granule)
        rows, columns, inside = nearest_cells(
            *_axes(file), np.array([latitude]), np.array([longitude])
        )
        pressure_hpa, co2_ppm = (
            file[name].values[step.position, :, rows[0], columns[0]].astype(np.float64)
            for name in ("pressure", "co2")
        )
        valid = np.isfinite(pressure_hpa + co2_ppm)
        return (pressure_hpa[valid], co2_ppm[valid]) if inside[0] and valid.any() else None

    def monthly_mean(self, month: np.datetime64) -> MonthlyModel | None:
        """Return the mean of the month's steps, or None if no field has a time in it."""
        steps = self._steps(month)
        if not steps:
            return None
        first = self._load(steps[0].granule)
        sums, counts = np.zeros((2, *first["co2"].shape[1:])), np.zeros(first["co2"].shape[1:])
        for step in steps:
            file = self._load(step.granule)
            both = np.stack([file[name].values[step.position] for name in ("pressure", "co2")])
            valid = np.isfinite(both).all(axis=0)
            sums += np.where(valid, both, 0)
            counts += valid
        pressure_hpa, co2_ppm = sums / np.where(counts > 0, counts, np.nan)
        return MonthlyModel(
            ModelField(*_axes(first), pressure_hpa, co2_ppm),
            steps[0].granule.simulated,
            sorted({step.granule.path for step in steps}),
        )

    def timeline(self, month: np.datetime64, *, with_levels: bool) -> list[TimeStep]:
        """Return a month's steps, on whatever grids. Without `with_levels`, columns will do."""
        for _, granules in groupby(touching(self._granules, month), _model):
            steps: dict[float, TimeStep] = {}
            for granule in granules:
                _add_steps(steps, granule, self._store.archive.get(granule.entry, ["time"]), month)
            found = [steps[time_s] for time_s in sorted(steps)]
            if found and (not with_levels or "co2" in self._load(found[0].granule)):
                return found
        return []

    def at(self, step: TimeStep, *, with_levels: bool) -> Snapshot:
        """Return one step. Its levels are read only if they are wanted."""
        file = self._load(step.granule, _VARIABLES if with_levels else _COLUMNS)
        now = {n: file[n].values[step.position] for n in ("xco2", "pressure", "co2") if n in file}
        levels = ModelField(*_axes(file), now["pressure"], now["co2"]) if "co2" in now else None
        return Snapshot(*_axes(file), now["xco2"], levels)

    @cached_property
    def _granules(self) -> list[Granule]:
        """The candidates, the preferred one first."""
        near = select(Granule).where(
            Granule.product == "model",
            Granule.kind == Kind.MODEL,
            Granule.is_counted,
            Granule.simulated.in_(self._origins),
            Granule.time_end >= self._start_s - MARGIN_S,
            Granule.time_start <= self._end_s + MARGIN_S,
        )
        with self._store.read() as db:
            found = db.scalars(near).all()
        return sorted(found, key=lambda g: (_model(g), g.slot, g.sha256), reverse=True)

    def _steps(self, month: np.datetime64) -> list[TimeStep]:
        if month not in self._months:
            self._months[month] = self._elect(month)
        return self._months[month]

    def _elect(self, month: np.datetime64) -> list[TimeStep]:
        steps: dict[float, TimeStep] = {}
        model, grid = None, None
        for granule in touching(self._granules, month):
            if steps and _model(granule) != model:
                break
            file = self._load(granule)
            if "co2" not in file or (steps and _grid(file) != grid):
                continue
            model, grid = _model(granule), _grid(file)
            _add_steps(steps, granule, file, month)
        return [steps[time_s] for time_s in sorted(steps)]

    def _load(self, granule: Granule, names: tuple[str, ...] = _VARIABLES) -> xr.Dataset:
        key = granule.entry, names
        if key not in self._files:
            if len(self._files) >= _KEPT_FILES:
                del self._files[next(iter(self._files))]
            self._files[key] = self._store.archive.get(*key)
        return self._files[key]


def _add_steps(
    steps: dict[float, TimeStep], granule: Granule, file: xr.Dataset, month: np.datetime64
) -> None:
    """Add a file's steps in a month, apart from those at times that are taken."""
    times = file["time"].values
    for position in np.flatnonzero(times.astype("datetime64[M]") == month).tolist():
        time_s = float(to_seconds(times[position]))
        steps.setdefault(time_s, TimeStep(time_s, granule, position))


def _model(granule: Granule) -> tuple[object, ...]:
    """Return what the files of one model share. A slot is the model's name and then its period."""
    name, is_global = granule.slot.rpartition(" ")[0], not granule.slot.startswith(REGIONAL)
    return not granule.simulated, is_global, version_order(granule.version), name


def _axes(file: xr.Dataset) -> tuple[Array, Array]:
    return file["latitude"].values.astype(np.float64), file["longitude"].values.astype(np.float64)


def _grid(file: xr.Dataset) -> tuple[object, ...]:
    return file["co2"].shape[1:], *(axis.tobytes() for axis in _axes(file))
