"""Mistakes in the settings file that its types let through, or would not explain."""

from __future__ import annotations

import difflib
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from pydantic import BaseModel


def wrong_paths(section: BaseModel, table: str = "") -> Iterator[str]:
    """Yield what is wrong with each path that would become an oddly named folder in the home."""
    for name, value in section:
        if isinstance(value, BaseModel):
            yield from wrong_paths(value, f"{table}{name}.")
        elif isinstance(value, Path) and name != "home":
            # In double quotes, the \n and \t of "D:\new\tables" have become control characters.
            if re.search(r"^[A-Za-z]:|[\\\x00-\x1f]", str(value)):
                yield (
                    f"{table}{name}: is a Windows path, or has a backslash; give the folder as "
                    "this machine mounts it, with / between names"
                )
            elif re.match(r"~|\$|[a-z][a-z0-9]+:/", str(value)):
                yield f"{table}{name}: write the folder's path in full, without ~, $ or a URL"


def meant(keys: Iterable[str], known: list[str]) -> str:
    """Suggest a setting for each unknown key: one of its name in another table, or one like it."""
    found = []
    for key in keys:
        misplaced = [name for name in known if name.split(".")[-1] == key.split(".")[-1].lower()]
        for name in misplaced[:1] or difflib.get_close_matches(key.lower(), known, 1, 0.8):
            table, _, last = name.rpartition(".")
            found.append(f"{last} under [{table}]" if table else f"{last} above the first [table]")
    return f" (did you mean {'; '.join(found)}?)" if found else ""


def unknown_inbox(home: Path, inbox: Path) -> str:
    """Return a warning if the inbox is no folder. One in the home is made when it is needed."""
    # Unlike Path.is_dir, these do not raise on a lost mount.
    if os.path.isdir(inbox) or (inbox.is_relative_to(home) and not os.path.lexists(inbox)):  # noqa: PTH112
        return ""
    return f"the inbox {inbox} is missing, or is no folder; check its mount and the setting inbox"
