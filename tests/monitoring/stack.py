"""Debian's Prometheus and Alertmanager on loopback, with the shipped files."""

import subprocess
from contextlib import contextmanager
from pathlib import Path

import httpx
import yaml

from tests.harness import free_port, wait_for
from tests.needs import program

SHIPPED = Path(__file__).parents[2] / "deploy" / "monitoring"


def check(name, *arguments, text=None):
    result = subprocess.run(
        [program(name), *arguments], cwd=SHIPPED, input=text, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stdout + result.stderr


def shipped(name):
    return yaml.safe_load((SHIPPED / name).read_text())


def alert_rules():
    groups = shipped("rules.yml")["groups"]
    return [rule for group in groups for rule in group["rules"] if "alert" in rule]


def _copy(name, folder, replacements):
    text = (SHIPPED / name).read_text()
    for old, new in replacements.items():
        assert old in text, f"{name} lacks {old}"
        text = text.replace(old, new)
    (folder / name).write_text(text)
    return folder / name


@contextmanager
def _server(folder, name, *flags):
    """Yield a client of the program, once it is ready."""
    address, log = f"127.0.0.1:{free_port()}", folder / f"{name}.log"
    command = [program(name), f"--web.listen-address={address}", *flags]
    with (
        log.open("wb") as errors,
        subprocess.Popen(command, stderr=errors) as process,
        httpx.Client(base_url=f"http://{address}", trust_env=False, timeout=20) as client,
    ):

        def is_ready():
            assert process.poll() is None, log.read_text()
            try:
                return client.get("/-/ready").is_success
            except httpx.TransportError:
                return False

        try:
            wait_for(is_ready)
            yield client
        finally:
            process.kill()


def alertmanager(folder, webhook_url):
    replacements = {
        "http://127.0.0.1:5001/alerts": webhook_url,
        "group_wait: 30s": "group_wait: 500ms",
        "group_interval: 5m": "group_interval: 500ms",
    }
    return _server(
        folder,
        "prometheus-alertmanager",
        f"--config.file={_copy('alertmanager.yml', folder, replacements)}",
        f"--storage.path={folder / 'alertmanager'}",
        "--cluster.listen-address=",
    )


def prometheus(folder, service_port, alertmanager_port):
    replacements = {
        "serve:8420": f"127.0.0.1:{service_port}",
        "alertmanager:9093": f"127.0.0.1:{alertmanager_port}",
        "_interval: 15s": "_interval: 1s",
    }
    _copy("rules.yml", folder, {})
    return _server(
        folder,
        "prometheus",
        f"--config.file={_copy('prometheus.yml', folder, replacements)}",
        f"--storage.tsdb.path={folder / 'prometheus'}",
    )
