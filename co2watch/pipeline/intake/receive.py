"""Keep a file that came by HTTP as uploads/HASH/NAME, and enter it in the ledger."""

from __future__ import annotations

import hashlib
import os
import unicodedata
from contextlib import suppress
from pathlib import Path
from typing import Self

from co2watch.errors import InputError, NotFoundError, UsageError
from co2watch.pipeline.intake import discover, retry
from co2watch.store import durable, ledger
from co2watch.store.home import Store
from co2watch.store.ledger import Signature
from co2watch.store.models import File, FileState

# File systems take 255 bytes.
MAX_NAME_BYTES = 200
_KEPT_END_BYTES = 40
_HASH_LENGTH = 20


def safe_name(given: str) -> str:
    """Return a name that is one visible entry of a folder, and as like the given one as can be."""
    name = "".join(char if _is_allowed(char) else "_" for char in given).strip()
    if not name.strip("."):
        return "upload"
    if len(encoded := name.encode()) > MAX_NAME_BYTES - 2:  # the end holds the date and the suffix
        start, end = encoded[: MAX_NAME_BYTES - _KEPT_END_BYTES - 3], encoded[-_KEPT_END_BYTES:]
        name = f"{start.decode(errors='ignore')}_{end.decode(errors='ignore')}"
    # Scans skip temporary names, and it is a scan that finds an upload after a crash.
    forms = (name, f"_{name}", f"{name}_", f"_{name}_")
    return next(form for form in forms if not discover.is_temporary(form))


def _is_allowed(char: str) -> bool:
    return char not in "/\\" and (char.isprintable() or unicodedata.category(char) == "Zs")


class Upload:
    """A file that is arriving. Unless it is kept, the end of the block removes it."""

    def __init__(self, store: Store) -> None:
        self._store, self._digest, self.size = store, hashlib.sha256(), 0
        self.is_repeat = False  # whether these bytes were uploaded before, under any name
        store.settings.uploads.mkdir(exist_ok=True)
        self._temporary = durable.temporary_name(store.settings.uploads)
        self._stream = self._temporary.open("xb")

    def write(self, data: bytes) -> None:
        self._stream.write(data)
        self._digest.update(data)
        self.size += len(data)

    def keep(self, name: str) -> int:
        """Put the file safely on the disk, queue it, and return its id."""
        if not self.size:
            raise InputError("is empty", safe_name(name))
        path = self._install(safe_name(name))
        ids = ledger.notice(self._store, {path: Signature.on_disk(path)}, watched=False)
        retry.requeue_refused(self._store, ids)
        return ids[0]

    def _install(self, name: str) -> Path:
        uploads = self._store.settings.uploads
        path = uploads / self._digest.hexdigest()[:_HASH_LENGTH] / name
        self.is_repeat = path.parent.is_dir() and any(path.parent.iterdir())
        # Sent again, it stays as it is: a newer date would let it outrank a later issue.
        if not (path.is_file() and path.stat().st_size == self.size):
            self._stream.flush()
            os.fsync(self._stream.fileno())
            path.parent.mkdir(exist_ok=True)
            try:
                self._temporary.replace(path)
            finally:
                _remove_if_empty(path.parent)
        for folder in (path.parent, uploads, uploads.parent):
            durable.sync_folder(folder)
        return path

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        with suppress(OSError):  # on a full disk, closing fails as the write did
            self._stream.close()
        self._temporary.unlink(missing_ok=True)


def remove_refused(store: Store, file_id: int) -> None:
    """Remove a refused upload, which clears its problem as taking a file out of the inbox does."""
    with store.write() as db:
        file = db.get(File, file_id)
        path = store.absolute(file.location) if file else None
        if not (file and path and path.parent.parent == store.settings.uploads):
            raise NotFoundError(f"there is no upload {file_id}")
        if file.state != FileState.QUARANTINED:
            raise UsageError(f"upload {file_id} is {file.state}; only a refused one can be removed")
        path.unlink(missing_ok=True)
        _remove_if_empty(path.parent)
        ledger.forget(db, file_id)


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
