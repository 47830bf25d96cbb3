"""Install a wheel or a git URL in a new environment outside the checkout, and run the demo there.

python .ci/check_install.py dist/co2watch-*.whl
python .ci/check_install.py git+file:///path/to/clone
"""

import json
import os
import re
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PACKAGES = {"co2watch": "co2watch", "services": "co2watch/services", "workers": "co2watch/workers"}
PATIENCE_S = 900
LOOPBACK = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def install(source: str, folder: Path) -> Path:
    python = folder / "venv" / "bin" / "python"
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder / "venv"], check=True)
    pip = [sys.executable, "-m", "pip", "--python", python, "install", "--quiet", "--no-compile"]
    subprocess.run([*pip, "--constraint", ROOT / "requirements.txt", source], check=True)
    return python.with_name("co2watch")


def missing_files(folder: Path) -> list[Path]:
    [site] = folder.glob("venv/lib/python*/site-packages")
    return [
        path
        for name, installed in PACKAGES.items()
        for path in (ROOT / name).rglob("*.*")
        if "__pycache__" not in path.parts
        and not (site / installed / path.relative_to(ROOT / name)).exists()
    ]


def run_demo(command: Path, folder: Path) -> str:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]

    def get(path: str) -> str:
        with LOOPBACK.open(f"http://127.0.0.1:{port}/{path.lstrip('/')}", timeout=30) as response:
            return response.read().decode()

    def figures() -> list[dict]:
        try:
            overview = json.loads(get("api/v1/alarms"))
            return overview["items"] and json.loads(get("api/v1/whole-atmosphere"))["items"]
        except OSError:
            return []

    with (folder / "log").open("wb") as log:
        arguments = [command, "run", "--demo", f"--port={port}"]
        ours = ("PYTHON", "CO2WATCH")
        environment = {name: text for name, text in os.environ.items() if not name.startswith(ours)}
        service = subprocess.Popen(arguments, cwd=folder, env=environment, stderr=log)
    try:
        began = time.monotonic()
        while not (months := figures()):
            if service.poll() is not None or time.monotonic() > began + PATIENCE_S:
                sys.exit(f"the demo published nothing:\n{(folder / 'log').read_text()[-4000:]}")
            time.sleep(0.5)
        took_s = time.monotonic() - began
        assets = re.findall(r'(?:src|href)="([^"]+\.(?:js|css)[^"]*)"', get("/"))
        published = (folder / "co2watch-home" / "published" / "whole_atmosphere.csv").read_text()
        if not (assets and all(map(get, assets)) and months[0]["month"] in published):
            sys.exit("the dashboard or the published file is incomplete")
    finally:
        service.terminate()
        service.wait(60)
    return f"The demo published figures and its alarm in {took_s:.0f} s, and serves the dashboard"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        installed = install(sys.argv[1], Path(temporary))
        if missing := missing_files(Path(temporary)):
            sys.exit(f"the package lacks {', '.join(map(str, missing))}")
        print(run_demo(installed, Path(temporary)))
