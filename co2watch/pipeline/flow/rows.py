"""The form of a row in the table of stages, and in the table of publications."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy.orm import Session

from co2watch.formats.base.schema import Kind
from co2watch.pipeline.drafts import Draft, Outdated
from co2watch.pipeline.events import Event
from co2watch.store import changes
from co2watch.store.changes import Part, Publication
from co2watch.store.home import Store
from co2watch.store.jobs import Step

Events = tuple[type[Event], ...]
# Returns, as JSON, the settings and whatever else a stage reads apart from stored results.
Inputs = Callable[[Store, Session], Mapping[str, Any]]
Redo = Callable[[Store, Session], Iterable[Event] | None]
# Takes all of a transaction's events of the listed types. It queues only its own stage's work.
Reaction = Callable[[Store, Session, Sequence[Any]], Iterable[Event] | None]
PartsOf = Callable[[Store, Session, Sequence[Any]], Iterable[Part]]


def settings(table: str, *names: str) -> Inputs:
    """Return the inputs of a stage that reads a table of the settings, or some names in it."""

    def read(store: Store, _db: Session) -> Mapping[str, Any]:
        section = getattr(store.settings, table) if table else store.settings
        return section.model_dump(mode="json", include=set(names) or None)

    return read


@dataclass(frozen=True)
class Stage:
    name: str
    # Raise it when the stage's results change. A release redoes only the stages whose version rose.
    version: int
    inputs: Inputs
    redo: Redo  # when the version or the inputs have changed
    depends_on: Mapping[Events, Reaction]
    redo_for_inputs: Redo | None = None  # if other inputs outdate less than everything


@dataclass(frozen=True)
class Published:
    name: Publication
    version: int
    inputs: Inputs
    draft: Callable[[Store, Session, Outdated], Draft]
    all_parts: Callable[[Store, Session], Iterable[Part]]
    depends_on: Mapping[Events, PartsOf]
    # It waits while these steps revise granules of these kinds, and for these publications.
    steps: Collection[Step]
    kinds: Collection[Kind]
    after: Collection[Publication] = ()
    patience_s: float = 0  # the least time for which it lets a backlog of new files go first

    def as_stage(self) -> Stage:
        """A publication queues its work by noting the parts that are out of date."""

        def noting(parts_of: Callable[..., Iterable[Part]]) -> Callable[..., None]:
            return lambda store, db, *events: changes.note(
                db, self.name, parts_of(store, db, *events)
            )

        reactions = {types: noting(parts_of) for types, parts_of in self.depends_on.items()}
        return Stage(self.name, self.version, self.inputs, noting(self.all_parts), reactions)
