"""The failures that users can act on."""

from __future__ import annotations


def cause_of(error: BaseException) -> str:
    """Say on one line what failed, without the statement and values that SQLAlchemy adds."""
    return " ".join(str(getattr(error, "orig", error)).split())


class InputError(Exception):
    """A file cannot be used. Commands exit with status 1; the service quarantines the file.

    Readers raise it with the cause alone, and whoever opened the file fills in `name`.
    """

    def __init__(self, cause: str, name: str | None = None) -> None:
        super().__init__(cause, name)
        self.cause = cause
        self.name = name

    def __str__(self) -> str:
        return f"{self.name}: {self.cause}" if self.name else self.cause


class IncompleteError(InputError):
    """A file ends early, so it may be an upload that has only paused."""


class NoValidSampleError(InputError):
    """A table has a CO2 column, but no row of it is valid."""


class EmptyEditionError(NoValidSampleError):
    """An edition of a flight has no valid CO2 left. It still replaces the earlier editions."""

    def __init__(
        self, cause: str, name: str | None = None, edition_of: str = "", edition: int = 0
    ) -> None:
        super().__init__(cause, name)
        self.edition_of = edition_of
        self.edition = edition


class UsageError(Exception):
    """The command or the settings are wrong. Commands exit with status 2."""


class NotFoundError(UsageError):
    """What was asked for does not exist. HTTP answers with 404."""


class UnavailableError(UsageError):
    """The database does not answer or has not been migrated, which may yet change."""
