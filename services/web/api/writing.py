"""What guards a route that writes: the token, and then limits on its body."""

from __future__ import annotations

import asyncio
import hmac
from collections.abc import Callable, Coroutine
from typing import Any

from fastapi import APIRouter, Depends, HTTPException, Request, Response
from fastapi.routing import APIRoute
from fastapi.security import HTTPBearer
from starlette.types import Message

from co2watch.settings import FILE_NAME, Settings

from .errors import documented

SMALL_BODY_BYTES = 64_000
SILENCE_S = 60.0
_DESCRIBED = HTTPBearer(auto_error=False, scheme_name="token", description="The setting `token`")


class WritingRoute(APIRoute):
    """FastAPI reads a body before it runs any dependency, so the guard has to wrap the handler."""

    def limit(self, settings: Settings) -> tuple[float, str]:
        """Return the most bytes that a body may have, and what to say of a larger one."""
        return SMALL_BODY_BYTES, f"the body is larger than {SMALL_BODY_BYTES} bytes"

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def guarded(request: Request) -> Response:
            settings: Settings = request.app.state.store.settings
            _check_token(settings.token, request.headers.get("authorization", ""))
            return await handle(_limited(request, *self.limit(settings)))

        return guarded


def writing_router(tag: str, route_class: type[WritingRoute] = WritingRoute) -> APIRouter:
    return APIRouter(
        tags=[tag],
        route_class=route_class,
        dependencies=[Depends(_DESCRIBED)],
        responses=documented(400, 401, 403, 408, 413),
    )


def _check_token(token: str, authorization: str) -> None:
    if not token:
        raise HTTPException(
            403, f"writing is off: set `token` in {FILE_NAME}, or CO2WATCH_TOKEN, and restart"
        )
    scheme, _, given = authorization.partition(" ")
    if scheme.lower() != "bearer":
        cause = "this needs the header `Authorization: Bearer TOKEN`"
    elif not hmac.compare_digest(given.strip(" ").encode(), token.encode()):
        cause = "the token is wrong"
    else:
        return
    raise HTTPException(401, cause, {"WWW-Authenticate": "Bearer"})


def _limited(request: Request, max_bytes: float, too_large: str) -> Request:
    """Refuse a body by its stated length at once, and by its true length as it arrives."""
    stated, received = request.headers.get("content-length", ""), 0
    if stated.isdecimal() and float(stated) > max_bytes:
        raise HTTPException(413, too_large)

    async def receive() -> Message:
        nonlocal received
        try:
            async with asyncio.timeout(SILENCE_S):
                message = await request.receive()
        except TimeoutError:
            cause = f"no data came for {SILENCE_S:g} s"
            raise HTTPException(408, cause, {"Connection": "close"}) from None
        if message["type"] == "http.disconnect":
            raise HTTPException(400, "the connection closed before the body was complete")
        received += len(message.get("body", b""))
        if received > max_bytes:
            raise HTTPException(413, too_large)
        return message

    return Request(request.scope, receive)
