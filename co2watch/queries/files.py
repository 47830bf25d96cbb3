"""The ledger: each delivered file, what it held, or why it was refused."""

from __future__ import annotations

from pathlib import PurePosixPath

from pydantic import Field
from sqlalchemy import func, select

from co2watch.queries.results import Instant, Listing, NotFoundError, Result, equal, selected
from co2watch.store.home import Store
from co2watch.store.models import File, FileState, Granule, Job
from co2watch.store.revisions import iso


class FileRow(Result):
    """The fields from `format` on are null until the file has been read."""

    id: int
    name: str
    path: str = Field(description="Relative to the home if inside it; archive!member in archives")
    state: FileState
    reason: str | None = Field(description="Why it is refused, a duplicate, or still waiting")
    size_bytes: int
    arrived_at: Instant
    finished_at: Instant | None
    container_id: int | None = Field(description="The archive or the spectra that it came from")
    format: str | None = None
    kind: str | None = None
    product: str | None = None
    version: str | None = None
    count: int | None = Field(None, description="Valid samples or soundings")
    time_start: Instant | None = None
    time_end: Instant | None = None
    simulated: bool | None = None


class FileDetail(FileRow):
    sha256: str | None = None
    notes: list[str] = Field([], description="What the reader assumed or noticed")
    rejected: dict[str, int] = Field({}, description="Records left out, by cause")
    coefficient_sets: list[str] = Field([], description="That correct its soundings")
    n_uncovered: int = Field(0, description="Soundings that no active coefficient set covers")
    profiles: dict[str, int] = Field({}, description="Its aircraft profiles, by fate")
    n_members: int = Field(0, description="Files that were unpacked or retrieved from it")


def files(
    store: Store, state: str | None = None, text: str | None = None, container_id: int | None = None
) -> Listing[FileRow]:
    """List the files, newest first. `text` is looked for in the path, in any case."""
    raise NotImplementedError


def file(store: Store, file_id: int) -> FileDetail:
    raise NotImplementedError
