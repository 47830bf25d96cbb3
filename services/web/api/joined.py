"""Routes for the joined record, what changed in it, and its releases."""

from pathlib import PurePath
from typing import Annotated

from fastapi import APIRouter, Query, Response
from pydantic import Field

from co2watch.pipeline.record.states import RELEASE_NAME
from co2watch.pipeline.upkeep import releases
from co2watch.queries import joined

from . import lists
from .errors import documented
from .parameters import Opened, Paged, Strict, Text
from .writing import writing_router

router = APIRouter(tags=["record"])
writing = writing_router("record")

_MEDIA = {".csv": "text/csv", ".html": "text/html", ".json": "application/json"}
_MEDIA |= {".nc": "application/x-netcdf", ".svg": "image/svg+xml"}
_WAIT_S = 10.0  # for the publications to be current


class ByYear(Paged):
    year: int | None = Field(None, ge=1, le=9999)


class Between(Strict):
    before: Text | None = Field(None, description="A release or revision; else the last but one")
    after: Text | None = Field(None, description="By default the newest revision")


class Naming(Strict):
    name: str = Field(pattern=f"^{RELEASE_NAME}$")


lists.add(router, "/record", "The record's months", ByYear, joined.JoinedMonth, joined.months)
lists.add(router, "/annual", "The record's years", ByYear, joined.JoinedYear, joined.years)
lists.add(
    router,
    "/record/products",
    "Each product's part in it",
    Paged,
    joined.ProductRole,
    joined.products,
)
lists.add(router, "/releases", "Releases, newest first", Paged, joined.Release, joined.releases)


@router.get(
    "/record/files/{name}",
    summary="A file of the record, such as record.nc or bulletin.html",
    response_class=Response,
    responses={200: {"content": {media: {} for media in _MEDIA.values()}}, **documented(404)},
)
def download(store: Opened, name: str) -> Response:
    content = joined.file(store, name)
    disposition = {"Content-Disposition": f'attachment; filename="{name}"'}
    return Response(content, headers=disposition, media_type=_MEDIA[PurePath(name).suffix])


@router.get("/diff", summary="Which months moved, and why", responses=documented(404))
def diff(store: Opened, wanted: Annotated[Between, Query()]) -> joined.Changes:
    return joined.changes(store, wanted.before, wanted.after)


@writing.post(
    "/releases", status_code=201, summary="Freeze all publications", responses=documented(409)
)
def release(store: Opened, body: Naming) -> joined.Release:
    return joined.Release.model_validate(releases.make(store, body.name, _WAIT_S))
