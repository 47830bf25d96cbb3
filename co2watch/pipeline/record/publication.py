"""The record's publication: both tables as CSV and netCDF, and the bulletin."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress
from operator import attrgetter
from typing import Any

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import Session

from co2watch.data.tables import climate
from co2watch.errors import NotFoundError
from co2watch.formats.own import published_record
from co2watch.formats.own.published_record import RecordMonth, RecordYear
from co2watch.formats.own.tables import csv_bytes
from co2watch.pipeline.drafts import Draft, Outdated
from co2watch.pipeline.events import Computed
from co2watch.pipeline.mean import mean_publication, monthly_mean
from co2watch.pipeline.record import bulletin, differences, states
from co2watch.pipeline.record.assemble import Record, assemble, satellite_of
from co2watch.pipeline.record.states import NAME, Provenance, Source, State
from co2watch.science.arrays import Array, Integers
from co2watch.settings import Settings
from co2watch.store import revisions
from co2watch.store.changes import FILES_ONLY, Part, Publication
from co2watch.store.home import Store
from co2watch.store.models import MonthMean
from co2watch.version import __version__

_PROVIDERS = {
    "gosat": "GOSAT data: JAXA/NIES/MOE.",
    "gosat2": "GOSAT-2 data: JAXA/NIES/MOE.",
    "oco2": "OCO-2 data: NASA.",
    "oco3": "OCO-3 data: NASA.",
    "acos": "ACOS retrievals: NASA.",
    "cci": "GHG-CCI retrievals: ESA Climate Change Initiative.",
}
_CAMS = "Unobserved regions use Copernicus Atmosphere Monitoring Service information (2020)."
_NOAA = "Surface record: NOAA Global Monitoring Laboratory."


def draft(store: Store, db: Session, _outdated: Outdated) -> Draft:
    settings = store.settings
    rows = sorted(db.scalars(select(MonthMean)), key=attrgetter("product", "month"))
    noaa_ppm, noaa = _noaa_years(store, db, rows)
    record = assemble(rows, settings, monthly_mean.deviations(settings), noaa_ppm)
    tables = {
        states.MONTHS: csv_bytes(RecordMonth._fields, record.months),
        states.YEARS: csv_bytes(RecordYear._fields, record.years),
    }
    provenance = Provenance(
        products=record.roles,
        settings={
            f"{table}.{name}": value
            for table in ("mean", "record")
            for name, value in getattr(settings, table).model_dump().items()
        },
        citation=settings.citation.model_dump(),
        credit=_credit(settings, record, has_noaa=bool(noaa_ppm)),
        noaa=noaa,
        compared_with=_last_months_revision(store, db, record),
        months=[
            Source(product=row.product, month=row.month, file=name)
            for row, name in zip(rows, mean_publication.keep_provenance(store, rows), strict=True)
        ],
    )

    def stamped(number: int, time: str) -> dict[str, bytes]:
        months, years = map(states.rows_of, tables.values())
        label = f"revision {number}"
        state = State(label, time, __version__, provenance, months, years, settings.published)
        about = {
            **published_record.credits_to_acdd(provenance["citation"], provenance["credit"]),
            "revision": np.int32(number),
            "product_version": label,
            "joining": "; ".join(f"{r['product']} {r['reason']}" for r in record.roles) or "none",
            "provenance": f"{revisions.manifest_name(NAME)} of {label} leads to each month's files",
        }
        return {
            "record.nc": published_record.months_to_netcdf(record.months, time, about),
            "annual.nc": published_record.years_to_netcdf(record.years, time, about),
            **bulletin.files(state, _since_last_month(store, state)),
        }

    return Draft(lambda _db: None, revisions.Contents(tables, provenance, stamped))


def inputs(store: Store, _db: Session) -> dict[str, Any]:
    """A change under `[mean]` arrives by way of the means."""
    return store.settings.model_dump(mode="json", include={"record", "citation"})


def all_products(_store: Store, db: Session) -> list[Part]:
    return [(product, "") for product in db.scalars(select(MonthMean.product).distinct())]


def of_computed(store: Store, db: Session, events: Sequence[Computed]) -> list[Part]:
    """Means that were published again with no product's figures have a new NOAA series."""
    means = [event for event in events if event.publication == Publication.WHOLE_ATMOSPHERE]
    parts = [(product, "") for event in means for product in event.products]
    return parts or ([FILES_ONLY] if means and all_products(store, db) else [])


def _noaa_years(
    store: Store, db: Session, rows: Sequence[MonthMean]
) -> tuple[dict[int, float], str]:
    """Return NOAA's annual means and their source. A delivered series precedes the shipped one."""
    is_simulated = all(row.simulated for row in rows if not row.withheld)
    granule = mean_publication.noaa_series(db)
    if granule and (is_simulated or not granule.simulated):
        series = store.archive.get(granule.entry)
        years = series["time"].values.astype("datetime64[Y]").astype(np.int64) + 1970
        return _whole_years(years, series["co2"].values, 12), f"{granule.path} ({granule.sha256})"
    if is_simulated:
        return {}, "none"
    shipped = climate()
    means = _whole_years(shipped.year.astype(np.int64), shipped.deseasonalised_ppm, 4)
    return means, "the shipped table"


def _whole_years(years: Integers, co2_ppm: Array, per_year: int) -> dict[int, float]:
    numbers, counts = np.unique(years, return_counts=True)
    whole = numbers[counts == per_year].tolist()
    return {year: float(co2_ppm[years == year].mean(dtype=np.float64)) for year in whole}


def _credit(settings: Settings, record: Record, *, has_noaa: bool) -> str:
    is_real = any(not row.status.startswith(published_record.SIMULATED) for row in record.months)
    used = [role["product"] for role in record.roles if role["role"] != "left-out" and is_real]
    sources: Iterable[str] = (n for one in used for n in (satellite_of(one), one.split("-")[0]))
    lines = [
        settings.citation.credit,
        *sorted({_PROVIDERS[name] for name in sources if name in _PROVIDERS}),
        "" if settings.own_climatology.exists() else _CAMS,
        _NOAA * has_noaa,
    ]
    return " ".join(filter(None, lines))


def _last_months_revision(store: Store, db: Session, record: Record) -> int | None:
    if record.months and (last := revisions.latest(db, NAME)):
        with suppress(NotFoundError):
            state = states.of_revision(store, last.number)
            if state.newest_month == record.months[-1].month:
                return state.provenance["compared_with"]
            return last.number if state.months else None
    return None


def _since_last_month(store: Store, state: State) -> differences.Differences | None:
    """A lost revision must not stop the next one."""
    if number := state.provenance["compared_with"]:
        with suppress(NotFoundError):
            return differences.compare(states.of_revision(store, number), state)
    return None
