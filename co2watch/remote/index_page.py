"""The names on a web server's page for a folder."""

from __future__ import annotations

import re
from html.parser import HTMLParser
from urllib.parse import unquote, urljoin, urlsplit

from co2watch.remote.base import Entry

_TIME_OF_DAY = re.compile(r"\d\d:\d\d")
_PLAIN_NAME = re.compile(r"\w[\w.%+-]*/?")
_ROW_ENDS = ("tr", "li", "pre", "table", "ul")
MAX_HINT = 120


class IndexPage(HTMLParser):
    """Collects the links to what lies directly in the folder, and the text that follows each.

    Apache and nginx show a file's date and size there, so a row changes when its file does.
    """

    def __init__(self, address: str) -> None:
        super().__init__()
        self.next_page: str | None = None
        self._address, self._folder = address, urlsplit(address)
        self._rows: dict[tuple[str, bool], str] = {}
        self._row: tuple[str, bool] | None = None
        self._in_link = False

    def entries(self) -> list[Entry]:
        hints = ((key, " ".join(text.split())) for key, text in self._rows.items())
        return [Entry(*key, hint=hint if _TIME_OF_DAY.search(hint) else "") for key, hint in hints]

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag in _ROW_ENDS:
            self._row = None
        if tag in ("a", "link") and (target := (dict(attrs).get("href") or "").strip()):
            if "next" in (dict(attrs).get("rel") or "").lower().split():
                self.next_page, self._row = target, None
            elif tag == "a":
                self._row, self._in_link = self._child(target), True
                if self._row:
                    self._rows.setdefault(self._row, "")

    def handle_endtag(self, tag: str) -> None:
        if tag == "a":
            self._in_link = False
        elif tag in _ROW_ENDS:
            self._row = None

    def handle_data(self, data: str) -> None:
        if self._row and not self._in_link:
            # Chunks of the page end anywhere, so text is joined as it comes, and tidied later.
            self._rows[self._row] = re.sub(r"\s+", " ", self._rows[self._row] + data)[:MAX_HINT]

    def _child(self, target: str) -> tuple[str, bool] | None:
        """Return the name that a link leads to, and whether it is a folder's."""
        if _PLAIN_NAME.fullmatch(target):
            rest = unquote(target, errors="surrogateescape")
        else:
            try:
                link = urlsplit(urljoin(self._address, target))
            except ValueError:
                return None
            path, folder = (unquote(u.path, errors="surrogateescape") for u in (link, self._folder))
            folder = folder[: folder.rfind("/") + 1]
            if link.query or link[:2] != self._folder[:2] or not path.startswith(folder):
                return None
            rest = path.removeprefix(folder)
        name = rest.removesuffix("/")
        return (name, name != rest) if name and "/" not in name else None
