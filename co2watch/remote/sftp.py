"""SFTP, through paramiko. The server's key must be known beforehand."""

from __future__ import annotations

import socket
import stat
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, cast

import paramiko
from paramiko.hostkeys import HostKeyEntry, InvalidHostKey

from co2watch.remote.base import (
    Body,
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
from co2watch.remote.sftp_reading import WINDOW_BYTES, Reader
from co2watch.settings.sources import Source

_BROKEN = (OSError, EOFError, paramiko.SSHException, paramiko.SFTPError)


class _Refuse(paramiko.MissingHostKeyPolicy):
    def missing_host_key(self, client: object, hostname: str, key: paramiko.PKey) -> None:
        raise RefusedError(
            f"the host key of {hostname} is unknown. If the provider confirms {key.fingerprint}, "
            f'set host_key = "{key.get_name()} {key.get_base64()}"'
        )


def connect(source: Source) -> Sftp:
    client, host, port = paramiko.SSHClient(), str(source.parts.hostname), source.parts.port or 22
    _trust(client, source, host if port == 22 else f"[{host}]:{port}")
    password, limit_s = secret(source, "password") or None, source.timeout_seconds
    key = _private_key(source.key_file, password) if source.key_file else None
    try:
        client.connect(
            host,
            port,
            source.login or None,
            password=None if key else password,
            pkey=key,
            allow_agent=not (key or password),
            look_for_keys=not (key or password),
            timeout=limit_s,
            banner_timeout=limit_s,
            auth_timeout=limit_s,
            channel_timeout=limit_s,
            transport_factory=_fast_transport,
        )
        return Sftp(client, limit_s)
    except BaseException as error:
        client.close()
        raise _explained(error, host) from None


def _fast_transport(sock: Any, /, *others: Any, **options: Any) -> paramiko.Transport:
    # A small request would otherwise wait up to 40 ms for the one before it to be acknowledged.
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
    transport = paramiko.Transport(sock, *others, **options)
    # GCM needs no separate hash of each packet, which costs both ends more than the cipher does.
    security = transport.get_security_options()
    security.ciphers = sorted(security.ciphers, key=lambda name: "-gcm" not in name)
    return transport


def _explained(error: BaseException, host: str) -> BaseException:
    if isinstance(error, paramiko.BadHostKeyException):
        return RefusedError(f"the host key of {host} has changed, to {error.key.fingerprint}")
    if isinstance(error, paramiko.AuthenticationException) and "timeout" not in str(error):
        return RefusedError(f"{host} refused the login; check user, and password or key_file")
    if isinstance(error, _BROKEN):
        return SourceError(f"{host} cannot be reached: {str(error) or type(error).__name__}")
    return error


def _trust(client: paramiko.SSHClient, source: Source, host: str) -> None:
    client.set_missing_host_key_policy(_Refuse())
    try:
        if source.host_key:
            entry = HostKeyEntry.from_line(f"{host} {source.host_key.strip()}")
            if not (entry and entry.key):
                raise RefusedError("host_key is not a public key, such as `ssh-ed25519 AAAA...`")
            client.get_host_keys().add(host, entry.key.get_name(), entry.key)
        else:
            client.load_system_host_keys(source.known_hosts or None)
    except (OSError, ValueError, InvalidHostKey, paramiko.SSHException) as error:
        cause = getattr(error, "strerror", None) or "it is not in OpenSSH's format"
        raise RefusedError(f"host_key or known_hosts cannot be read: {cause}") from None


def _private_key(file: str, passphrase: str | None) -> paramiko.PKey:
    try:
        encoded = passphrase.encode() if passphrase else None  # its annotation is wrong
        return paramiko.PKey.from_path(Path(file), encoded)  # type: ignore[arg-type]
    except (OSError, ValueError, TypeError, paramiko.SSHException) as error:
        raise RefusedError(f"key_file {file} cannot be used: {error}") from None


class Sftp:
    def __init__(self, client: paramiko.SSHClient, limit_s: float) -> None:
        transport = client.get_transport()
        assert transport
        # `open_sftp` would wait for ever on a server that hangs after the login.
        channel = transport.open_session(window_size=2 * WINDOW_BYTES, timeout=limit_s)
        channel.settimeout(limit_s)
        watchdog = threading.Timer(limit_s, client.close)
        watchdog.start()
        try:
            channel.invoke_subsystem("sftp")
        finally:
            watchdog.cancel()
        self._client, self._channel, self._limit_s = client, channel, limit_s
        self._sftp, self._reader = paramiko.SFTPClient(channel), Reader(channel)

    def entries(self, folder: str) -> Iterator[Entry]:
        links = []
        with self._asking():
            for found in self._sftp.listdir_iter(_remote(folder)):
                if stat.S_ISLNK(found.st_mode or 0):
                    links.append(found.filename)  # no other request may interrupt the listing
                else:
                    yield from _entry(found.filename, found)
            here = self._sftp.normalize(_remote(folder)) if links else ""
            for name in links:
                with suppress(FileNotFoundError, PermissionError):
                    target = self._sftp.normalize(_remote(folder + name))
                    if not Path(here).is_relative_to(target):  # a link upwards leads in a circle
                        yield from _entry(name, self._sftp.stat(target))

    def facts(self, path: str) -> Facts:
        with self._asking():
            return _facts(self._sftp.stat(_remote(path)))

    @contextmanager
    def read(self, path: str, offset: int) -> Iterator[Body]:
        with self._asking():
            file = self._sftp.open(_remote(path))
            facts = _facts(file.stat())
        try:
            yield Body(facts, self._chunks(file, offset, facts.size or 0), offset)
        finally:
            with suppress(*_BROKEN):
                file.close()

    def _chunks(self, file: paramiko.SFTPFile, offset: int, size: int) -> Iterator[bytes]:
        with self._asking():
            handle = cast(bytes, file.handle)  # its annotation is wrong
            yield from self._reader.chunks(handle, offset, size)

    @contextmanager
    def _asking(self) -> Iterator[None]:
        try:
            yield
        except FileNotFoundError:
            raise GoneError("does not exist") from None
        except PermissionError:
            raise RemoteError("may not be read by this user") from None
        except UnicodeDecodeError:
            raise CutError("holds a name that is not UTF-8") from None
        except _BROKEN as error:
            self.close()  # or closing the file would wait for the server once more
            if isinstance(error, TimeoutError):
                raise SilenceError(f"the server was silent for {self._limit_s:g} s") from None
            raise CutError(f"the transfer broke off: {error!r}") from None

    def close(self) -> None:
        self._client.close()


def _remote(path: str) -> str:
    """`/~/` is the folder in which the user logs in, as in curl."""
    return f".{path[2:]}" if path.startswith("/~/") else path


def _entry(name: str, found: paramiko.SFTPAttributes) -> Iterator[Entry]:
    if stat.S_ISDIR(found.st_mode or 0):
        yield Entry(name, is_folder=True)
    elif found.st_mode is None or stat.S_ISREG(found.st_mode):
        yield Entry(name, facts=_facts(found))


def _facts(found: paramiko.SFTPAttributes) -> Facts:
    return Facts(f"{found.st_size} {found.st_mtime}", found.st_size, found.st_mtime)
