"""Run described containers as processes. Only addresses, secrets and mount paths are mapped."""

import re
import subprocess
from pathlib import Path

import httpx

from tests.deploy.described import BIN, MONITORING
from tests.harness import wait_for
from tests.servers import free_port

PATIENCE_S = 300


class Host:
    def __init__(self, folder, postgres, broker):
        self.folder, self.processes = folder, {}
        self.ports = {port: str(free_port()) for port in ("8420", "9090", "9093")}
        self._mapped = {
            "DATABASE-SECRET": postgres.password,
            "BROKER-SECRET": broker.password,
            "postgres:5432/co2watch": postgres.new_database().rpartition("@")[2],
            "redis:6379": f"127.0.0.1:{broker.port}",
            "serve:8420": f"127.0.0.1:{self.ports['8420']}",
            "alertmanager:9093": f"127.0.0.1:{self.ports['9093']}",
            "127.0.0.1:5001": f"127.0.0.1:{self.ports['9093']}",  # the example's receiver
            "0.0.0.0": "127.0.0.1",
            "/opt/co2watch/bin": str(BIN),
            **self.ports,
        }

    def volume(self, name, container, target):
        """Return the folder that stands for a mount point."""
        if source := container.mounts[target]:
            folder = self.folder / "shared" / source.strip("/")
        else:
            folder = self.folder / name / target.strip("/")
        folder.mkdir(parents=True, exist_ok=True)
        return folder

    def _mounts(self, name, container):
        """Return where each mount is. A mounted file names addresses, so it is mapped too."""
        paths = {}
        for target, source in container.mounts.items():
            if source and Path(source).is_relative_to(MONITORING):
                paths[target] = self.folder / Path(source).name
                paths[target].write_text(_replace(Path(source).read_text(), self._mapped))
            else:
                paths[target] = self.volume(name, container, target)
        return {target: str(path) for target, path in paths.items()}

    def _invocation(self, name, container, command):
        mapped = self._mapped | self._mounts(name, container)
        env = {key: _replace(value, mapped) for key, value in container.env.items()}
        for key, value in env.items():
            if "://" in value:
                assert httpx.URL(value).host == "127.0.0.1", f"{key} names an unknown server"
            if value.startswith("/") and key != "PATH":
                assert value.startswith(str(self.folder)), f"{key} is on no volume"
        arguments = [_replace(word, mapped) for word in command[1:]]
        return {"args": [command[0], *arguments], "env": env, "cwd": "/"}

    def start(self, name, container):
        with (self.folder / f"{name}.log").open("ab") as log:
            invocation = self._invocation(name, container, container.command)
            self.processes[name] = subprocess.Popen(**invocation, stdout=log, stderr=log)

    def finish(self, name):
        assert self.processes[name].wait(PATIENCE_S) == 0, name

    def execute(self, name, container, command):
        """Run a second command in a container."""
        invocation = self._invocation(name, container, command)
        return subprocess.run(**invocation, capture_output=True, text=True, timeout=PATIENCE_S)

    def get(self, url):
        try:
            return httpx.get(_replace(url, self._mapped), trust_env=False, timeout=60)
        except httpx.TransportError:
            return httpx.Response(599)

    def passes(self, name, container, probe):
        if isinstance(probe, str):
            return self.get(probe).is_success
        return self.execute(name, container, probe).returncode == 0

    def wait_until_healthy(self, name, container):
        def healthy():
            assert self.processes[name].poll() is None, f"{name} has ended"
            return all(self.passes(name, container, probe) for probe in container.probes)

        assert container.probes
        wait_for(healthy, PATIENCE_S, every=0.5)

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()

    def __enter__(self):
        return self

    def __exit__(self, *_error):
        for name, process in self.processes.items():
            process.kill()
            process.wait()
            print(f"--- {name}\n{self.log(name)[-2000:]}")  # shown if the test failed


def _replace(text, mapped):
    longest_first = sorted(mapped, key=len, reverse=True)
    return re.sub("|".join(map(re.escape, longest_first)), lambda old: mapped[old[0]], text)
