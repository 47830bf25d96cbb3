"""What the routes take."""

from __future__ import annotations

from typing import Annotated, Any, Literal
from urllib.parse import unquote_to_bytes

from fastapi import Depends, HTTPException, Path, Request
from pydantic import BaseModel, ConfigDict, Field

from co2watch.store.home import Store

PREFIX = "/api/v1"
MAX_LIMIT = 5000
YEAR = r"^[0-9]{4}$"
MONTH = r"^[0-9]{4}-(0[1-9]|1[0-2])$"
WITHOUT_NUL = r"^[^\x00]*$"
_LARGEST = 2**53 - 1  # that JSON readers keep exactly

Text = Annotated[str, Field(max_length=500, pattern=WITHOUT_NUL)]
Serial = Annotated[int, Field(ge=1, le=_LARGEST)]
LayerNumber = Annotated[int, Field(ge=0, le=1000, description="0 is the whole column")]
IdInPath = Annotated[int, Path(ge=1, le=_LARGEST)]
MonthInPath = Annotated[str, Path(pattern=MONTH, description="YYYY-MM")]


class Strict(BaseModel):
    """A mistyped filter would otherwise select everything."""

    model_config = ConfigDict(extra="forbid")


class Formatted(Strict):
    format: Literal["json", "csv"] = Field("json", description="csv downloads it as a table")


class Paged(Formatted):
    limit: int = Field(100, ge=1, le=MAX_LIMIT, description="Items on a page. CSV is not paged")
    offset: int = Field(0, ge=0, le=_LARGEST, description="Items to skip")

    @property
    def filters(self) -> dict[str, Any]:
        return self.model_dump(exclude=set(Paged.model_fields))


async def _store(request: Request) -> Store:
    store: Store = request.app.state.store
    return store


Opened = Annotated[Store, Depends(_store)]


async def refuse_odd_text(request: Request) -> None:
    """No stored name has NUL or broken UTF-8, and PostgreSQL refuses even to look for them."""
    for raw in (request.scope.get("raw_path") or b"", request.scope["query_string"]):
        try:
            if "\0" not in unquote_to_bytes(raw).decode():
                continue
        except UnicodeDecodeError:
            pass
        raise HTTPException(422, "the address must be UTF-8 text without NUL characters")
