"""Routes for the state of the service and its files."""

from typing import Any

from fastapi import APIRouter, Request
from pydantic import Field

from co2watch.pipeline.running import status
from co2watch.queries import files, health
from co2watch.store.models import FileState

from . import lists
from .errors import documented
from .parameters import IdInPath, Opened, Paged, Serial, Text

router = APIRouter(tags=["service"])


class FileFilter(Paged):
    state: FileState | None = None
    text: Text | None = Field(None, description="Part of the name or path, in any case")
    container_id: Serial | None = Field(None, description="Only what came out of this file")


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
