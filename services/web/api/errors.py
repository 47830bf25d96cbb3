"""Every error is JSON whose `detail` gives the cause in a sentence."""

from __future__ import annotations

import errno
from typing import Any

import structlog
from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import BaseModel, Field
from sqlalchemy.exc import SQLAlchemyError

from co2watch.errors import InputError, NotFoundError, UsageError
from co2watch.store.models import printable

log = structlog.get_logger()

_MEANINGS = {
    400: "The body is malformed",
    401: "The token is missing or wrong",
    403: "Writing is off, because no token is set",
    404: "There is no such thing",
    408: "The body stopped arriving",
    409: "Its state does not allow this",
    413: "The body is too large",
    415: "The body is not multipart/form-data",
    422: "A parameter is not valid",
    503: "The database or the disk cannot be used now",
    507: "The disk is full",
}
_STATUSES = {NotFoundError: 404, UsageError: 409, InputError: 422}


class Error(BaseModel):
    detail: str = Field(description="The cause")


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    return {status: {"model": Error, "description": _MEANINGS[status]} for status in statuses}


def add_to(app: FastAPI) -> None:
    for kind in _STATUSES:
        app.add_exception_handler(kind, _refused)
    app.exception_handler(RequestValidationError)(_invalid)
    for outage in (SQLAlchemyError, OSError):
        app.add_exception_handler(outage, _outage)


def answer(status: int, cause: str, headers: dict[str, str] | None = None) -> JSONResponse:
    return JSONResponse({"detail": printable(cause)}, status, headers)


async def _refused(_request: Request, error: Exception) -> JSONResponse:
    status = next(status for kind, status in _STATUSES.items() if isinstance(error, kind))
    return answer(status, str(error))


async def _invalid(_request: Request, error: RequestValidationError) -> JSONResponse:
    faults = []
    for fault in error.errors():
        where = ".".join(part for part in fault["loc"][1:] if isinstance(part, str))
        what = "no such parameter" if fault["type"] == "extra_forbidden" else fault["msg"]
        faults.append(f"{where or fault['loc'][0]}: {what}")
    return answer(422, "; ".join(faults))


async def _outage(request: Request, error: Exception) -> JSONResponse:
    # SQLAlchemy's own text would add the statement and its values.
    cause = str(getattr(error, "strerror", None) or getattr(error, "orig", error)).split("\n")[0]
    log.warning("a request met an outage", path=request.url.path, reason=cause)
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        return answer(507, "the disk of the home is full; free some space and try again")
    what = "home folder" if isinstance(error, OSError) else "database"
    return answer(503, f"the {what} cannot be used now: {cause}", {"Retry-After": "10"})
