"""TOML files that people write by hand: the settings and coefficient sets."""

from __future__ import annotations

import re
import tomllib
from pathlib import Path
from typing import Any

from pydantic import AfterValidator, ValidationError

from co2watch.errors import InputError
from co2watch.formats.base.text import decode_text

MAX_BYTES = 5_000_000

# Patterns for the parser's message followed by the faulty line, which may hold a secret.
_SLIPS = (
    (r'\n.*".*\\', "a backslash in double quotes starts an escape, so write a path with /"),
    (
        r"\n.*[\u201c\u201d\u201e\u2018\u2019]",
        'it has typographic quotes, where plain ones (") belong',
    ),
    (
        r"\n[^\"']*[\u00a0\u202f\u3000]",
        "it has a no-break or wide space, where a plain one belongs",
    ),
    (r"^Cannot (overwrite|declare)", "a key or a table is given twice"),
    (r"\n.*=\s*(True|False|TRUE|FALSE|yes|no)\s*$", "write true or false, in lower case"),
    (r"\n.*=\s*-?\d+,\d+\s*$", "write a number with a decimal point"),
    (r"\n[^=]*=\s*[A-Za-z/~.]", "text needs quotes around it"),
)


def read_toml(path: Path) -> dict[str, Any]:
    """Return the file's content, whatever encoding and line ends it was saved with."""
    try:
        with path.open("rb") as stream:
            data = stream.read(MAX_BYTES + 1)
        if len(data) > MAX_BYTES:
            raise InputError(f"is larger than the limit of {MAX_BYTES // 1_000_000} MB")
        return _parse(decode_text(data))
    except InputError as error:
        raise InputError(error.cause, str(path)) from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", str(path)) from None


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        lines, at = text.split("\n"), re.search(r"at line (\d+)", str(error))
        line = lines[min(int(at[1]), len(lines)) - 1] if at else text.rstrip().rpartition("\n")[2]
        hint = next(
            (f"; {words}" for form, words in _SLIPS if re.search(form, f"{error}\n{line}")), ""
        )
        raise InputError(f"is not valid TOML: {error}{hint}") from None


def spelled(pattern: str, words: str) -> AfterValidator:
    """Return a check that a text matches a pattern, which says in words what is allowed."""

    def check(text: str) -> str:
        if not re.fullmatch(pattern, text):
            raise ValueError(words)
        return text

    return AfterValidator(check)


def describe(error: ValidationError) -> str:
    """Return a validation error as one line that names each wrong key."""
    problems = []
    for detail in error.errors():
        key = ".".join(map(str, detail["loc"]))
        unknown = detail["type"] == "extra_forbidden"
        message = "unknown key" if unknown else detail["msg"].removeprefix("Value error, ")
        if detail["type"] == "string_pattern_mismatch":
            message = "is not spelt as the manual shows it"
        problems.append(f"{key}: {message}" if key else message)
    return "; ".join(problems)
