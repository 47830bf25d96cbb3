"""The HTTP routes."""

from __future__ import annotations

import time

import uvicorn
from fastapi import FastAPI, Request, Response
from fastapi.responses import JSONResponse, PlainTextResponse
from prometheus_client import CollectorRegistry, generate_latest
from sqlalchemy.exc import SQLAlchemyError
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from co2watch import __version__
from co2watch.messaging import CeleryBroker
from co2watch.pipeline.running import liveness
from co2watch.queries import readiness
from co2watch.store import telemetry
from co2watch.store.home import Store

from ..shutdown import stop_requested
from ..sign_of_life import SignOfLife
from . import api, pages
from .api import errors
from .metrics import StoreCollector
from .turns import BulkTakesTurns

_TEXT_FORMAT = "text/plain; version=0.0.4; charset=utf-8"
_HEADERS = {
    "X-Content-Type-Options": "nosniff",
    "Content-Security-Policy": "default-src 'none'; frame-ancestors 'none'",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


class _SecurityHeaders:
    """Adds those that a response does not set itself."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        await self._app(scope, receive, with_headers)


async def _fault(_request: Request, _error: Exception) -> Response:
    """This answer is sent from outside all middleware, and the server then logs the error."""
    return errors.answer(500, "a fault in co2watch; the service's log has the cause", _HEADERS)


def create_app(store: Store) -> FastAPI:
    # The interactive documentation pages load their scripts from the internet.
    app = FastAPI(title="co2watch", version=__version__, docs_url=None, redoc_url=None)
    broker, registry = CeleryBroker(store.settings), CollectorRegistry()
    registry.register(StoreCollector(store, broker))
    started_at = time.time()
    app.state.store, app.state.broker = store, broker
    app.add_middleware(BulkTakesTurns)
    app.add_middleware(_SecurityHeaders)
    app.add_exception_handler(Exception, _fault)
    api.add_to(app)
    pages.add_to(app)

    @app.get("/metrics", response_class=PlainTextResponse, summary="Prometheus metrics")
    def metrics() -> Response:
        return Response(generate_latest(registry), media_type=_TEXT_FORMAT)

    @app.get("/healthz", summary="Whether this process answers")
    async def alive() -> dict[str, str]:
        return {"status": "ok"}

    @app.get(
        "/readyz",
        summary="Whether a new file would be published",
        responses={503: {"description": "It would not; `checks` names what is down"}},
    )
    def ready() -> JSONResponse:
        checks = {"broker": broker.is_up(), "database": True}
        try:
            with store.read() as db:
                beats = telemetry.heartbeats(db)
        except SQLAlchemyError:
            checks["database"] = False
        else:
            checks |= readiness.checks(store.settings, beats, started_at)
        healthy = all(checks.values())
        body = {"status": "ok" if healthy else "unavailable", "checks": checks}
        return JSONResponse(body, 200 if healthy else 503)

    return app


def serve(store: Store, host: str) -> None:
    life = SignOfLife(store.settings.probe_file, liveness.patience_s(store.settings))

    class Server(uvicorn.Server):
        async def on_tick(self, counter: int) -> bool:
            life.beat()  # uvicorn's own `callback_notify` pauses when the clock is set back
            return await super().on_tick(counter)

    stop = stop_requested()  # uvicorn raises the signal again once it has stopped
    config = uvicorn.Config(
        create_app(store),
        host=host,
        port=store.settings.port,
        log_config=None,
        access_log=False,
        timeout_graceful_shutdown=3,
    )
    if not stop.is_set():
        Server(config).run()
