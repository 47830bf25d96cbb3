"""D(month, box): how far a model's XCO2 in each box lies above its mean over 80-90S.

NIES's whole-atmosphere mean uses this table to fill the boxes that a satellite does not see.
"""

from __future__ import annotations

import calendar

import numpy as np
from numpy.typing import ArrayLike

from co2watch.science.arrays import Array, Integers, Times
from co2watch.science.boxes import LATITUDES, LONGITUDES, N_BOXES, SHAPE, box_index

_BOXES_NAMED = 4


def box_means(latitude: ArrayLike, longitude: ArrayLike, xco2_ppm: ArrayLike) -> Array:
    """Return the (time, 18, 6) means of a field, NaN where a box has no value.

    Cells go to boxes by their centres and are weighted by the cosine of latitude.
    """
    north, east = np.asarray(latitude, np.float64), np.asarray(longitude, np.float64)
    field_ppm = np.asarray(xco2_ppm)
    if field_ppm.shape[1:] != (north.size, east.size):
        raise ValueError(
            f"a field of shape {field_ppm.shape} is not time x {north.size} latitudes "
            f"x {east.size} longitudes"
        )
    box = box_index(north[:, None], east)
    area = np.broadcast_to(np.cos(np.radians(north))[:, None], box.shape)
    means_ppm = np.full((len(field_ppm), N_BOXES), np.nan)
    for step_ppm, mean_ppm in zip(field_ppm, means_ppm, strict=True):
        known = np.isfinite(step_ppm)
        areas = np.bincount(box[known], area[known], N_BOXES)
        totals = np.bincount(box[known], area[known] * step_ppm[known], N_BOXES)
        np.divide(totals, areas, out=mean_ppm, where=areas > 0)
    return means_ppm.reshape(-1, *SHAPE)


def deviations_from_box_means(times: Times, means_ppm: Array) -> Array:
    """Return D in ppm, (12, 18, 6) with January first, from box means in any order of time.

    Each model month is averaged first, so that a year with more time steps counts no more.
    """
    months = times.astype("datetime64[M]")
    model_months = np.unique(months)
    month_of_year = model_months.astype(np.int64) % 12
    missing = [calendar.month_name[m + 1] for m in range(12) if m not in month_of_year]
    if missing:
        raise ValueError(f"the model has no field for {', '.join(missing)}")

    monthly_ppm = np.stack([_mean(means_ppm[months == month], axis=0) for month in model_months])
    south_pole_ppm = _mean(monthly_ppm[:, 0, :], axis=1)
    above_pole_ppm = monthly_ppm - south_pole_ppm[:, None, None]
    # An empty polar band empties every deviation, so look first for the boxes that are to blame.
    _require_every_box(_mean_over_years(monthly_ppm, month_of_year))
    deviation_ppm = _mean_over_years(above_pole_ppm, month_of_year)
    _require_every_box(deviation_ppm)
    return deviation_ppm


def _mean_over_years(monthly_ppm: Array, month_of_year: Integers) -> Array:
    return np.stack([_mean(monthly_ppm[month_of_year == m], axis=0) for m in range(12)])


def _mean(values: Array, axis: int) -> Array:
    """Like `np.nanmean`, without its warning where there is nothing to average."""
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nansum(values, axis) / np.isfinite(values).sum(axis))


def _require_every_box(table: Array) -> None:
    empty = np.isnan(table)
    boxes = np.argwhere(empty.any(axis=0))
    if not boxes.size:
        return
    named = []
    for band, sector in boxes[:_BOXES_NAMED]:
        months = [calendar.month_name[m + 1] for m in range(12) if empty[m, band, sector]]
        when = "every month" if len(months) == 12 else ", ".join(months)
        named.append(f"latitude {LATITUDES[band]:g}, longitude {LONGITUDES[sector]:g} ({when})")
    more = f"; and {len(boxes) - len(named)} more" if len(boxes) > len(named) else ""
    raise ValueError(
        f"the model leaves {len(boxes)} of {N_BOXES} boxes empty, centred on "
        f"{'; '.join(named)}{more}"
    )
