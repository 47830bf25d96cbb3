"""Listing and downloading, against real servers."""

import base64
import hashlib
import io
import os
import random
import ssl
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest
import trustme

from co2watch.remote import connect
from co2watch.remote.base import ChangingError, CutError, RefusedError, RemoteError, SourceError
from co2watch.remote.download import Downloader, TooLargeError
from co2watch.remote.walk import root, walk
from co2watch.settings.sources import Source
from tests.relay import Relay
from tests.remote.providers import Website

DATA = random.Random(1).randbytes(700_000)


def listed(settings, **more):
    with connect(Source(name="s", **settings | more)) as connection:
        return [found.path for found in walk(connection, lambda *problem: pytest.fail(problem[1]))]


def fetched(settings, stream=None, **more):
    """Return the content of the source's first file."""
    source, stream = Source(name="s", **settings | more), stream or io.BytesIO()
    with connect(source) as connection:
        found = next(walk(connection, print))
        Downloader(connection).download(root(source) + found.path, stream, found.sums)
    return stream.getvalue()


def test_files_are_found_by_pattern_and_depth_whatever_their_names(provider, folder):
    wanted = ["a b#?%41é&<x>.h5", "plain.h5", "sub/deep.h5"]
    for path in [*wanted, "notes.txt", "sub/sub/deeper.h5"]:
        provider.put(f"{folder}/{path}", path.encode())
    assert listed(provider.source(folder), pattern="*.h5", depth=1) == wanted
    assert fetched(provider.source(folder)) == wanted[0].encode()


def test_a_cut_download_is_resumed(provider, folder):
    provider.put(f"{folder}/a.h5", DATA)
    with Relay(provider.port) as relay:
        relay.cut_after = 300_000
        assert fetched(provider.source(folder, relay.port)) == DATA
        assert relay.n_cuts >= 2


@pytest.mark.parametrize(("after", "error"), [(0, SourceError), (12_000, CutError)])
def test_a_server_that_hangs_is_given_up(provider, folder, after, error):
    provider.put(f"{folder}/a.h5", DATA)
    with Relay(provider.port) as relay:
        relay.stall_after = after
        with pytest.raises((error, SourceError)):
            fetched(provider.source(folder, relay.port), timeout_seconds=0.7)
        assert relay.n_stalls


def growing(provider, path):
    """Offer a file, and return a stream that makes it grow when its last bytes are written."""

    class Growing(io.BytesIO):
        def write(self, chunk):
            if self.tell() + len(chunk) == len(DATA):
                provider.put(path, DATA + b"more")
            return super().write(chunk)

    provider.put(path, DATA)
    return Growing()


@pytest.mark.slow
@pytest.mark.parametrize("provider", ["sshd", "website"], indirect=True)
def test_a_file_that_grows_meanwhile_is_not_taken(provider, folder):
    stream = growing(provider, f"{folder}/a.h5")
    with pytest.raises(ChangingError):
        fetched(provider.source(folder), stream)


@pytest.mark.slow
@pytest.mark.parametrize("provider", ["minio"], indirect=True)
def test_a_file_that_agrees_with_its_own_checksum_is_taken_as_the_version_it_was(provider, folder):
    stream, path = growing(provider, f"{folder}/a.h5"), f"/{folder}/a.h5"
    with connect(Source(name="s", **provider.source(folder))) as connection:
        was = connection.facts(path)
        taken = Downloader(connection).download(path, stream)
        assert taken.version == was.version != connection.facts(path).version
    assert stream.getvalue() == DATA


def test_a_wrong_login_is_named_without_its_secret(provider, folder):
    with pytest.raises(RefusedError, match="refused the login") as refused:
        listed(provider.source(folder), **provider.wrong_login())
    assert "hush" not in str(refused.value)


def test_a_file_over_the_limit_is_refused_unread(provider, folder):
    provider.put(f"{folder}/a.h5", DATA)
    with pytest.raises(TooLargeError, match=r"max_file_mb, 0\.5"):
        fetched(provider.source(folder), stream := io.BytesIO(), max_file_mb=0.5)
    assert stream.getvalue() == b""


@pytest.mark.parametrize(
    ("name", "form", "algorithm"),
    [
        ("a.h5.sha256", "{}\n", "sha256"),
        ("a.h5.md5", "MD5 (/their/disk/a.h5) = {}\r\n", "md5"),
        ("SHA1SUMS", "0" * 40 + "  b.h5\n{} *./a.h5\n", "sha1"),
    ],
)
def test_a_checksum_beside_the_file_is_compared(website, name, form, algorithm):
    website.put(name, form.format(hashlib.new(algorithm, DATA).hexdigest().upper()).encode())
    website.put("a.h5", DATA)
    assert listed(website.source()) == ["a.h5"]
    assert fetched(website.source()) == DATA
    website.put("a.h5", DATA[::-1])
    with pytest.raises(RemoteError, match=f"differs from its checksum in {name}"):
        fetched(website.source())


def test_a_checksum_in_the_answer_is_compared(website):
    website.put("a.h5", b"")
    digest = {
        "Repr-Digest": f"sha-256=:{base64.b64encode(hashlib.sha256(b'1').digest()).decode()}:"
    }
    website.answer = lambda request: request.path == "/a.h5" and (200, digest, body)
    body = b"1"
    assert fetched(website.source()) == b"1"
    body = b"2"
    with pytest.raises(RemoteError, match="sha256 checksum"):
        fetched(website.source())


@pytest.mark.slow
def test_an_s3_object_that_is_damaged_on_the_way_is_not_taken(minio, folder):
    class Damaging(io.BytesIO):
        def write(self, chunk):
            return super().write(chunk[::-1])

    minio.put(f"{folder}/a.h5", DATA)
    with pytest.raises(RemoteError, match="md5 checksum"):
        fetched(minio.source(folder), Damaging())


@pytest.mark.slow
def test_an_s3_listing_goes_on_past_its_first_page(minio, folder):
    names = [f"{number:04}.h5" for number in range(1005)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda name: minio.put(f"{folder}/{name}", b"1"), names))
    assert listed(minio.source(folder)) == names


@pytest.mark.slow
def test_s3_keys_may_come_from_the_usual_variables(minio, folder, monkeypatch):
    minio.put(f"{folder}/a.h5", b"1")
    with pytest.raises(SourceError, match="AccessDenied"):  # without keys, it asks anonymously
        listed(minio.source(folder), user="", password="")
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "co2watch")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", minio.password)
    assert listed(minio.source(folder), user="", password="") == ["a.h5"]


@pytest.mark.slow
def test_a_host_key_must_be_known_and_unchanged(sshd, folder, tmp_path):
    sshd.put(f"{folder}/a.h5", b"1")
    with pytest.raises(RefusedError, match=r"host key .* is unknown") as unknown:
        listed(sshd.source(folder), host_key="")
    assert sshd.host_key.split()[1] in str(unknown.value)
    with pytest.raises(RefusedError, match="has changed"):
        listed(sshd.source(folder), host_key=(sshd.folder / "user.pub").read_text())
    (known := tmp_path / ".ssh" / "known_hosts").parent.mkdir()
    known.write_text(f"[127.0.0.1]:{sshd.port} {sshd.host_key}")
    assert listed(sshd.source(folder), host_key="") == ["a.h5"]


@pytest.mark.slow
def test_links_on_an_sftp_server_are_followed_but_not_upwards(sshd, folder):
    sshd.put(f"{folder}/sub/a.h5", b"1")
    for name, target in {"up": "..", "b.h5": "a.h5", "broken.h5": "nothing"}.items():
        (sshd.files / folder / "sub" / name).symlink_to(target)
    assert listed(sshd.source(folder)) == ["sub/a.h5", "sub/b.h5"]


def test_a_certificate_must_be_trusted_and_encryption_is_never_dropped(tmp_path, website):
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(trusted := str(tmp_path / "ca.pem"))
    with Website(tmp_path / "secure", tls=context) as secure:
        secure.put("a.h5", b"1")
        with pytest.raises(RefusedError, match=r"certificate .* is not trusted"):
            listed(secure.source())
        assert fetched(secure.source(), ca_file=trusted) == b"1"
        secure.answer = lambda _: (302, {"Location": website.source()["url"]})
        with pytest.raises(SourceError, match="without encryption"):
            listed(secure.source(), ca_file=trusted)
    assert website.requests == []


def test_a_token_does_not_follow_a_redirect_and_each_host_gets_its_own_login(website, tmp_path):
    website.put("a.h5", b"here")
    with Website(tmp_path / "elsewhere") as other:
        other.put("a.h5", b"there")
        moved = (302, {"Location": f"http://localhost:{other.port}/a.h5?signature=1"})
        website.answer = lambda request: request.path == "/a.h5" and moved
        (tmp_path / ".netrc").write_text("default login anyone password secret\n")
        assert fetched(website.source()) == b"there"
        assert {login for *_, login in other.requests} == {None}
        (tmp_path / ".netrc").write_text("machine localhost login me password mine\n")
        assert fetched(website.source()) == b"there"
        assert other.requests[-1][2] == "Basic " + base64.b64encode(b"me:mine").decode()
    assert {login for *_, login in website.requests} == {f"Bearer {website.token}"}


def test_a_login_page_is_not_taken_for_the_file(website):
    website.put("a.h5", b"1")
    page = (200, {"Content-Type": "text/html"}, b"<form>")
    website.answer = lambda request: request.path == "/a.h5" and page
    with pytest.raises(RemoteError, match="web page"):
        fetched(website.source())


def test_a_server_that_refuses_head_is_asked_with_get(website):
    website.put("a.h5", b"1")
    website.answer = lambda request: request.command == "HEAD" and (403,)
    assert fetched(website.source()) == b"1"


def test_a_busy_server_says_how_long_to_wait(website):
    website.answer = lambda _: (429, {"Retry-After": "120"})
    with pytest.raises(SourceError, match="is busy") as busy:
        listed(website.source())
    assert busy.value.wait_s == 120


def test_only_links_into_the_folder_count_on_each_of_its_pages(website):
    links = ["?C=N;O=D", "/", "../up.h5", "%2e%2e/", "a%2f..%2f..%2fb.h5", "/data/whole.h5"]
    links += ["./dot.h5", "http://localhost:1/data/far.h5", "http://[", "twice.h5", "twice.h5"]
    pages = {
        "/data/": "".join(f"<a href='{link}'>x</a>" for link in links) + "<a rel=next href=?p=2>",
        "/data/?p=2": "<A HREF=last.h5>",
    }
    website.answer = lambda request: (200, {}, pages[request.path].encode())
    assert listed(website.source("data")) == ["dot.h5", "last.h5", "twice.h5", "whole.h5"]


def test_a_look_back_goes_by_the_date_in_the_path_and_spares_old_folders(website):
    today = datetime.now(UTC)
    paths = [f"{today - timedelta(days=n):%Y/%j/g_1_%y%m%d}.h5" for n in (900, 20, 3)]
    for path in [*paths, "doc/read.h5"]:
        website.put(path, b"1")
    source = website.source("{year}/{doy}/")
    assert listed(source) == paths
    website.requests.clear()
    assert listed(source, look_back_days=5) == paths[2:]
    assert not any(paths[0][:4] in path or paths[1][:8] in path for _, path, _ in website.requests)
    assert listed(website.source(), pattern="*_{yy}{month}{day}.h5", look_back_days=30) == paths[1:]


@pytest.mark.slow
def test_without_a_date_in_the_path_a_look_back_goes_by_modification(sshd, folder):
    for name in ("old.h5", "new.h5"):
        sshd.put(f"{folder}/{name}", b"1")
    os.utime(sshd.files / folder / "old.h5", (1e9, 1e9))
    assert listed(sshd.source(folder), look_back_days=5) == ["new.h5"]


def test_requests_keep_to_the_polite_rate(website):
    website.put("a.h5", b"1")
    began = time.monotonic()
    fetched(website.source(), requests_per_minute=400)
    assert time.monotonic() - began >= (len(website.requests) - 1) * 0.15 > 0
