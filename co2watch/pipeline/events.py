"""What the stages report. The tables in `flow` say what each report outdates."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass

from sqlalchemy.orm import Session

from co2watch.store.changes import Part, Publication
from co2watch.store.models import Granule, Reference


@dataclass(frozen=True)
class Event:
    """Something that changed in the transaction at hand."""


@dataclass(frozen=True)
class GranuleEvent(Event):
    granule: Granule


@dataclass(frozen=True)
class Stored(GranuleEvent):
    """New content was read."""


@dataclass(frozen=True)
class Reread(GranuleEvent):
    """Stored content was read again. `former` is a copy of the row as it was."""

    former: Granule


@dataclass(frozen=True)
class Delivered(GranuleEvent):
    """Stored content came again, at the same path or at another."""


@dataclass(frozen=True)
class Corrected(GranuleEvent):
    """The granule's corrected values, and so its box sums and its level, were computed anew."""


@dataclass(frozen=True)
class Decided(GranuleEvent):
    """A decision that concerns the granule was taken or undone."""


@dataclass(frozen=True)
class StandingChanged(GranuleEvent):
    """The granule's standing, or what the provenance says of it, is different."""

    was: str | None  # None for a new granule


@dataclass(frozen=True)
class UseChanged(GranuleEvent):
    """The granule came into use, left it, or ranks differently."""

    # It is new and displaces nothing, so the figures without it are not wrong, only earlier.
    only_adds: bool


@dataclass(frozen=True)
class SumsChanged(Event):
    """These months of these products gained or lost a granule's box sums."""

    months: Collection[Part]


@dataclass(frozen=True)
class ReferencesChanged(Event):
    """These references are new, gone or different."""

    references: Sequence[Reference]


@dataclass(frozen=True)
class PairsChanged(GranuleEvent):
    """The granule has other pairs, or other rules could not be applied to it."""


@dataclass(frozen=True)
class EncountersChanged(Event):
    """Profiles of these months met other soundings, or miss them for another reason."""

    months: Collection[str]


@dataclass(frozen=True)
class ModelSumsChanged(Event):
    months: Collection[Part]


@dataclass(frozen=True)
class Computed(Event):
    """A publication's figures of these products were computed anew."""

    publication: Publication
    products: Collection[str]


# Stores a result in the given transaction, and reports what that changed.
Save = Callable[[Session], Iterable[Event] | None]


@dataclass(frozen=True)
class Result:
    """What a step worked out, ready to be stored in the transaction that ends its job."""

    save: Save
    afterwards: Callable[[], None] = lambda: None


def granules_of(events: Iterable[GranuleEvent]) -> list[Granule]:
    """Return the events' granules, each once, and then the former rows of those read again."""
    events = list(events)
    present = {event.granule.id: event.granule for event in events}
    return [*present.values(), *(event.former for event in events if isinstance(event, Reread))]


def only_adding(events: Iterable[GranuleEvent]) -> set[int]:
    """Return the ids of the granules for whose results no publication need wait."""
    return {e.granule.id for e in events if isinstance(e, UseChanged) and e.only_adds}
