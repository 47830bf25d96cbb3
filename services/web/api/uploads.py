"""Take a file from a multipart form, straight to its place on the disk."""

from __future__ import annotations

from collections.abc import Callable

import structlog
from fastapi import HTTPException, Request, Response
from pydantic import BaseModel, Field
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import MultipartParser, parse_options_header
from starlette.concurrency import run_in_threadpool

from co2watch.pipeline.intake import receive
from co2watch.queries import files
from co2watch.settings import Settings

from .errors import documented
from .parameters import PREFIX, IdInPath, Opened
from .writing import SMALL_BODY_BYTES, WritingRoute, writing_router

log = structlog.get_logger()

_FIELD = {"file": {"type": "string", "format": "binary", "description": "An aircraft file"}}
_FORM = {"schema": {"type": "object", "required": ["file"], "properties": _FIELD}}
_BODY = {"requestBody": {"required": True, "content": {"multipart/form-data": _FORM}}}
_EXPECTED = "send one file in the multipart field `file`, as `curl -F file=@NAME` does"


class Accepted(BaseModel):
    id: int
    name: str = Field(description="Under which it is kept")
    state: files.State = Field(description="pending, unless the same file was sent before")
    url: str = Field(description="Where to see what becomes of it")
    repeated: bool = Field(description="Whether the same bytes were uploaded before")


def _too_large(settings: Settings) -> str:
    return f"the file is larger than {settings.upload_limit_mb:g} MB (the setting upload_limit_mb)"


class _UploadRoute(WritingRoute):
    def limit(self, settings: Settings) -> tuple[float, str]:
        """Leave room for the form around the file."""
        return settings.upload_limit_mb * 1e6 + SMALL_BODY_BYTES, _too_large(settings)


router = writing_router("service", _UploadRoute)


class _Form:
    """Passes on the bytes of the field `file`, and drops those of any other."""

    def __init__(self, boundary: bytes, write: Callable[[bytes], None]) -> None:
        self.name: str | None = None
        self.complete = False
        self._write, self._in_file = write, False
        self._header, self._disposition = [b"", b""], b""
        self.parser = MultipartParser(
            boundary,
            {
                "on_header_field": lambda data, start, end: self._extend(0, data[start:end]),
                "on_header_value": lambda data, start, end: self._extend(1, data[start:end]),
                "on_header_end": self._end_header,
                "on_headers_finished": self._begin_data,
                "on_part_data": self._data,
                "on_end": self._end,
            },
        )

    def _extend(self, side: int, data: bytes) -> None:
        self._header[side] += data

    def _end_header(self) -> None:
        (name, value), self._header = self._header, [b"", b""]
        if name.lower() == b"content-disposition":
            self._disposition = value

    def _begin_data(self) -> None:
        (_, options), self._disposition = parse_options_header(self._disposition), b""
        self._in_file = options.get(b"name") == b"file"
        if not self._in_file:
            return
        if self.name is not None:
            raise HTTPException(422, f"the form has several files; {_EXPECTED}")
        if b"filename" not in options:
            raise HTTPException(422, f"the field has no file name; {_EXPECTED}")
        # Browsers and curl write a quotation mark as %22.
        self.name = options[b"filename"].decode(errors="replace").replace("%22", '"')

    def _data(self, data: bytes, start: int, end: int) -> None:
        if self._in_file:
            self._write(data[start:end])

    def _end(self) -> None:
        self.complete = True


@router.post(
    "/uploads",
    status_code=202,
    summary="Deliver an aircraft file",
    responses=documented(415, 507),
    openapi_extra=_BODY,
)
async def upload(request: Request, response: Response, store: Opened) -> Accepted:
    kind, options = parse_options_header(request.headers.get("content-type"))
    if kind != b"multipart/form-data" or not options.get(b"boundary"):
        raise HTTPException(415, _EXPECTED)
    with await run_in_threadpool(receive.Upload, store) as arriving:

        def write(data: bytes) -> None:
            if arriving.size + len(data) > store.settings.upload_limit_mb * 1e6:
                raise HTTPException(413, _too_large(store.settings))
            arriving.write(data)

        name = await _read_form(request, options[b"boundary"], write)
        file_id = await run_in_threadpool(arriving.keep, name)
    file = await run_in_threadpool(files.file, store, file_id)
    log.info("file uploaded", path=file.path, size=file.size_bytes)
    url = response.headers["Location"] = f"{request.scope['root_path']}{PREFIX}/files/{file_id}"
    return Accepted(
        id=file_id, name=file.name, state=file.state, url=url, repeated=arriving.is_repeat
    )


async def _read_form(request: Request, boundary: bytes, write: Callable[[bytes], None]) -> str:
    """Write the file's bytes as they come, and return its name."""
    try:
        form = _Form(boundary, write)
        async for chunk in request.stream():
            await run_in_threadpool(form.parser.write, chunk)
    except FormParserError as error:
        raise HTTPException(400, f"the form is malformed: {error}") from None
    if not form.complete:
        raise HTTPException(400, "the form ends before its closing boundary")
    if form.name is None:
        raise HTTPException(422, f"the form has no file; {_EXPECTED}")
    return form.name


@router.delete(
    "/uploads/{id}",
    status_code=204,
    name="withdraw",  # as generated clients know it
    summary="Remove a refused upload, and so clear its warning",
    responses=documented(404, 409),
)
def remove(store: Opened, id: IdInPath) -> None:
    receive.remove_refused(store, id)
