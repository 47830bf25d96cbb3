"""Transactions: many readers, and one writer at a time."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from itertools import islice
from typing import TypeVar

from sqlalchemy import Engine, exc
from sqlalchemy.orm import Session

WAIT_SECONDS = 60
# What a full disk, a lost mount or a busy database raises. None of it is the fault of a job.
OUTAGES = (OSError, exc.OperationalError, exc.InterfaceError, exc.TimeoutError)

T = TypeVar("T")


def batches(items: Iterable[T], size: int = 500) -> Iterable[list[T]]:
    """Cut work into pieces that keep transactions short and within SQL's parameter limits."""
    iterator = iter(items)
    return iter(lambda: list(islice(iterator, size)), [])


class Database(ABC):
    """A database that several processes share. Open it after a fork, never before."""

    engine: Engine

    @contextmanager
    def read(self) -> Iterator[Session]:
        """Yield a session that sees one consistent snapshot."""
        with Session(self.engine, expire_on_commit=False) as session:
            yield session

    @abstractmethod
    def write(self, *, durable: bool = True) -> AbstractContextManager[Session]:
        """Yield the only writing session; commit unless the block raises. Compute elsewhere.

        A commit that is not `durable` waits for no disk. It survives any crash of ours, but not a
        power cut or a crash of the database server.
        """

    @abstractmethod
    def prepare(self) -> None:
        """Set what must be set before the first migration."""

    def close(self) -> None:
        self.engine.dispose()
