"""What all pages share: the templates, the headers, the selections in the address, and errors."""

from __future__ import annotations

from collections.abc import Callable, Coroutine, Mapping
from dataclasses import dataclass, field
from functools import cache
from http import HTTPStatus
from pathlib import Path
from typing import Annotated, Any, TypeVar

import jinja2
import structlog
from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse
from fastapi.routing import APIRoute

from co2watch import __version__
from co2watch.errors import InputError, NotFoundError
from co2watch.queries import health
from co2watch.queries.results import Listing
from co2watch.store.home import Store

from . import assets, wording
from .addresses import api, link

T = TypeVar("T")
log = structlog.get_logger()

PAGE_SIZE = 50
# Numbers that the database can hold.
Serial = Annotated[int, Query(ge=1, lt=2**31)]
OptionalSerial = Annotated[int | None, Query(ge=1, lt=2**31)]
Filter = Annotated[str, Query(max_length=1500, pattern=r"^[^\x00]*$")]
Id = Annotated[int, Query(alias="id", ge=1, lt=2**31)]

_EMPTY = "'sha256-47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU='"  # the hash of no text
_POLICY = (
    "default-src 'none'",
    "script-src 'self'",
    # Plotly adds an empty sheet and empty style attributes, and fills them by script.
    f"style-src 'self' 'unsafe-hashes' {_EMPTY}",
    "img-src 'self' data: blob:",  # plotly's heat maps, and its export of pictures
    "connect-src 'self'",
    "form-action 'self'",
    "base-uri 'none'",
    "frame-ancestors 'none'",
)
_HEADERS = {"Content-Security-Policy": "; ".join(_POLICY)}


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.globals.update(assets=assets, api=api, link=link, version=__version__)
    environment.filters.update(wording.FILTERS)
    return environment


def _html(template: str, context: Mapping[str, Any], status: int = 200) -> Response:
    return HTMLResponse(_templates().get_template(template).render(context), status, _HEADERS)


@dataclass(frozen=True)
class Picker:
    name: str
    label: str
    options: Mapping[str, str]  # value -> text
    chosen: str
    missing: str | None  # what the address asked for, if there is no such option


@dataclass
class View:
    """One request for a page."""

    request: Request
    store: Store
    overview: health.Overview
    pickers: list[Picker] = field(default_factory=list)

    def pick(self, name: str, label: str, options: Mapping[str, str], default: str = "") -> str:
        """Offer a choice, and return what the address selects, else the default, else the first."""
        asked = self.request.query_params.get(name)
        chosen = next(key for key in (asked, default, *options) if key in options and key)
        self.pickers.append(
            Picker(name, label, options, chosen, None if asked == chosen else asked)
        )
        return chosen

    def here(self, **changes: object) -> str:
        """Return this page's address with some of its selections changed."""
        return link("", **{**self.request.query_params, **changes})

    def paged(self, listing: Listing[T], number: int, name: str = "page") -> dict[str, Any]:
        """`name` is the parameter that holds the number, as a page can have two long lists."""
        last = max(-(-listing.total // PAGE_SIZE), 1)
        number = min(number, last)
        offset = (number - 1) * PAGE_SIZE
        return {
            "rows": listing.page(PAGE_SIZE, offset).items,
            "first": offset + 1,
            "total": listing.total,
            "previous": self.here(**{name: number - 1}) if number > 1 else None,
            "next": self.here(**{name: number + 1}) if number < last else None,
        }

    def render(self, template: str, **context: Any) -> Response:
        shared = {
            "root": "",
            "overview": self.overview,
            "pickers": self.pickers,
            "here": self.here,
            "writable": bool(self.store.settings.token),
        }
        return _html(template, {**shared, **context})


def _view(request: Request) -> View:
    # The overview is read first, so that a page's data are never older than its stamp.
    store, broker = request.app.state.store, request.app.state.broker
    request.state.overview = health.overview(store, broker.is_up())
    return View(request, store, request.state.overview)


Viewing = Annotated[View, Depends(_view)]


def error_page(
    request: Request, status: int, reason: str, overview: health.Overview | None = None
) -> Response:
    """Needs no database, which may be what failed. With `overview`, the page stays live."""
    depth = request.url.path.removeprefix(request.scope.get("root_path", "")).count("/") - 1
    context = {"root": "../" * depth, "overview": overview, "reason": reason}
    return _html("error.html", {**context, "status": HTTPStatus(status)}, status)


class _PageRoute(APIRoute):
    """Answers errors with a page, where the API answers with JSON."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def guarded(request: Request) -> Response:
            try:
                return await handle(request)
            except NotFoundError as error:
                return error_page(
                    request, 404, wording.sentence(str(error)), request.state.overview
                )
            except InputError as error:
                return error_page(request, 400, wording.sentence(str(error)))
            except RequestValidationError as error:
                faults = "; ".join(f"{one['loc'][-1]}: {one['msg']}" for one in error.errors())
                return error_page(request, 400, f"The address is not valid ({faults}).")
            except Exception:
                log.exception("a page failed", path=request.url.path)
                reason = "The page could not be made. The service's log has the cause."
                return error_page(request, 500, reason)

        return guarded


def page_router() -> APIRouter:
    return APIRouter(route_class=_PageRoute)
