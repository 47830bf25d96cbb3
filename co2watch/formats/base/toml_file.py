"""TOML files that people write by hand: the settings and coefficient sets."""

from __future__ import annotations

import tomllib
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from co2watch.errors import InputError
from co2watch.formats.base.text import decode_text

MAX_BYTES = 5_000_000


def read_toml(path: Path) -> dict[str, Any]:
    """Return the file's content, whatever encoding and line ends it was saved with."""
    try:
        with path.open("rb") as stream:
            data = stream.read(MAX_BYTES + 1)
        if len(data) > MAX_BYTES:
            raise InputError(f"is larger than the limit of {MAX_BYTES // 1_000_000} MB")
        return tomllib.loads(decode_text(data))
    except InputError as error:
        raise InputError(error.cause, str(path)) from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"is not valid TOML: {error}", str(path)) from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", str(path)) from None


def describe(error: ValidationError) -> str:
    """Return a validation error as one line that names each wrong key."""
    problems = []
    for detail in error.errors():
        key = ".".join(map(str, detail["loc"]))
        unknown = detail["type"] == "extra_forbidden"
        message = "unknown key" if unknown else detail["msg"].removeprefix("Value error, ")
        problems.append(f"{key}: {message}" if key else message)
    return "; ".join(problems)
