"""The Dockerfile, as far as it can be judged without building it."""

import re
import tomllib
from pathlib import Path

import pytest

from tests.deploy.described import ROOT, output, stages


def is_sent(path):
    """Tell whether a path reaches the builder. The last matching line of .dockerignore decides."""
    sent = True
    for line in (ROOT / ".dockerignore").read_text().splitlines():
        if line and not line.startswith("#"):
            pattern = re.escape(line.removeprefix("!"))
            pattern = pattern.replace(r"\*\*/", "(.+/)?").replace(r"\*", "[^/]*")
            if re.fullmatch(f"{pattern}(/.+)?", str(path)):
                sent = line.startswith("!")
    return sent


def copied():
    """Return the files that the first stage has, each at the place that it has in the project."""
    files = set()
    for *sources, target in (text.split() for name, text in stages()[0] if name == "COPY"):
        for source in map(ROOT.joinpath, sources):
            assert source.exists()
            assert target == (source.name if source.is_dir() else "./")
            files |= {path.relative_to(ROOT) for path in (source, *source.rglob("*"))}
    return set(filter(is_sent, files))


@pytest.mark.slow
def test_hadolint_finds_nothing():
    output("hadolint", "--failure-threshold=style", "docker/Dockerfile")


def test_the_build_gets_every_file_of_the_wheel():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    setuptools = project["tool"]["setuptools"]
    needed = {Path("pyproject.toml"), Path("requirements.txt"), Path(project["project"]["readme"])}
    for package in setuptools["packages"]:
        top = max((name for name in setuptools["package-dir"] if package.startswith(name)), key=len)
        folder = ROOT / (setuptools["package-dir"][top] + package[len(top) :].replace(".", "/"))
        patterns = ["*.py", *setuptools["package-data"]["*"]]
        files = {path.relative_to(ROOT) for pattern in patterns for path in folder.glob(pattern)}
        assert files, package
        needed |= files
    assert needed - copied() == set()


def test_no_password_home_or_bytecode_reaches_the_builder():
    private = ["docker/.env", "co2watch-home/co2watch.toml", ".git/config", "workers/__pycache__/a"]
    assert list(filter(is_sent, private)) == []


def test_the_final_stage_has_no_sources_and_a_numeric_user_who_is_not_root():
    final = stages()[-1]
    assert all(text.startswith("--from=") for name, text in final if name == "COPY")
    assert min(map(int, dict(final)["USER"].split(":"))) > 0
