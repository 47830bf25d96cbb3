"""Give up on a PostgreSQL server that has frozen.

Its machine still acknowledges every packet, so no TCP timer ever ends the wait. A fixed time limit
would also end an honest wait for a lock or a long query. So after a silence we open a second
connection, and go on waiting only if the server answers that one.
"""

from __future__ import annotations

import time
from collections.abc import Generator
from contextlib import closing
from typing import Any

import psycopg

FIRST_LOOK_S = 2.0
NEXT_LOOK_S = 10.0
# For this long after a server was found frozen, nobody in the process waits for it again.
REST_S = 3.0
_FROZEN = "the server does not answer"


class Watch:
    """Opens the connections of one process to one server."""

    def __init__(self, parameters: dict[str, Any]) -> None:
        self._parameters, self._frozen_until = parameters, 0.0

    def connect(self, parent: _Connection | None = None) -> _Connection:
        if time.monotonic() < self._frozen_until:
            raise psycopg.errors.ConnectionTimeout(_FROZEN)
        try:
            connection = _Connection.connect(**self._parameters)
        except psycopg.errors.ConnectionTimeout:
            self._frozen_until = time.monotonic() + REST_S
            raise
        connection.watch, connection.is_probe = self, parent is not None
        return connection

    def answers(self, waiting: _Connection) -> bool:
        """A query is needed too, as a pooler accepts connections for a server that is frozen."""
        try:
            if waiting.is_probe:
                raise psycopg.errors.ConnectionTimeout(_FROZEN)
            with closing(self.connect(waiting)) as probe:
                probe.execute("SELECT 1")
        except psycopg.errors.ConnectionTimeout:
            self._frozen_until = time.monotonic() + REST_S
            return False
        except psycopg.OperationalError:
            pass  # a refusal, as for too many connections, is an answer
        return True


class _Connection(psycopg.Connection[Any]):
    watch: Watch | None = None
    is_probe = False

    def wait(self, gen: Any, *arguments: Any, **options: Any) -> Any:
        return super().wait(self._watched(gen), *arguments, **options)

    def _watched(self, steps: Generator[Any, Any, Any]) -> Generator[Any, Any, Any]:
        """psycopg resumes this ten times a second, and tells whether the socket is ready."""
        look_at = time.monotonic() + (NEXT_LOOK_S / 2 if self.is_probe else FIRST_LOOK_S)
        try:
            wanted = next(steps)
            while True:
                is_ready = yield wanted
                if not is_ready and self.watch and time.monotonic() > look_at:
                    if not self.watch.answers(self):
                        self.pgconn.finish()
                        raise psycopg.errors.ConnectionTimeout(_FROZEN)
                    look_at = time.monotonic() + NEXT_LOOK_S
                wanted = steps.send(is_ready)
        except StopIteration as ended:
            return ended.value
