"""Show what a coefficient set would do, by activating it in a copy of the database.

The copy goes through the service's own steps, so the preview also shows versions that would
displace others and files that would be held.
"""

from __future__ import annotations

import csv
import shutil
import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sqlalchemy import delete, select, update

from co2watch.errors import UsageError
from co2watch.pipeline import steps
from co2watch.pipeline.correcting.correct import count_corrected_by
from co2watch.pipeline.flow import propagation, publishing
from co2watch.pipeline.record import differences, states
from co2watch.pipeline.running import status
from co2watch.pipeline.upkeep import live, tables
from co2watch.settings import Settings
from co2watch.store import catalogue, changes, sqlite
from co2watch.store.archive import Archive
from co2watch.store.changes import Publication
from co2watch.store.home import Store
from co2watch.store.jobs import Queue, Step
from co2watch.store.models import Granule, Job, Standing

if TYPE_CHECKING:
    import xarray as xr

_STEPS = (Step.CORRECT, Step.CUT, Step.MATCH, Step.COMPARE)
_SHOWN = (Publication.WHOLE_ATMOSPHERE, Publication.RECORD, Publication.BIAS_STATISTICS)
# The copy gets these settings and no others, so it knows no server and announces nothing.
_METHOD = (
    *("ignore", "reading", "mean", "record", "citation"),
    *("validation", "quality", "retrieval", "drift"),
)
_POOLED = ("site", "band", "season", "year", "month")
_LABELS = ("product", "version", "rule", "surface", "gain", "layer")


class Preview(differences.Differences):
    name: str
    n_granules: int  # that the set would correct
    biases: list[dict[str, Any]]
    newly_held: list[str]


class _Overlay(Archive):
    """Reads the home's entries, and writes and removes only its own."""

    def __init__(self, folder: Path, original: Archive) -> None:
        super().__init__(folder)
        self._original = original

    def get(self, key: str, only: Collection[str] | None = None) -> xr.Dataset:
        return super().get(key, only) if self.has(key) else self._original.get(key, only)


def preview(store: Store, name: str) -> Preview:
    with store.read() as db:
        catalogue.named(db, name)
    with live.holding(store), _copy_of(store) as copy:
        with copy.write() as db:
            for publication in _SHOWN:
                changes.note_files(db, publication)
        before, old_biases, old_held = _settle(copy)
        with copy.write() as db:
            catalogue.activate(db, name)
        after, new_biases, new_held = _settle(copy)
        found = differences.compare(before, after)
        found["before"], found["after"] = "the present record", f"that with {name}"
        with copy.read() as db:
            n_granules = count_corrected_by(db, name)
    biases = [
        {
            **dict(zip(_LABELS, key, strict=True)),
            "before_ppm": old_biases.get(key),
            "after_ppm": new_biases.get(key),
        }
        for key in {**old_biases, **new_biases}
        if old_biases.get(key) != new_biases.get(key)
    ]
    held = sorted(new_held - old_held)
    return Preview(**found, name=name, n_granules=n_granules, biases=biases, newly_held=held)


@contextmanager
def _copy_of(store: Store) -> Iterator[Store]:
    with tempfile.TemporaryDirectory(prefix="co2watch-") as home:
        method = {name: getattr(store.settings, name) for name in _METHOD}
        method["retrieval"] = store.settings.retrieval.model_copy(
            update={"spectroscopy": store.settings.spectroscopy_folder}
        )
        settings = Settings.model_construct(home=Path(home), **method)
        for folder in (settings.state / "archive", settings.published):
            folder.mkdir(parents=True)
        if store.settings.own_climatology.exists():
            shutil.copyfile(store.settings.own_climatology, settings.own_climatology)
        tables.to_file(store.database, settings.state / sqlite.FILE_NAME)
        with Store(settings) as copy:
            copy.archive = _Overlay(copy.archive.folder, store.archive)
            with copy.write() as db:  # the home's workers hold no leases here
                db.execute(update(Job).values(token=None, owner=None, started_at=None, due_at=0))
            yield copy


def _settle(copy: Store) -> tuple[states.State, dict[tuple[str, ...], float], set[str]]:
    """Do all that is due, apart from reading and retrieving. Return record, biases, held files."""
    propagation.adopt(copy)
    with copy.write() as db:
        db.execute(delete(Job).where(Job.step.not_in(_STEPS)))
    while steps.empty(copy, Queue.FILES) | steps.empty(copy, Queue.MATCHING):
        pass
    for publication in _SHOWN:
        publishing.queue_outdated(copy, [publication])
        steps.empty(copy, Queue.PUBLISH)
    with copy.read() as db:
        if job := db.scalar(select(Job).where(Job.reason.is_not(None)).limit(1)):
            subject = copy.relative(Path(status.subject_of(copy, db, job)))
            raise UsageError(f"the preview cannot be made: {subject}: {job.reason}")
        held = set(db.scalars(select(Granule.path).where(Granule.standing == Standing.HELD)))
    return states.of_revision(copy, states.numbers(copy)[-1]), _biases(copy), held


def _biases(copy: Store) -> dict[tuple[str, ...], float]:
    path = copy.settings.published / f"{Publication.BIAS_STATISTICS}.csv"
    return {
        tuple(row[label] for label in _LABELS): float(row["bias_ppm"])
        for row in csv.DictReader(path.read_text("utf-8").splitlines() if path.exists() else ())
        if row["values"] == "corrected" and row["bias_ppm"]
        if all(row[label] == "all" for label in _POOLED)
    }
