"""The code of the last release, taken from git, to be measured in the same run as today's."""

import io
import os
import subprocess
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

RELEASE = "ccf4264"
ROOT = Path(__file__).parent.parent


@contextmanager
def checked_out(commit: str = RELEASE) -> Iterator[Path]:
    """Yield a folder that holds the commit's `co2watch` package, laid out as when installed."""
    command = ["git", "-C", str(ROOT), "archive", commit, "co2watch", "services", "workers"]
    packed = subprocess.run(command, check=True, capture_output=True).stdout
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
            archive.extractall(folder, filter="data")
        for name in ("services", "workers"):
            (folder / name).rename(folder / "co2watch" / name)
        yield folder


def environment(folder: Path) -> dict[str, str]:
    """Return the environment in which a new Python process imports that folder's package."""
    # PYTHONSAFEPATH keeps the current folder, which may be the checkout, off the import path.
    return {**os.environ, "PYTHONPATH": str(folder), "PYTHONSAFEPATH": "1"}
