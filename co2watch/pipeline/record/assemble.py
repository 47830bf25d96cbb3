"""Make the record's months and years from the stored months of every product."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NotRequired, TypedDict

import numpy as np

from co2watch.formats.own.published_record import SIMULATED, RecordMonth, RecordYear
from co2watch.pipeline.mean import series
from co2watch.science import annual, joining
from co2watch.science.arrays import Array
from co2watch.settings import Settings
from co2watch.store.models import MonthMean

# Products that are made from one satellite's spectra, besides those of GHG-CCI, which name theirs.
_SATELLITES = {"gosat-swir": "gosat", "gosat-swir-l3": "gosat", "acos": "gosat"}
_LEAST_ERROR_PPM = 0.001


class Role(TypedDict):
    """A product's part in the record."""

    product: str
    role: str  # reference, joined or left-out
    reason: str
    offset_ppm: NotRequired[float]
    offset_uncertainty_ppm: NotRequired[float]
    offset_harmonic_ppm: NotRequired[list[float]]
    n_shared_months: NotRequired[int]


@dataclass(frozen=True)
class Record:
    months: list[RecordMonth]
    years: list[RecordYear]
    roles: list[Role]


def satellite_of(product: str) -> str:
    return (
        product.split("-")[1] if product.startswith("cci-") else _SATELLITES.get(product, product)
    )


def assemble(
    rows: Sequence[MonthMean],
    settings: Settings,
    deviation_ppm: Array,
    noaa_ppm: Mapping[int, float],
) -> Record:
    """Join rows that are sorted by product and month. `noaa_ppm` has NOAA's annual means."""
    figures = [row for row in rows if not row.withheld]
    usable = [row for row in figures if not row.simulated] or figures
    by_product: dict[str, list[MonthMean]] = defaultdict(list)
    for row in usable:
        by_product[row.product].append(row)
    unusable = [
        _left_out(product, "it is simulated, and the record is real")
        if any(row.product == product for row in figures)
        else _left_out(product, "none of its months has a global figure")
        for product in sorted({row.product for row in rows} - set(by_product))
    ]
    if not usable:
        return Record([], [], unusable)

    qualities = {
        (product, row.month): series.quality(row, settings.mean, newest=row is own[-1])
        for product, own in by_product.items()
        for row in own
    }
    others = {name: _series(own, qualities, deviation_ppm) for name, own in by_product.items()}
    wanted = settings.record.reference_product
    name = wanted if wanted in others else max(others, key=lambda one: others[one].months.size)
    why = "sets the level" + (name != wanted) * f", as {wanted} has no month and it has the most"
    joined = joining.join(others.pop(name), list(others.values()))
    roles = [Role(product=name, role="reference", reason=why)]
    roles += [_role(product, joined.offsets.get(product)) for product in others]
    prefix = SIMULATED * usable[0].simulated
    months = _months(joined, qualities, settings, prefix)
    return Record(months, _years(joined, months[-1], noaa_ppm, prefix), roles + unusable)


def _series(
    rows: Sequence[MonthMean], qualities: Mapping[tuple[str, str], str], deviation_ppm: Array
) -> joining.Series:
    estimates = series.estimates(rows, deviation_ppm)
    shares = np.array([one.residuals_ppm for one in estimates])
    shares[~shares.any(axis=1)] = 1  # a single box has no residual
    shares /= np.linalg.norm(shares, axis=1, keepdims=True)
    error_ppm = np.maximum([one.error_ppm for one in estimates], _LEAST_ERROR_PPM)
    return joining.Series(
        product=rows[0].product,
        soundings=satellite_of(rows[0].product),
        months=series.months_of(rows).astype(np.int64),
        co2_ppm=np.array([one.co2_ppm for one in estimates]),
        box_errors_ppm=shares * error_ppm[:, None],
        is_complete=np.array([qualities[row.product, row.month] == "complete" for row in rows]),
    )


def _left_out(product: str, why: str) -> Role:
    return Role(product=product, role="left-out", reason=f"stays out, as {why}")


def _role(product: str, offset: joining.Offset | None) -> Role:
    if offset is None:
        return _left_out(product, "it shares no month with the record, so its offset is unknown")
    reason = (
        f"joins less its offset of {offset.ppm:+z.2f} ± {offset.error_ppm:.2f} ppm"
        f"{' and an annual wave' * bool(offset.harmonic_ppm)}, from {offset.n_shared} "
        f"month{'s' * (offset.n_shared > 1)} shared with {' and '.join(offset.through)}"
    )
    return Role(
        product=product,
        role="joined",
        reason=reason,
        offset_ppm=round(offset.ppm, 3),
        offset_uncertainty_ppm=round(offset.error_ppm, 3),
        offset_harmonic_ppm=[round(term, 3) for term in offset.harmonic_ppm],
        n_shared_months=offset.n_shared,
    )


def _months(
    joined: joining.Joined,
    qualities: Mapping[tuple[str, str], str],
    settings: Settings,
    prefix: str,
) -> list[RecordMonth]:
    months = joined.months.astype("datetime64[M]")
    box_error_ppm = np.linalg.norm(joined.box_errors_ppm, axis=1)
    error_ppm = np.linalg.norm(joined.errors_ppm, axis=1)
    fitted = series.trend_of(
        settings.mean, months, joined.co2_ppm, box_error_ppm, joined.offset_errors_ppm
    )
    growth_statuses, rows = series.growth_statuses(fitted), []
    for index, month in enumerate(map(str, months)):
        own = {qualities[product, month] for product in joined.products[index]}
        is_open = "preliminary" in own and index == months.size - 1
        status = "complete" if "complete" in own else "preliminary" if is_open else "thin"
        rows.append(
            RecordMonth(
                month=month,
                co2_ppm=joined.co2_ppm[index],
                uncertainty_ppm=error_ppm[index],
                trend_ppm=fitted.ppm[index],
                growth_ppm_per_year=fitted.growth_ppm_per_year[index],
                growth_uncertainty_ppm_per_year=fitted.growth_error_ppm_per_year[index],
                status=prefix + status,
                products=" ".join(sorted(joined.products[index])),
                trend_uncertainty_ppm=fitted.error_ppm[index],
                growth_status=growth_statuses[index],
            )
        )
    return rows


def _years(
    joined: joining.Joined, newest: RecordMonth, noaa_ppm: Mapping[int, float], prefix: str
) -> list[RecordYear]:
    def status(year: annual.Year) -> str:
        is_unfinished = newest.month[5:] != "12" or newest.status.endswith("preliminary")
        if year.year == int(newest.month[:4]) and is_unfinished:
            return "preliminary"
        return "complete" if year.n_months == 12 else "filled"

    return [
        RecordYear(
            year=one.year,
            co2_ppm=one.co2_ppm,
            uncertainty_ppm=one.error_ppm,
            increase_ppm=one.increase_ppm,
            increase_uncertainty_ppm=one.increase_error_ppm,
            noaa_increase_ppm=noaa_ppm.get(one.year, np.nan) - noaa_ppm.get(one.year - 1, np.nan),
            n_months=one.n_months,
            status=prefix + status(one),
        )
        for one in annual.years(joined)
    ]
