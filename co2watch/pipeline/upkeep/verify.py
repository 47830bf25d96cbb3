"""Check a home, also while its service runs, or a backup."""

from __future__ import annotations

import pickle
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from sqlalchemy import exc

from co2watch.errors import UnavailableError, cause_of
from co2watch.pipeline.upkeep import inventory, layout, live, releases, tables
from co2watch.pipeline.upkeep.inventory import Damage, Item, Kind
from co2watch.settings import Settings
from co2watch.store import migrate
from co2watch.store.home import Store

_DATABASE = Item(Kind.DATABASE, "")


@dataclass
class Findings:
    checked: int = 0
    damage: list[Damage] = field(default_factory=list)


def home(settings: Settings) -> Findings:
    findings = Findings()
    try:
        with live.opened(settings) as store, live.holding(store):
            migrate.require_current(store.database)
            for item in _items(store, findings):
                findings.checked += 1
                problem = inventory.flaw(item, store.absolute(item.name))
                if problem and not inventory.is_overtaken(store, item):
                    findings.damage.append(Damage(item, problem))
    except exc.DatabaseError as error:
        cause = cause_of(error)
        if isinstance(error, exc.OperationalError) and settings.database_url:
            raise UnavailableError(f"cannot read the database: {cause}") from None
        findings.damage.append(Damage(_DATABASE, cause))
    return findings


def _items(store: Store, findings: Findings) -> Iterator[Item]:
    """Yield what one snapshot needs. It is set down first: a long snapshot bloats a database."""
    with tempfile.TemporaryFile() as spool:
        with store.read() as db:
            findings.damage += [Damage(_DATABASE, fault) for fault in tables.faults(db)]
            published = inventory.current(store, db)
            spool.writelines(map(pickle.dumps, inventory.needed(store, db)))
        yield from published
        yield from releases.items(store)
        end, _ = spool.tell(), spool.seek(0)
        while spool.tell() < end:
            yield pickle.load(spool)


def backup(copy: layout.Backup) -> Findings:
    findings = Findings(2, copy.damaged_parts())
    if findings.damage:
        return findings
    problems = {}
    for listed in copy.files():
        findings.checked += 1
        item = Item(Kind.BACKUP, listed.name, listed.sha256)
        if problem := inventory.flaw(item, copy.path(listed.name)):
            problems[listed.name] = Damage(item, problem)
    with layout.snapshot_in(copy.folder, copy.folder / layout.HOME) as store, store.read() as db:
        findings.damage += [Damage(_DATABASE, fault) for fault in tables.faults(db)]
        # A file that passes its hash is the one that was found sound when it was copied.
        for item in inventory.needed(store, db):
            if item.name in problems:
                problems[item.name] = Damage(item, problems[item.name].problem)
            elif item.name not in copy.manifest.overtaken:
                findings.damage += missing(store, [item])
    findings.damage += problems.values()
    return findings


def missing(store: Store, items: Iterable[Item]) -> list[Damage]:
    return [Damage(item, "is missing") for item in items if not store.absolute(item.name).exists()]
