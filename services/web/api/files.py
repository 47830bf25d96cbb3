"""Routes for the state of the service and its files."""

from typing import Annotated, Any

from fastapi import APIRouter, Path, Request
from pydantic import Field

from co2watch.pipeline.running import status
from co2watch.queries import files, health

from . import lists
from .errors import documented
from .parameters import IdInPath, Opened, Paged, Serial, Text

router = APIRouter(tags=["service"])


class FileFilter(Paged):
    state: files.State | None = None
    text: Text | None = Field(None, description="Part of the path, product or version, in any case")
    container_id: Serial | None = Field(None, description="Only what came out of this file")
    part: files.Part | None = Field(None, description="Lists contents, also overwritten ones")
    product: Text | None = None
    version: Text | None = None
    failing: bool | None = Field(None, description="Whether a job on it keeps failing")


@router.get("/overview", summary="Is everything all right?")
def overview(request: Request, store: Opened) -> health.Overview:
    return health.overview(store, request.app.state.broker.is_up())


@router.get("/status", summary="What `co2watch status --json` prints")
def report(store: Opened) -> dict[str, Any]:
    return status.report(store)


lists.add(router, "/files", "Delivered files, newest first", FileFilter, files.FileRow, files.files)


@router.get(
    "/files/{id}", summary="What a file held, or why it was refused", responses=documented(404)
)
def file(store: Opened, id: IdInPath) -> files.FileDetail:
    return files.file(store, id)


@router.get(
    "/contents/{sha256}",
    summary="The same for a content, whatever lies at its path now",
    responses=documented(404),
)
def content(
    store: Opened, sha256: Annotated[str, Path(pattern="^[0-9a-f]{64}$")]
) -> files.FileDetail:
    return files.content(store, sha256)
