"""Hand one message to the webhook, or through Apprise to mail, Slack, Teams and the like."""

from __future__ import annotations

import logging
import re
from typing import NamedTuple
from urllib.parse import unquote

from co2watch.version import __version__

TIMEOUT_S = 10.0
# With these a receiver objects to one message, and may well take the others.
_OBJECTIONS = (400, 413, 422)
# Messages quote names of files. Chat services would find links and mentions in these characters.
_INERT = str.maketrans({"<": "\u2039", ">": "\u203a", "@": "@\u200b", "]": "]\u200b"})


class Failure(NamedTuple):
    cause: str  # without the address, which is often a secret
    is_objection: bool = False


def post(url: str, content: str) -> Failure | None:
    import httpx

    headers = {"Content-Type": "application/json", "User-Agent": f"co2watch/{__version__}"}
    try:
        with httpx.stream("POST", url, content=content, headers=headers, timeout=TIMEOUT_S) as got:
            status = got.status_code
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        return Failure(f"cannot be reached: {type(error).__name__}: {_masked(str(error), url)}")
    if httpx.codes.is_success(status):
        return None
    return Failure(f"answered with status {status}", status in _OBJECTIONS)


def notify(url: str, title: str, text: str, kind: str) -> Failure | None:
    import apprise

    sender = apprise.Apprise(asset=apprise.AppriseAsset(app_id="co2watch", async_mode=False))
    capture = apprise.LogCapture(level=logging.WARNING, fmt="%(message)s")  # type: ignore[no-untyped-call]
    with capture as said:
        if not sender.add(url):
            return Failure("has an address that Apprise cannot use")
        title, text = title.translate(_INERT), text.translate(_INERT)
        if sender.notify(text, title, kind, body_format=apprise.NotifyFormat.TEXT):
            return None
        cause = _masked(" ".join(said.getvalue().split()), url)[:300]
    return Failure(f"did not take the message: {cause}".removesuffix(": "))


def _masked(text: str, url: str) -> str:
    """Hide every piece of an address, as any of them may be the secret."""
    pieces = re.split(r"[/:@?&=,#]", url.partition("://")[2])
    for piece in sorted({*pieces, *map(unquote, pieces)}, key=len, reverse=True):
        if len(piece) > 3:
            text = text.replace(piece, "***")
    return text
