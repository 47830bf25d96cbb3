"""HTTP and HTTPS servers that show a folder as a page of links."""

from __future__ import annotations

import base64
import netrc
import os
import re
import ssl
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from email.utils import parsedate_to_datetime
from pathlib import Path
from urllib.parse import quote

import httpx

from co2watch.remote.base import (
    Body,
    Checksum,
    CutError,
    Entry,
    Facts,
    GoneError,
    RefusedError,
    RemoteError,
    SilenceError,
    SourceError,
    secret,
)
from co2watch.remote.index_page import IndexPage
from co2watch.settings.sources import Source
from co2watch.version import __version__

MAX_REDIRECTS = 10
MAX_PAGE_CHARACTERS = 200_000_000
MAX_PAGES = 10_000
# A folder's page gets this many times `timeout_seconds`, however steadily it comes.
PAGE_PATIENCE = 10
_DIGEST = re.compile(r"\b(sha-512|sha-256|md5)=:?([A-Za-z0-9+/]+=*)", re.IGNORECASE)
_AS_STORED = {"Accept-Encoding": "identity"}  # so that sizes and checksums are the file's own


def connect(source: Source) -> Http:
    try:
        trusted = ssl.create_default_context(cafile=source.ca_file) if source.ca_file else True
    except OSError as error:
        raise RefusedError(f"ca_file {source.ca_file} cannot be used: {error}") from None
    headers = {"User-Agent": f"co2watch/{__version__}"}
    client = httpx.Client(verify=trusted, timeout=source.timeout_seconds, headers=headers)
    return Http(source, client)


class Http:
    def __init__(self, source: Source, client: httpx.Client) -> None:
        self._client, self._limit_s = client, source.timeout_seconds
        self._root = httpx.URL(source.parts._replace(path="/").geturl()).copy_with(userinfo=b"")
        self._logins, self._own_login = _netrc_logins(source.netrc), _own_login(source)
        self._method_for_facts = "HEAD"

    def entries(self, folder: str) -> Iterator[Entry]:
        address, seen = self._address(folder), set()
        while address not in seen:
            seen.add(address)
            with self._ask("GET", address) as response:
                # A login may end on another host's page, whose links are not the folder's.
                moved = response.url.host == address.host
                page = IndexPage(str(response.url if moved else address))
                self._feed(page, response)
            yield from page.entries()
            if following := response.links.get("next", {}).get("url") or page.next_page:
                with self._asking():
                    address = response.url.join(following)
                if _origin(address) != _origin(response.url) or len(seen) >= MAX_PAGES:
                    raise RemoteError(f"goes on at another host, or for over {MAX_PAGES:,} pages")

    def _feed(self, page: IndexPage, response: httpx.Response) -> None:
        deadline, length = time.monotonic() + PAGE_PATIENCE * self._limit_s, 0
        with self._asking():
            for text in response.iter_text():
                if (length := length + len(text)) > MAX_PAGE_CHARACTERS:
                    raise RemoteError("has a page of more than the limit of 200 MB")
                if time.monotonic() > deadline:
                    raise SilenceError(f"took over {PAGE_PATIENCE * self._limit_s:g} s to list")
                page.feed(text)
        page.close()

    def facts(self, path: str) -> Facts:
        """Some servers refuse HEAD, as do addresses signed for GET. Their body is left unread."""
        try:
            with self._ask(self._method_for_facts, self._address(path), _AS_STORED) as response:
                return _facts(response)
        except _StatusError:
            with self._ask("GET", self._address(path), _AS_STORED) as response:
                self._method_for_facts = "GET"
                return _facts(response)

    @contextmanager
    def read(self, path: str, offset: int) -> Iterator[Body]:
        headers = {**_AS_STORED, **({"Range": f"bytes={offset}-"} if offset else {})}
        with self._ask("GET", self._address(path), headers) as response:
            is_page = response.headers.get("Content-Type", "").startswith("text/html")
            if is_page and not path.lower().endswith((".htm", ".html")):
                raise RemoteError("is answered with a web page, perhaps one that asks for a login")
            start = re.match(r"bytes (\d+)-", response.headers.get("Content-Range", ""))
            offset = int(start[1]) if start and response.status_code == 206 else 0
            yield Body(_facts(response), self._chunks(response), offset, _checksum(response))

    def _chunks(self, response: httpx.Response) -> Iterator[bytes]:
        with self._asking():
            yield from response.iter_raw()

    def _address(self, path: str) -> httpx.URL:
        return self._root.copy_with(raw_path=quote(path, errors="surrogateescape").encode())

    @contextmanager
    def _ask(
        self, method: str, address: httpx.URL, headers: dict[str, str] | None = None
    ) -> Iterator[httpx.Response]:
        """Follow redirects here, so that each host gets its own login and no other."""
        for _ in range(MAX_REDIRECTS + 1):
            with self._asking(address.host):
                request = self._client.build_request(method, address, headers=headers)
                own = self._own_login if _origin(address) == _origin(self._root) else None
                if login := own or self._logins.get(address.host):
                    request.headers["Authorization"] = login
                response = self._client.send(request, stream=True)
            with closing(response):
                if not response.has_redirect_location:
                    _check(response)
                    yield response
                    if method == "HEAD":
                        response.read()  # an unread answer would cost us the connection
                    return
                with self._asking():
                    target = address.join(response.headers["Location"]).copy_with(userinfo=b"")
            if address.scheme == "https" and target.scheme != "https":
                raise RemoteError(f"is redirected to {target.host} without encryption")
            address = target
        raise RemoteError(f"is redirected more than {MAX_REDIRECTS} times; check the login")

    @contextmanager
    def _asking(self, host: str = "the server") -> Iterator[None]:
        try:
            yield
        except (httpx.ConnectError, httpx.ConnectTimeout, httpx.ProxyError) as error:
            if "CERTIFICATE_VERIFY_FAILED" in str(error):
                cause = f"the certificate of {host} is not trusted; see ca_file: {error}"
                raise RefusedError(cause) from None
            raise SourceError(f"{host} cannot be reached: {error}") from None
        except httpx.TimeoutException:
            raise SilenceError(f"{host} was silent for {self._limit_s:g} s") from None
        except httpx.LocalProtocolError:  # its text would quote the header
            raise RefusedError("the token holds characters that HTTP does not allow") from None
        except (httpx.InvalidURL, httpx.UnsupportedProtocol):
            raise RemoteError("leads to an address that is not valid") from None
        except httpx.HTTPError as error:
            raise CutError(f"the transfer broke off: {error}") from None

    def close(self) -> None:
        self._client.close()


class _StatusError(RemoteError):
    pass


def _check(response: httpx.Response) -> None:
    status, host = response.status_code, response.url.host
    if status == 401:
        raise RefusedError(f"{host} refused the login; check user and password, token or netrc")
    if status in (429, 503):
        asked = response.headers.get("Retry-After", "")
        wait_s = int(asked) if asked.isdecimal() else (_time(asked) or 0) - time.time()
        raise SourceError(f"{host} is busy, and answered with status {status}", max(wait_s, 0))
    if status in (404, 410):
        raise GoneError("does not exist")
    if status not in (200, 206):
        raise _StatusError(f"{host} answered with status {status}")


def _origin(address: httpx.URL) -> tuple[str, str, int | None]:
    return address.scheme, address.host, address.port


def _basic(user: str, password: str) -> str:
    return "Basic " + base64.b64encode(f"{user}:{password}".encode()).decode()


def _own_login(source: Source) -> str | None:
    if token := secret(source, "token"):
        return f"Bearer {quote(token, safe=''.join(map(chr, range(33, 127))))}"
    password = secret(source, "password")
    return _basic(source.login, password) if password else None


def _netrc_logins(given: str) -> dict[str, str]:
    """The `default` entry is left out, as it would go to whichever host a redirect names."""
    file = Path(given or os.environ.get("NETRC") or "~/.netrc").expanduser()
    try:
        hosts = netrc.netrc(file).hosts if given or os.path.exists(file) else {}  # noqa: PTH110
    except (OSError, ValueError, netrc.NetrcParseError) as error:  # which may quote a password
        cause = getattr(error, "strerror", None) or f"see line {getattr(error, 'lineno', 1)}"
        raise RefusedError(f"{file} cannot be read: {cause}") from None
    hosts.pop("default", None)
    return {host.lower(): _basic(user, word or "") for host, (user, _, word) in hosts.items()}


def _time(text: str) -> float | None:
    with suppress(ValueError, OverflowError):
        return parsedate_to_datetime(text).timestamp()
    return None


def _facts(response: httpx.Response) -> Facts:
    """Servers behind one name can disagree on a file's ETag, so the date is preferred."""
    headers = response.headers
    whole = headers.get("Content-Range", "").rpartition("/")[2] or headers.get("Content-Length", "")
    size, modified = int(whole) if whole.isdecimal() else None, headers.get("Last-Modified", "")
    return Facts(f"{size} {modified or headers.get('ETag', '')}", size, _time(modified))


def _checksum(response: httpx.Response) -> Checksum | None:
    offered = [response.headers.get(name, "") for name in ("Repr-Digest", "Digest")]
    if response.status_code == 200:
        offered.append(f"md5={response.headers.get('Content-MD5', '')}")
    for algorithm, encoded in _DIGEST.findall(" ".join(offered)):
        with suppress(ValueError):
            return Checksum(algorithm.lower().replace("-", ""), base64.b64decode(encoded).hex())
    return None
