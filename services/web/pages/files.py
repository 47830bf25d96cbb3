"""The delivered files, the decisions about them, and the form that delivers one."""

from __future__ import annotations

from typing import Annotated, Any

from fastapi import Query, Response
from fastapi.exceptions import RequestValidationError

from co2watch.queries import decisions, files

from .addresses import csv_of
from .frame import Filter, OptionalSerial, Serial, Viewing, page_router

router = page_router()


@router.get("/files")
def all_files(
    view: Viewing,
    state: Filter = "",
    text: Filter = "",
    container: OptionalSerial = None,
    part: Filter = "",
    product: Filter = "",
    version: Filter = "",
    failing: bool = False,
    page: Serial = 1,
) -> Response:
    wanted: dict[str, Any] = {
        "state": state or None,
        "text": text.strip() or None,
        "container_id": container,
        "part": part or None,
        "product": product or None,
        "version": version or None,
        "failing": failing or None,
    }
    return view.render(
        "files.html",
        files=view.paged(files.files(view.store, **wanted), page),
        wanted=wanted,
        parts=files.part_counts(view.store),
        versions=files.versions(view.store),
        download=csv_of("files", **wanted),
    )


@router.get("/file")
def one_file(
    view: Viewing,
    file_id: Annotated[int | None, Query(alias="id", ge=1, lt=2**31)] = None,
    sha256: Annotated[str | None, Query(pattern="^[0-9a-f]{64}$")] = None,
) -> Response:
    if sha256 is None and file_id is None:
        raise RequestValidationError([{"loc": ("query", "id"), "msg": "Field required"}])
    found = files.content(view.store, sha256) if sha256 else files.file(view.store, file_id or 0)
    return view.render("file.html", file=found)


@router.get("/decisions")
def all_decisions(view: Viewing, page: Serial = 1) -> Response:
    return view.render(
        "decisions.html",
        decisions=view.paged(decisions.decisions(view.store), page),
        products=sorted(files.versions(view.store)),
        download=csv_of("decisions"),
    )


@router.get("/upload")
def upload(view: Viewing, file: OptionalSerial = None) -> Response:
    return view.render(
        "upload.html",
        file=files.file(view.store, file) if file else None,
        limit_mb=view.store.settings.upload_limit_mb,
    )
