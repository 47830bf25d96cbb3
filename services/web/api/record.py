"""Routes for the whole-atmosphere record."""

from collections.abc import Iterator
from itertools import product as every
from typing import Annotated, Any

from fastapi import APIRouter, Query, Response
from pydantic import Field

from co2watch.queries import record

from . import lists
from .errors import documented
from .parameters import Formatted, MonthInPath, Opened, Paged, Serial, Text

router = APIRouter(tags=["record"])

_BOX_COLUMNS = (
    *("product", "month", "latitude", "longitude", "n_soundings", "used", "box_mean_ppm"),
    *("field_ppm", "simulated"),
)
_SOURCE_COLUMNS = ("path", "sha256", "version", "coefficient_sets", "n_soundings", "left_out")


class ByProduct(Paged):
    product: Text | None = None
    year: int | None = Field(None, ge=1, le=9999)


class OfRevision(Formatted):
    revision: Serial | None = Field(None, description="By default the newest")


lists.add(
    router,
    "/whole-atmosphere",
    "The published monthly means, with trend and growth",
    ByProduct,
    record.Mean,
    record.whole_atmosphere,
)
lists.add(
    router,
    "/months",
    "The months that have data, withheld ones too",
    ByProduct,
    record.KnownMonth,
    record.months,
)


@router.get(
    "/coverage/{product}/{month}",
    summary="A month's 18 x 6 boxes",
    response_model=record.Coverage,
    responses=lists.OR_CSV | documented(404),
)
def coverage(
    store: Opened, product: str, month: MonthInPath, wanted: Annotated[Formatted, Query()]
) -> record.Coverage | Response:
    found = record.coverage(store, product, month)
    if wanted.format == "csv":
        return lists.download(f"coverage-{month}", _BOX_COLUMNS, _boxes(found))
    return found


@router.get(
    "/provenance/{product}/{month}",
    summary="What made a month, or why it is withheld",
    response_model=record.Provenance,
    responses=lists.OR_CSV | documented(404),
)
def provenance(
    store: Opened, product: str, month: MonthInPath, wanted: Annotated[OfRevision, Query()]
) -> record.Provenance | Response:
    found = record.provenance(store, product, month, wanted.revision)
    if wanted.format == "csv":
        return lists.download(f"provenance-{month}", _SOURCE_COLUMNS, _sources(found))
    return found


def _boxes(found: record.Coverage) -> Iterator[dict[str, Any]]:
    for row, column in every(range(len(found.latitudes)), range(len(found.longitudes))):
        yield vars(found) | {
            "latitude": found.latitudes[row],
            "longitude": found.longitudes[column],
            "n_soundings": found.counts[row][column],
            "used": found.used[row][column],
            "box_mean_ppm": found.box_mean_ppm[row][column],
            "field_ppm": found.field_ppm[row][column] if found.field_ppm else None,
        }


def _sources(found: record.Provenance) -> Iterator[dict[str, Any]]:
    for used in found.files:
        yield vars(used) | {"coefficient_sets": " ".join(used.coefficient_sets), "left_out": None}
    for other in found.left_out:
        yield dict.fromkeys(_SOURCE_COLUMNS) | vars(other) | {"left_out": other.reason}
