"""Servers on loopback that offer files: OpenSSH's sshd, MinIO and Python's HTTP server.

Each has `put(path, data)`, and `source(folder)` gives the settings that reach it.
"""

import getpass
import os
import re
import socket
import subprocess
import threading
import time
from contextlib import suppress
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import quote

import httpx

from tests.needs import program
from tests.servers import Server


def _put(path, data):
    """A rewritten file gets a later date, as SFTP and HTTP tell only whole seconds."""
    later = path.stat().st_mtime + 2 if path.exists() else time.time()
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(data)
    os.utime(path, (later, later))


class Sshd(Server):
    """It admits the user who runs the tests, by a key made for the purpose, and to SFTP only."""

    def __init__(self):
        self._program, keygen = program("sshd"), program("ssh-keygen")
        super().__init__()
        self.files = self.folder / "files"
        for name in ("host", "user"):
            command = [keygen, "-q", "-t", "ed25519", "-N", "", "-f", self.folder / name]
            subprocess.run(command, check=True)
        self.host_key = (self.folder / "host.pub").read_text()
        if os.geteuid() == 0:
            Path("/run/sshd").mkdir(exist_ok=True)  # its unprivileged process is confined there

    def put(self, path, data):
        _put(self.files / path, data)

    def source(self, folder, port=None):
        return {
            "url": f"sftp://{getpass.getuser()}@127.0.0.1:{port or self.port}{self.files}/{folder}",
            "key_file": str(self.folder / "user"),
            "host_key": self.host_key,
        }

    def wrong_login(self):
        return {"user": "co2watch-no-such-user", "password": "hush-hush", "key_file": ""}

    def _command(self):
        options = {
            "ListenAddress": f"127.0.0.1:{self.port}",
            "HostKey": self.folder / "host",
            "AuthorizedKeysFile": self.folder / "user.pub",
            "AllowUsers": getpass.getuser(),
            "PermitRootLogin": "prohibit-password",
            "StrictModes": "no",
            "PidFile": "none",
            "DisableForwarding": "yes",
            "Subsystem": "sftp internal-sftp",
            "ForceCommand": "internal-sftp -R",
        }
        return [self._program, "-De", "-f", os.devnull, *(f"-o{k}={v}" for k, v in options.items())]

    def _answers(self):
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.port)) as connection:
            return connection.recv(4) == b"SSH-"
        return False


class Minio(Server):
    def __init__(self):
        self._program = program("minio")
        super().__init__()
        self._user = {
            "env": {
                "HOME": str(self.folder),
                "MINIO_ROOT_USER": "co2watch",
                "MINIO_ROOT_PASSWORD": self.password,
                # It contacts nobody: no look for updates, and no reports.
                "MINIO_UPDATE": "off",
                "MINIO_CALLHOME_ENABLE": "off",
                "MINIO_BROWSER": "off",
                "MINIO_DRIVE_SYNC": "off",
            }
        }

    def start(self):
        import botocore.session
        from botocore.config import Config

        super().start()
        self.client = botocore.session.Session().create_client(
            "s3",
            "us-east-1",
            endpoint_url=f"http://127.0.0.1:{self.port}",
            aws_access_key_id="co2watch",
            aws_secret_access_key=self.password,
            config=Config(defaults_mode="legacy"),
        )
        self.client.create_bucket(Bucket="archive")
        return self

    def put(self, path, data):
        self.client.put_object(Bucket="archive", Key=path, Body=data)

    def source(self, folder, port=None):
        return {
            "url": f"s3://archive/{folder}",
            "endpoint": f"http://127.0.0.1:{port or self.port}",
            "user": "co2watch",
            "password": self.password,
        }

    def wrong_login(self):
        return {"password": "hush-hush"}

    def _command(self):
        return [self._program, "server", "--quiet", f"--address=127.0.0.1:{self.port}", "data"]

    def _answers(self):
        with suppress(httpx.TransportError):
            url = f"http://127.0.0.1:{self.port}/minio/health/cluster"
            return httpx.get(url, trust_env=False).is_success
        return False


class _Handler(SimpleHTTPRequestHandler):
    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

    def send_head(self):
        site = self.server.site
        site.requests.append((self.command, self.path, self.headers.get("Authorization")))
        if answer := site.answer(self):
            return self.reply(*answer)
        if site.token and self.headers.get("Authorization") != f"Bearer {site.token}":
            return self.reply(401)
        file = super().send_head() if "Range" not in self.headers else self._send_rest()
        site.on_sending(self)
        return file

    def _send_rest(self):
        path, start = Path(self.translate_path(self.path)), re.search(r"\d+", self.headers["Range"])
        data = path.read_bytes()
        headers = {
            "Content-Range": f"bytes {start[0]}-{len(data) - 1}/{len(data)}",
            "Last-Modified": self.date_time_string(path.stat().st_mtime),
        }
        return self.reply(206, headers, data[int(start[0]) :])

    def reply(self, status, headers=None, body=b""):
        self.send_response(status)
        for name, value in {"Content-Length": len(body), **(headers or {})}.items():
            self.send_header(name, str(value))
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    def list_directory(self, path):
        """With `dates`, list a folder as nginx does. Otherwise the page has names alone."""
        if not self.server.site.dates:
            return super().list_directory(path)
        rows = ['<html><body><pre><a href="../">../</a>']
        for entry in os.scandir(path):
            found, link = entry.stat(), quote(entry.name) + "/" * entry.is_dir()
            when = time.strftime("%d-%b-%Y %H:%M", time.gmtime(found.st_mtime))
            rows.append(f'<a href="{link}">{link}</a>     {when}    {found.st_size}')
        return self.reply(200, {"Content-Type": "text/html"}, "\r\n".join(rows).encode())

    def log_message(self, *_):
        pass


class Website:
    """Serves a folder. `answer(request)` may return a status, headers and a body of its own."""

    def __init__(self, files, *, token="", dates=False, tls=None):
        self.files, self.token, self.dates, self.requests = files, token, dates, []
        self.answer = self.on_sending = lambda _request: None
        files.mkdir(parents=True, exist_ok=True)
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), partial(_Handler, directory=files))
        self._server.site, self._server.handle_error = self, lambda *_: None
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.port, self._scheme = self._server.server_port, "https" if tls else "http"

    def put(self, path, data):
        _put(self.files / path, data)

    def source(self, folder="", port=None):
        url = f"{self._scheme}://127.0.0.1:{port or self.port}/{folder}"
        return {"url": url, "token": self.token}

    def wrong_login(self):
        return {"token": "hush-hush"}

    def downloads(self):
        return [path for method, path, _ in self.requests if method == "GET" and path[-1] != "/"]

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()
