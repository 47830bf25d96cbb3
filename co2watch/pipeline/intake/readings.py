"""How a file would be read today, and whether a stored reading is out of date."""

from __future__ import annotations

from co2watch.formats.base.options import ReadOptions
from co2watch.store.home import Store
from co2watch.store.models.granules import Reading


def options_for(store: Store, path: str) -> ReadOptions:
    """Return the reading settings for a path of the ledger."""
    return store.settings.reading.for_path(as_matched(store, path))


def as_matched(store: Store, path: str) -> str:
    """Spell a path as the settings' patterns see it: absolute, with an archive as a folder."""
    return store.absolute(path).as_posix().replace("!", "/")


def reading_now(file_format: str, options: ReadOptions) -> Reading:
    """Return how a file of this format would be read today."""
    from co2watch.formats import registry  # which is heavy, and the server seldom needs

    return {
        "reader_version": registry.reader_versions().get(file_format, 0),
        "options": registry.options_read_by(file_format, options),
    }


def why_outdated(then: Reading, now: Reading) -> str | None:
    """Say why a file might read differently today, or return None if it would not."""
    causes = []
    if then["reader_version"] < now["reader_version"]:
        causes.append("its reader has changed")
    old, new = then["options"], now["options"]
    if names := sorted(name for name in {*old, *new} if old.get(name) != new.get(name)):
        causes.append(f"{', '.join(f'reading.{name}' for name in names)} changed")
    return ", and ".join(causes) or None
