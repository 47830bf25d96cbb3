"""Patterns by which the settings name some of the paths in an inbox."""

from __future__ import annotations

import re
from functools import lru_cache

_TOKEN = re.compile(r"\*{2,}/?|\[!?+\]?+[^\]/]*\]|.", re.DOTALL)
_WILDCARDS = {"*": "[^/]*", "?": "[^/]"}


def matches(pattern: str, path: str) -> bool:
    """Tell whether a POSIX path ends with the pattern, from the start of a folder or file name.

    `*`, `?` and `[a-z]` stay within one name, and `**` crosses folders. A leading `/` ties the
    pattern to the root, and a trailing one takes all that is in the folder. Letter case counts.
    """
    return _compiled(pattern).search(path) is not None


@lru_cache(maxsize=1024)
def _compiled(pattern: str) -> re.Pattern[str]:
    pattern = pattern.removeprefix("./") + "**" * pattern.endswith("/")
    start = r"\A" if pattern.startswith("/") else r"(?:\A|/)"
    return re.compile(start + "".join(map(_translated, _TOKEN.findall(pattern))) + r"\Z", re.DOTALL)


def _translated(token: str) -> str:
    if token.startswith("**"):
        return "(?:.*/)?" if token.endswith("/") else ".*"
    if len(token) > 2:  # a set of characters, in brackets
        negated = token[1] == "!"
        parts = re.findall(r"(.)(?:-(.))?", token[1 + negated : -1], re.DOTALL)
        spans = "".join(f"{re.escape(low)}-{re.escape(max(low, high))}" for low, high in parts)
        return f"[^/{spans}]" if negated else f"[{spans}]"
    return _WILDCARDS.get(token) or re.escape(token)
