"""Find a source's files, one folder at a time."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from typing import NamedTuple
from urllib.parse import unquote

from co2watch.remote import checksums, dated
from co2watch.remote.base import Entry, Facts, GoneError, RemoteError, SilenceError, SourceError
from co2watch.remote.connection import Connection
from co2watch.settings.sources import Source


class Found(NamedTuple):
    path: str  # from the source's `root`
    facts: Facts | None
    hint: str
    # The name of a file beside it that may hold its checksum.
    sums: str
    # Its age is known from its path, so its time of modification does not matter.
    is_dated: bool


def root(source: Source) -> str:
    """Return the folder at which a walk starts: the address, up to its first date."""
    return "".join(f"{name}/" for name in ["", *_split(source)[0]])


def _split(source: Source) -> tuple[list[str], list[str]]:
    names = [unquote(name) for name in source.parts.path.split("/") if name]
    first = next((n for n, name in enumerate(names) if dated.has_fields(name)), len(names))
    return names[:first], names[first:]


def is_too_old(source: Source, facts: Facts | None) -> bool:
    if not (source.look_back_days and facts and facts.modified):
        return False
    return facts.modified < time.time() - 86_400 * source.look_back_days


def walk(
    connection: Connection,
    on_problem: Callable[[str, str], None],
    skip: Callable[[str], bool] = lambda _: False,
) -> Iterator[Found]:
    """Yield the files that are wanted. A subfolder that fails is reported, and the rest go on."""
    source = connection.source
    top, templates = root(source), _split(source)[1]
    waiting: list[tuple[str, dated.Fields]] = [("", {})]
    while waiting:
        folder, known = waiting.pop()
        level = folder.count("/")
        try:
            listed = connection.entries(top + folder)
        except SourceError:
            raise
        except SilenceError as error:  # each further folder would take as long
            raise SourceError(f"the folder {top}{folder} cannot be listed: {error}") from None
        except RemoteError as error:
            if not folder:
                raise SourceError(f"the folder {top} cannot be listed: {error}") from None
            if not isinstance(error, GoneError):
                on_problem(folder, str(error))
            continue
        entries = [entry for entry in listed if _is_a_name(entry.name) and not skip(entry.name)]
        if level < len(templates) + source.depth:
            template = templates[level] if level < len(templates) else "*"
            for name in sorted((e.name for e in entries if e.is_folder), reverse=True):
                fields = dated.match(template, name, known)
                if fields is not None and not _is_past(source, fields):
                    waiting.append((f"{folder}{name}/", fields))
        if level >= len(templates):
            yield from _files(source, folder, known, [e for e in entries if not e.is_folder])


def _files(source: Source, folder: str, known: dated.Fields, files: list[Entry]) -> Iterator[Found]:
    sums = checksums.Finder(entry.name for entry in files)
    for name, _, facts, hint in sorted(files, key=lambda entry: entry.name):
        fields = dated.match(source.pattern, name, known)
        if fields is None or sums.holds_sums(name) or _is_past(source, fields):
            continue
        is_dated = dated.last_day(fields) is not None
        if is_dated or not is_too_old(source, facts):
            yield Found(folder + name, facts, hint, sums.for_file(name), is_dated)


def _is_a_name(name: str) -> bool:
    return name not in ("", ".", "..") and "/" not in name


def _is_past(source: Source, fields: dated.Fields) -> bool:
    if not (source.look_back_days and (last := dated.last_day(fields))):
        return False
    return (datetime.now(UTC).date() - last).days > source.look_back_days
