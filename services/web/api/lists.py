"""Answer with a page of JSON, or with the whole selection as CSV."""

import csv
import io
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import chain
from typing import Annotated, Any, TypeVar

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel

from co2watch.formats.own.tables import cell
from co2watch.queries.results import Listing, Page
from co2watch.store.database import batches
from co2watch.store.home import Store

from .parameters import Opened, Paged

Row = TypeVar("Row", bound=BaseModel)

OR_CSV: dict[int | str, dict[str, Any]] = {200: {"content": {"text/csv": {}}}}
# As in the published table: the slope multiplies some 400 ppm.
_DECIMALS = {"slope": 6}


def add(
    router: APIRouter,
    path: str,
    summary: str,
    filters: type[Paged],
    row: type[Row],
    query: Callable[..., Listing[Row]],
) -> None:
    """Add the route of a list. `query` takes the store, and the filters by name."""
    name = path.strip("/").replace("/", "-")

    def route(request: Request, store: Store, wanted: Paged) -> Page[Row] | Response:
        listing = query(store, **wanted.filters)
        if wanted.format == "csv":
            return download(name, list(row.model_fields), map(vars, listing))
        page = listing.page(wanted.limit, wanted.offset)
        if (following := wanted.offset + wanted.limit) < page.total:
            url = request.url.include_query_params(offset=following)
            page.next = f"{url.path}?{url.query}"
        return page

    # FastAPI takes the parameters from the annotations, and these differ from list to list.
    route.__annotations__.update(store=Opened, wanted=Annotated[filters, Query()])
    model = Page.__class_getitem__(row)
    router.get(path, name=f"list_{name}", summary=summary, response_model=model, responses=OR_CSV)(
        route
    )


def download(name: str, header: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> Response:
    lines = ([cell(row[column], _DECIMALS.get(column, 3)) for column in header] for row in rows)
    chunks = _chunks(chain([header], lines))
    first = next(chunks)  # now, while a failure can still be answered with its status
    disposition = {"Content-Disposition": f'attachment; filename="{name}.csv"'}
    return StreamingResponse(chain([first], chunks), headers=disposition, media_type="text/csv")


def _chunks(lines: Iterable[Sequence[object]]) -> Iterator[str]:
    for batch in batches(lines):
        stream = io.StringIO()
        csv.writer(stream).writerows(batch)
        yield stream.getvalue()
