"""Let requests for many rows take turns.

Each holds its rows in memory while it is computed, and Python computes one thing at a time. Many
at once would finish no sooner, fill the memory, and hold up /metrics and the dashboard.
"""

from __future__ import annotations

import asyncio

from starlette.datastructures import QueryParams
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from .api import errors

MANY_ROWS = 500
AT_ONCE = 2
MAX_WAITING = 200


class BulkTakesTurns:
    def __init__(self, app: ASGIApp) -> None:
        self._app, self._turns, self._n_begun = app, asyncio.Semaphore(AT_ONCE), 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if not _is_bulk(scope):
            await self._app(scope, receive, send)
        elif self._n_begun >= AT_ONCE + MAX_WAITING:
            busy = f"{MAX_WAITING} large requests are waiting; try again later"
            await errors.answer(503, busy, {"Retry-After": "10"})(scope, receive, send)
        else:
            self._n_begun += 1
            try:
                await self._in_turns(scope, receive, send)
            finally:
                self._n_begun -= 1

    async def _in_turns(self, scope: Scope, receive: Receive, send: Send) -> None:
        """The turn is given up while a piece is sent, so that a slow reader delays nobody."""
        has_turn: bool = await self._turns.acquire()

        async def send_out_of_turn(message: Message) -> None:
            nonlocal has_turn
            if message["type"] == "http.response.body" and has_turn:
                has_turn = False
                self._turns.release()
            await send(message)
            if message.get("more_body"):
                has_turn = await self._turns.acquire()

        try:
            await self._app(scope, receive, send_out_of_turn)
        finally:
            if has_turn:
                self._turns.release()


def _is_bulk(scope: Scope) -> bool:
    if scope["type"] != "http" or scope["method"] != "GET":
        return False
    query = QueryParams(scope["query_string"])
    if query.get("format") == "csv" or scope["path"].endswith("/sample"):
        return True
    try:
        return float(query.get("limit", 0)) > MANY_ROWS
    except ValueError:
        return False  # the route refuses it
