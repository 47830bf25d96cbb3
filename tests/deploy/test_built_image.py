"""Build docker/Dockerfile with buildah, and publish a month from inside the image.

No registry is asked. Debian's own Python stands in for the base image, and pip gets a folder of
the pinned wheels.
"""

import os
import re
import shutil
import subprocess
import sys

import pytest

from tests.deploy.described import ROOT
from tests.harness import ingest, published_text
from tests.needs import lack, program

pytestmark = [pytest.mark.slow, pytest.mark.deploy]

DOCKERFILE = ROOT / "docker" / "Dockerfile"
BASE = re.search(r"^FROM (python:([\d.]+)-slim-(\w+))", DOCKERFILE.read_text(), re.MULTILINE)
# Compiling every module of every package would take longer than the rest of the build.
OFFLINE_PIP = "[global]\nno-index = true\nfind-links = /wheels\n[install]\ncompile = false\n"


def run(*command, **options):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert result.returncode == 0, (result.stdout + result.stderr)[-4000:]
    return result.stdout.strip()


@pytest.fixture
def buildah(tmp_path):
    """Run buildah, with a storage of its own. Without overlays it copies every layer, slowly."""
    if os.geteuid():
        lack("needs root, to build an image")
    storage, tool = tmp_path / "storage", program("buildah")
    env = {"PATH": "/usr/sbin:/usr/bin:/sbin:/bin", "BUILDAH_ISOLATION": "chroot"}
    for driver in ("overlay", "vfs"):
        options = [f"--storage-driver={driver}", f"--root={storage}/{driver}"]
        options.append(f"--runroot={storage}/{driver}-run")
        if not subprocess.run([tool, *options, "info"], env=env, capture_output=True).returncode:
            break
    yield lambda *arguments: run(tool, *options, *arguments, env=env)
    run(tool, *options, "rm", "--all", env=env)  # which also unmounts them
    shutil.rmtree(storage, ignore_errors=True)


def make_base(buildah, scratch):
    """Make an image under the base image's name, and return a folder of wheels for it."""
    name, python, suite = BASE.groups()
    root, wheels = scratch / "root", scratch / "wheels"
    packages = "--include=python3,python3-venv,python-is-python3,passwd,libstdc++6"
    run(program("mmdebstrap"), "--variant=essential", "--skip=setup/mknod", packages, suite, root)
    assert run("chroot", root, "python", "--version").startswith(f"Python {python}.")
    (root / "etc" / "pip.conf").write_text(OFFLINE_PIP)
    # pip judges markers by the Python that runs it, which may be a later one than Debian's.
    pins = re.findall(r"^[\w.-]+==[\w.]+", (ROOT / "requirements.txt").read_text(), re.MULTILINE)
    options = ["--no-deps", "--only-binary=:all:", f"--python-version={python}", f"--dest={wheels}"]
    run(sys.executable, "-m", "pip", "download", *options, *pins, "setuptools")
    container = buildah("from", "scratch")
    buildah("copy", container, root, "/")
    buildah("commit", "--rm", "--disable-compression", container, f"docker.io/library/{name}")
    shutil.rmtree(root)
    return wheels


def test_the_image_builds_and_publishes_as_its_own_user(buildah, granules, store, tmp_path):
    wheels, inbox = make_base(buildah, tmp_path), tmp_path / "inbox"
    offline = ["--pull-never", f"--volume={wheels}:/wheels:ro"]
    buildah("build", *offline, f"--file={DOCKERFILE}", "--tag=co2watch:local", ROOT)
    shutil.rmtree(wheels)
    inbox.mkdir()
    for path in granules[:10]:
        shutil.copy(path, inbox)
    container = buildah("from", "--pull-never", "co2watch:local")

    def inside(*command):
        return buildah("run", f"--volume={inbox}:/inbox:ro", container, "--", *command)

    assert inside("id", "--user") == "10001"
    assert inside("find", "/opt/co2watch", "!", "-type", "l", "-writable") == ""
    assert "10 done" in inside("co2watch", "process", "/inbox")
    ingest(store, inbox)
    assert inside("cat", "published/whole_atmosphere.csv") == published_text(store).strip() != ""
