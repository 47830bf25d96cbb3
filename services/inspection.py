"""Summarise a file in a process of its own, as a damaged one can hang or crash its reader."""

from __future__ import annotations

import multiprocessing
import tempfile
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from co2watch.errors import InputError
from co2watch.formats.base import containers
from co2watch.formats.base.options import ReadOptions
from co2watch.formats.base.summary import summarise
from co2watch.formats.registry import read_file
from co2watch.settings import Settings


def inspect_safely(path: Path, settings: Settings) -> dict[str, Any]:
    limit_s = settings.read_limit_seconds(path.stat().st_size)
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    with tempfile.TemporaryDirectory() as folder:
        child = context.Process(target=_answer, args=(sender, path, Path(folder), settings.reading))
        child.start()
        sender.close()
        try:
            if not receiver.poll(limit_s):
                raise InputError(f"hung its reader, which was stopped after {limit_s:.0f} s")
            answer: dict[str, Any] | InputError = receiver.recv()
        except EOFError:
            raise InputError("crashed its reader") from None
        finally:
            child.kill()
            child.join()
    if isinstance(answer, InputError):
        raise answer
    return answer


def _answer(sender: Connection, path: Path, folder: Path, options: ReadOptions) -> None:
    try:
        if containers.is_container(path):
            sender.send(_archive(containers.unpack(path, folder, options), options))
        else:
            sender.send(summarise(read_file(path, options=options)))
    except InputError as error:
        sender.send(error)
    except OSError as error:
        sender.send(InputError(f"cannot be read: {error.strerror}"))


def _archive(members: list[containers.Member], options: ReadOptions) -> dict[str, Any]:
    """Summarise the members, and the archive as their total."""
    listed: list[dict[str, Any]] = []
    for member in members:
        try:
            if member.path is None:
                raise InputError(member.refusal or "")
            found = summarise(read_file(member.path, Path(member.name).name, options))
        except InputError as error:
            found = {"error": error.cause}
        listed.append({"path": member.name, **found})
    read = [member for member in listed if member.get("count")]
    if not read:
        raise InputError(f"has no usable member; {listed[0]['path']}: {listed[0].get('error')}")
    with_co2 = [member for member in read if member["co2_mean_ppm"] is not None]
    total_ppm = sum(member["count"] * member["co2_mean_ppm"] for member in with_co2)
    weight = sum(member["count"] for member in with_co2)
    return {
        "format": "archive",
        "kind": ", ".join(sorted({member["kind"] for member in read})),
        "count": sum(member["count"] for member in read),
        "co2_mean_ppm": round(total_ppm / weight, 5) if weight else None,
        "time_start": min(member["time_start"] for member in read),
        "time_end": max(member["time_end"] for member in read),
        "members": listed,
    }
