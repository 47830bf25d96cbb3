"""The record as one revision or release has it, read back from the published files."""

from __future__ import annotations

import csv
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypedDict

from sqlalchemy import select

from co2watch.errors import NotFoundError
from co2watch.pipeline.record.assemble import Role
from co2watch.store import revisions
from co2watch.store.changes import Publication
from co2watch.store.home import Store
from co2watch.store.models import Revision

NAME = Publication.RECORD
MONTHS, YEARS = "record.csv", "annual.csv"
RELEASE_NAME = r"[A-Za-z0-9]([A-Za-z0-9._-]{0,78}[A-Za-z0-9])?"

Row = Mapping[str, str]


class Source(TypedDict):
    product: str
    month: str
    file: str  # its provenance


class Provenance(TypedDict):
    """What record.manifest.json says of the record."""

    products: list[Role]
    settings: dict[str, Any]
    citation: dict[str, str]
    credit: str
    noaa: str
    # The last revision that ended with an earlier month: that of last month's bulletin.
    compared_with: int | None
    months: list[Source]


@dataclass(frozen=True)
class State:
    label: str
    published_at: str
    software_version: str
    provenance: Provenance
    months: Mapping[str, Row]
    years: Mapping[str, Row]
    root: Path  # of the provenance files

    @property
    def newest_month(self) -> str:
        return max(self.months, default="")

    @property
    def is_simulated(self) -> bool:
        return any(row["status"].startswith("simulated") for row in self.months.values())


def rows_of(table: bytes) -> dict[str, Row]:
    """Index a table by its first column."""
    rows = csv.DictReader(table.decode().splitlines())
    return {next(iter(row.values())): row for row in rows}


def releases_folder(store: Store) -> Path:
    return store.settings.published / "releases"


def numbers(store: Store) -> list[int]:
    """Return the kept revisions, oldest first."""
    with store.read() as db:
        return sorted(db.scalars(select(Revision.number).where(Revision.publication == NAME)))


def of_revision(store: Store, number: int) -> State:
    folder = revisions.folder_of(store, NAME, number)
    return _read(f"revision {number}", folder, store.settings.published)


def named(store: Store, name: str) -> State:
    """Return a release, or if none has that name, the revision of that number."""
    folder = releases_folder(store) / name
    if re.fullmatch(RELEASE_NAME, name) and folder.is_dir():
        return _read(f"release {name}", folder, folder)
    if not re.fullmatch(r"[0-9]{1,15}", name):
        raise NotFoundError(f"{name!r} is neither a release nor the number of a revision")
    return of_revision(store, int(name))


def _read(label: str, folder: Path, root: Path) -> State:
    try:
        manifest = json.loads((folder / revisions.manifest_name(NAME)).read_bytes())
        months, years = (rows_of((folder / name).read_bytes()) for name in (MONTHS, YEARS))
    except FileNotFoundError:
        raise NotFoundError(
            f"{label} of the record does not exist, or is no longer kept (see [retention])"
        ) from None
    except ValueError:
        raise NotFoundError(f"{folder} is damaged; run `co2watch verify`") from None
    published_at, version = manifest["published_at"], manifest["software_version"]
    return State(label, published_at, version, manifest, months, years, root)
