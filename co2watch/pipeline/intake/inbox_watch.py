"""Notice that the inbox has vanished, or that an empty folder has taken its place."""

from __future__ import annotations

import fcntl
import os
from contextlib import suppress
from pathlib import Path

from sqlalchemy.orm import Session

from co2watch.errors import UsageError
from co2watch.store import markers
from co2watch.store.home import Store

MARKER = "inbox"
MISSING = "the inbox is missing"
EMPTY = (
    "the inbox has come back empty, as if its volume were not mounted; "
    "if that is meant, put any file in it, even a hidden one"
)
_GET_GENERATION = 0x80087601  # Linux's FS_IOC_GETVERSION


def make_once(store: Store, db: Session) -> None:
    """Make an inbox that lies in the home. Making it again would hide that it had vanished.

    An inbox elsewhere is somebody's mount point, and is never made.
    """
    inbox = store.settings.inbox_folder
    if markers.get(db, MARKER).get("path") != store.relative(inbox):
        try:
            if inbox.is_relative_to(store.settings.home):
                inbox.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise UsageError(f"cannot make the inbox {inbox}: {error.strerror}") from None
        markers.put(db, MARKER, {"path": store.relative(inbox)})


def missing(store: Store) -> dict[str, str]:
    """Look for an inbox in the home now. One elsewhere could hang, so only scans look at it."""
    inbox = store.settings.inbox_folder
    is_missing = inbox.is_relative_to(store.settings.home) and not os.path.lexists(inbox)
    return {str(inbox): MISSING} if is_missing else {}


def has_come_back_empty(store: Store) -> bool:
    """Tell whether the inbox is empty, and another folder than the one that last held something.

    People may empty the inbox itself at any time.
    """
    inbox = store.settings.inbox_folder
    with store.read() as db:
        before = markers.get(db, MARKER)
    with os.scandir(inbox) as entries:
        is_empty, identity = next(entries, None) is None, _identity(inbox)
    if is_empty and before.get("filled") not in (None, identity):
        return True
    if (filled := None if is_empty else identity) != before.get("filled"):
        with store.write() as db:
            markers.put(db, MARKER, {"path": store.relative(inbox), "filled": filled})
    return False


def _identity(folder: Path) -> str:
    """A new folder often gets the inode of the one just removed, but in a new generation."""
    descriptor, generation = os.open(folder, os.O_RDONLY), b""
    try:
        with suppress(OSError):
            generation = fcntl.ioctl(descriptor, _GET_GENERATION, bytes(8))
        return f"{os.fstat(descriptor).st_ino} {generation.hex()}"
    finally:
        os.close(descriptor)
