"""A model field too large to keep, read one time step at a time and averaged."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from co2watch.formats.base.netcdf import Variable
from co2watch.formats.fields.cf_grid import Field, Grid
from co2watch.science.arrays import Integers, Times

MOST_VALUES = 32_000_000  # kept, in all arrays together
_FEWEST_LEVELS = 20
_PERIOD_DAYS = (1, 2, 4, 8, 16, 31)
_BEST_DEFLATION = 1100

Arrays = dict[str, NDArray[Any]]


def read(
    grid: Grid, variable: Variable, read_steps: Callable[[Grid], Arrays], notes: list[str]
) -> Arrays:
    """Return the field's arrays and times: whole if it is small, else as means.

    Steps are averaged by day, then layers merged, then days averaged, until few enough values are
    left. Columns are always integrated over all the levels.
    """
    source, times = grid.source, grid.coordinates["time"]
    n_cells = grid.coordinates["latitude"].size * grid.coordinates["longitude"].size

    def n_values(n_times: int, merged: int) -> int:
        n_levels = math.ceil(grid.n_levels / merged)
        return n_times * n_cells * (1 if grid.level is None else 1 + 2 * n_levels)

    if n_values(times.size, 1) <= MOST_VALUES:
        return {"time": times, **read_steps(grid)}
    # A small file can declare a huge array, and hold none of it.
    if math.prod(variable.shape) * variable.dtype.itemsize > _BEST_DEFLATION * source.size:
        source.check_size(variable.name, variable.shape)
    most_merged = max(grid.n_levels // _FEWEST_LEVELS, 1)
    plans = [(1, merged) for merged in range(1, most_merged)]
    plans += [(days, most_merged) for days in _PERIOD_DAYS]
    fitting = (p for p in plans if n_values(len(_periods(times, p[0])), p[1]) <= MOST_VALUES)
    days, merged = next(fitting, plans[-1])
    periods = _periods(times, days)
    source.check_size(variable.name, (len(periods), n_cells, math.ceil(grid.n_levels / merged)))

    arrays: Arrays = {}
    for row, steps in enumerate(periods):
        sums: Arrays = {}
        for step in steps:
            for name, values in _with_merged_layers(read_steps(grid.at(step)), merged).items():
                total, count = sums.setdefault(name, np.zeros((2, *values.shape[1:])))
                known = np.isfinite(values[0])
                np.add(total, values[0], out=total, where=known)
                count += known
        for name, (total, count) in sums.items():
            if name not in arrays:
                arrays[name] = np.empty((len(periods), *total.shape), np.float32)
            arrays[name][row] = total / np.where(count, count, np.nan)
    if len(periods) < times.size:
        span = "each day" if days == 1 else f"up to {days} days"
        notes.append(f"is large, so its {times.size} steps were averaged over {span}")
    if merged > 1:
        notes.append(f"is large, so its {grid.n_levels} levels were merged {merged} at a time")
    middles = [times[steps[0]] + (times[steps] - times[steps[0]]).mean() for steps in periods]
    return {"time": np.array(middles), **arrays}


def _periods(times: Times, days: int) -> list[Integers]:
    """Group ascending times by so many days, within each month."""
    months = times.astype("datetime64[M]")
    within = (times.astype("datetime64[D]") - months).astype(np.int64) // days
    changes = (months[1:] != months[:-1]) | (within[1:] != within[:-1])
    return np.split(np.arange(times.size), np.flatnonzero(changes) + 1)


def _with_merged_layers(arrays: Arrays, merged: int) -> Arrays:
    """Average so many neighbouring levels at a time, weighted by the air of each."""
    if merged == 1:
        return arrays
    weights = np.nan_to_num(abs(np.gradient(arrays["pressure"], axis=1))) * np.isfinite(
        arrays["co2"]
    )
    firsts = np.arange(0, weights.shape[1], merged)
    total = np.add.reduceat(weights, firsts, axis=1)

    def mean(values: Field) -> Field:
        sums = np.add.reduceat(np.nan_to_num(values) * weights, firsts, axis=1)
        return np.asarray(sums / np.where(total > 0, total, np.nan), np.float32)

    return arrays | {name: mean(arrays[name]) for name in ("co2", "pressure")}
