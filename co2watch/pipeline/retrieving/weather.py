"""Look up the stored meteorology."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
from sqlalchemy import select

from co2watch.formats.base.schema import Kind
from co2watch.science.model_grid import nearest_cells
from co2watch.science.times import DAY_S, to_seconds
from co2watch.store.home import Store
from co2watch.store.models import Granule

# Older weather than this says no more than a climatology does.
REACH_S = DAY_S


class Weather:
    """The meteorology files around a period. Real soundings never get simulated weather."""

    def __init__(self, store: Store, start_s: float, end_s: float, *, simulated: bool) -> None:
        near = select(Granule).where(
            Granule.kind == Kind.METEOROLOGY,
            Granule.is_counted,
            Granule.time_end >= start_s - REACH_S,
            Granule.time_start <= end_s + REACH_S,
        )
        with store.read() as db:
            found = [granule for granule in db.scalars(near) if simulated or not granule.simulated]
        self._load = lru_cache(maxsize=2)(store.archive.get)
        self._steps = [
            (float(time_s), granule.entry, position)
            for granule in sorted(found, key=lambda g: (g.simulated, g.sha256))
            for position, time_s in enumerate(
                to_seconds(store.archive.get(granule.entry, ["time"])["time"].values)
            )
        ]

    def at(self, time_s: float, latitude: float, longitude: float) -> dict[str, Any] | None:
        """Return the variables of the nearest cell, at the nearest step that covers the place."""
        for step_s, entry, position in sorted(self._steps, key=lambda step: abs(step[0] - time_s)):
            if abs(step_s - time_s) > REACH_S:
                break
            file = self._load(entry)
            axes = (file[name].values.astype(np.float64) for name in ("latitude", "longitude"))
            rows, columns, inside = nearest_cells(
                next(axes), next(axes), np.array([latitude]), np.array([longitude])
            )
            cell = {
                str(name): variable.values[position, ..., rows[0], columns[0]]
                for name, variable in file.variables.items()
                if variable.ndim > 2
            }
            if inside[0] and np.isfinite(cell["temperature"]).any():
                return {"pressure": file["pressure"].values, **cell}
        return None
