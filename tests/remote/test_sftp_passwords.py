"""What OpenSSH's sshd cannot show without an account on the machine: a login by password.

The server is paramiko's. Like some appliances, it answers with fewer bytes than it is asked for.
"""

import os
import socket
import threading

import paramiko
import pytest

from co2watch.remote.base import RefusedError, RemoteError
from tests.remote.test_backends import DATA, fetched

PASSWORD = "pass w\u00f6rd/@:"


class Gate(paramiko.ServerInterface):
    def check_auth_password(self, username, password):
        is_right = (username, password) == ("me", PASSWORD)
        return paramiko.AUTH_SUCCESSFUL if is_right else paramiko.AUTH_FAILED

    def check_channel_request(self, kind, chanid):
        return paramiko.OPEN_SUCCEEDED


class OneFile(paramiko.SFTPServerInterface, paramiko.SFTPHandle):
    def __init__(self, _gate):
        paramiko.SFTPHandle.__init__(self)

    def stat(self, _path=None):
        stat = os.stat_result((0o100644, 0, 0, 1, 0, 0, len(DATA), 0, 1_600_000_000, 0))
        return paramiko.SFTPAttributes.from_stat(stat, "a.h5")

    def list_folder(self, path):
        return [self.stat()]

    def open(self, path, flags, attr):
        return self

    def read(self, offset, length):
        return DATA[offset : offset + min(length, 20_000)]


@pytest.fixture
def source():
    key, transports = paramiko.ECDSAKey.generate(), []

    def serve():
        transports.append(transport := paramiko.Transport(listener.accept()[0]))
        transport.add_server_key(key)
        transport.set_subsystem_handler("sftp", paramiko.SFTPServer, OneFile)
        transport.start_server(threading.Event(), Gate())

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        url = f"sftp://me@127.0.0.1:{listener.getsockname()[1]}/"
        yield {"url": url, "host_key": f"{key.get_name()} {key.get_base64()}"}
    for transport in transports:
        transport.close()


def test_the_right_password_gets_the_whole_file_from_short_answers(source, tmp_path):
    (tmp_path / "password").write_text(f"{PASSWORD}\r\n", encoding="utf-8-sig")
    assert fetched(source, password_file=str(tmp_path / "password")) == DATA


def test_another_password_is_refused(source):
    with pytest.raises(RefusedError, match="refused the login"):
        fetched(source, password=PASSWORD.upper())


@pytest.mark.parametrize(
    ("answer", "cause"),
    [(paramiko.SFTP_PERMISSION_DENIED, "may not be read"), (b"", "came with 0 of its 700,000")],
)
def test_a_file_that_opens_but_cannot_be_read_is_not_taken(source, monkeypatch, answer, cause):
    monkeypatch.setattr(OneFile, "read", lambda *_: answer)
    with pytest.raises(RemoteError, match=cause):
        fetched(source, password=PASSWORD)
