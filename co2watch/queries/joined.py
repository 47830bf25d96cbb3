"""The joined record: its months, years, products and files, what changed, and its releases."""

from __future__ import annotations

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np
from pydantic import Field

from co2watch.errors import NotFoundError
from co2watch.pipeline.record import differences, states
from co2watch.pipeline.upkeep import releases as releasing
from co2watch.queries import record
from co2watch.queries.results import (
    Figure,
    Instant,
    Listing,
    Month,
    Result,
    listed,
    newest_revision,
)
from co2watch.store import revisions
from co2watch.store.home import Store

R = TypeVar("R", bound=Result)


class JoinedMonth(Result):
    """A row of record.csv. Errors are one sigma."""

    month: Month
    co2_ppm: Figure
    uncertainty_ppm: Figure
    trend_ppm: Figure = Field(description="Without the seasonal cycle; null in a short run")
    growth_ppm_per_year: Figure
    growth_uncertainty_ppm_per_year: Figure
    status: str = Field(description="complete, preliminary or thin, perhaps after simulated-")
    products: str = Field(description="Those that made the month, with spaces between")
    trend_uncertainty_ppm: Figure
    growth_status: str | None = Field(description="provisional or settled")


class JoinedYear(Result):
    """A row of annual.csv."""

    year: int
    co2_ppm: Figure
    uncertainty_ppm: Figure
    increase_ppm: Figure = Field(description="Over the year before")
    increase_uncertainty_ppm: Figure
    noaa_increase_ppm: Figure
    n_months: int = Field(description="Observed; the others are filled")
    status: str = Field(description="complete, preliminary or filled, perhaps after simulated-")


class ProductRole(Result):
    product: str
    role: str = Field(description="reference, joined or left-out")
    reason: str
    offset_ppm: Figure = Field(None, description="The product minus the record")
    offset_uncertainty_ppm: Figure = None
    n_shared_months: int | None = None


class Release(Result):
    name: str
    released_at: Instant
    citation: str
    licence: str
    software_version: str
    simulated: bool


class Changes(Result):
    """What `co2watch diff --json` prints."""

    before: str
    after: str
    months: list[dict[str, Any]] = Field(description="Each with change_ppm and its causes")
    years: list[dict[str, Any]]
    largest_growth_change: dict[str, Any] | None
    general: list[str] = Field(description="Changes of settings and software")


@dataclass(frozen=True)
class Joined:
    months: list[JoinedMonth]
    years: list[JoinedYear]
    products: list[ProductRole]


def current(store: Store) -> Joined:
    """Return the newest revision. A lost one reads as empty until it is published again."""
    with suppress(NotFoundError):
        return _of_revision(store, newest_revision(store, states.NAME))
    return Joined([], [], [])


@lru_cache(maxsize=1)
def _of_revision(store: Store, number: int) -> Joined:
    def parsed(model: type[R], row: states.Row) -> R:
        return model.model_validate({name: text or None for name, text in row.items()})

    state = states.of_revision(store, number)
    return Joined(
        [parsed(JoinedMonth, row) for row in state.months.values()],
        [parsed(JoinedYear, row) for row in state.years.values()],
        [ProductRole.model_validate(role) for role in state.provenance["products"]],
    )


def months(store: Store, year: int | None = None) -> Listing[JoinedMonth]:
    rows = [row for row in current(store).months if year in (None, int(row.month[:4]))]
    return listed(rows, lambda row: row)


def years(store: Store, year: int | None = None) -> Listing[JoinedYear]:
    return listed(
        [row for row in current(store).years if year in (None, row.year)], lambda row: row
    )


def products(store: Store) -> Listing[ProductRole]:
    return listed(current(store).products, lambda row: row)


def releases(store: Store) -> Listing[Release]:
    return listed(releasing.listed(store), Release.model_validate)


def changes(store: Store, before: str | None = None, after: str | None = None) -> Changes:
    return Changes.model_validate(differences.between(store, before, after))


def gaps(store: Store) -> dict[str, list[tuple[str | None, str]]]:
    """Say why each month from the first data to the last has no figure: as product and reason."""
    joined, by_month = current(store), defaultdict(list)
    for known in record.months(store):
        by_month[known.month].append(known)
    if not by_month:
        return {}
    left_out = {one.product: one.reason for one in joined.products if one.role == "left-out"}

    def why(known: record.KnownMonth) -> str:
        pending = "it is simulated" if known.simulated else "it is being published"
        return known.withheld or left_out.get(known.product, pending)

    span = np.arange(np.datetime64(min(by_month)), np.datetime64(max(by_month)) + 1)
    return {
        month: [(known.product, why(known)) for known in by_month.get(month, ())]
        or [(None, "no granule of this month has arrived")]
        for month in sorted(set(map(str, span)) - {row.month for row in joined.months})
    }


def file(store: Store, name: str) -> bytes:
    """Return a file of the newest revision."""
    with store.read() as db:
        last = revisions.latest(db, states.NAME)
    if last and name in last.files:
        with suppress(FileNotFoundError):
            return (revisions.folder_of(store, states.NAME, last.number) / name).read_bytes()
    raise NotFoundError(f"the record has no file {name}" if last else "no record is published yet")
