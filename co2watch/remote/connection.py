"""What all kinds of source share: reconnecting, a polite rate, and errors without secrets."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Self, TypeVar
from urllib.parse import quote

from co2watch.remote.base import (
    Backend,
    Body,
    CutError,
    Entry,
    Facts,
    RemoteError,
    SilenceError,
    SourceError,
    secret,
)
from co2watch.settings.sources import SECRETS, Source

# A server that sends less than this in `timeout_seconds` has as good as hung.
LEAST_BYTES = 100_000
MAX_ENTRIES = 1_000_000

T = TypeVar("T")


class Connection:
    """One request at a time, to one source."""

    def __init__(self, source: Source, start: Callable[[], Backend]) -> None:
        self.source, self._start = source, start
        # Called at every step. It may raise, to stop the work.
        self.on_progress: Callable[[], None] = lambda: None
        self._backend: Backend | None = None
        self._next_request = 0.0

    def entries(self, folder: str) -> list[Entry]:
        def listed(backend: Backend) -> list[Entry]:
            found: list[Entry] = []
            for entry in backend.entries(folder):
                self.on_progress()
                found.append(entry)
                if len(found) > MAX_ENTRIES:
                    self.close()
                    raise RemoteError(f"has more than the limit of {MAX_ENTRIES:,} entries")
            return found

        return self._ask(listed)

    def facts(self, path: str) -> Facts:
        return self._ask(lambda backend: backend.facts(path))

    def _ask(self, question: Callable[[Backend], T]) -> T:
        """Ask once more after a cut, as servers drop connections that have been open for long."""
        try:
            with self._request() as backend:
                return question(backend)
        except SilenceError:
            raise
        except CutError:
            with self._request() as backend:
                return question(backend)

    @contextmanager
    def read(self, path: str, offset: int = 0) -> Iterator[Body]:
        with self._request() as backend, backend.read(path, offset) as body:
            yield body._replace(chunks=self._flowing(body.chunks))

    def _flowing(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        since, n_bytes = time.monotonic(), 0
        for chunk in chunks:
            if time.monotonic() - since > self.source.timeout_seconds:
                raise SilenceError(f"sent under 100 kB in {self.source.timeout_seconds:g} s")
            paused_at = time.monotonic()
            yield chunk
            self.on_progress()
            since += time.monotonic() - paused_at  # our own disk and database are not the server
            if (n_bytes := n_bytes + len(chunk)) >= LEAST_BYTES:
                since, n_bytes = time.monotonic(), 0

    @contextmanager
    def _request(self) -> Iterator[Backend]:
        self.on_progress()
        while (wait_s := self._next_request - time.monotonic()) > 0:
            time.sleep(min(wait_s, 0.2))
            self.on_progress()
        if rate := self.source.requests_per_minute:
            self._next_request = time.monotonic() + 60 / rate
        try:
            self._backend = self._backend or self._start()
            yield self._backend
        except RemoteError as error:
            if isinstance(error, CutError | SourceError):
                self.close()
            error.args = (self._without_secrets(str(error)),)
            raise error from None  # a library's own error may quote an address or a header
        except BaseException:
            self.close()
            raise

    def _without_secrets(self, text: str) -> str:
        for name in SECRETS:
            with suppress(RemoteError):
                if hidden := secret(self.source, name):
                    text = text.replace(hidden, "***").replace(quote(hidden, safe=""), "***")
        return " ".join(text.split())[:500]

    def close(self) -> None:
        backend, self._backend = self._backend, None
        if backend:
            backend.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self.close()
