"""The delivered files, and the form that delivers one."""

from __future__ import annotations

from typing import Any

from fastapi import Response

from co2watch.queries import files

from .addresses import csv_of
from .frame import Id, OptionalSerial, Serial, Viewing, page_router

router = page_router()


@router.get("/files")
def all_files(
    view: Viewing,
    state: str = "",
    text: str = "",
    container: OptionalSerial = None,
    page: Serial = 1,
) -> Response:
    wanted: dict[str, Any] = {
        "state": state or None,
        "text": text.strip() or None,
        "container_id": container,
    }
    return view.render(
        "files.html",
        files=view.paged(files.files(view.store, **wanted), page),
        state=state,
        text=text,
        container=container,
        download=csv_of("files", **wanted),
    )


@router.get("/file")
def one_file(view: Viewing, file_id: Id) -> Response:
    return view.render("file.html", file=files.file(view.store, file_id))


@router.get("/upload")
def upload(view: Viewing, file: OptionalSerial = None) -> Response:
    return view.render(
        "upload.html",
        file=files.file(view.store, file) if file else None,
        limit_mb=view.store.settings.upload_limit_mb,
    )
