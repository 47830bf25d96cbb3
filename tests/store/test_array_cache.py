import subprocess
import sys

import numpy as np
import pytest

from co2watch.store.array_cache import cached

WORKER = """
import os, signal, sys, time
from pathlib import Path
import numpy as np
from co2watch.store.array_cache import cached

folder, fate = Path(sys.argv[1]), sys.argv[2]

class Fatal:
    def __array__(self, *args, **kwargs):
        os.kill(os.getpid(), signal.SIGKILL)

def build():
    with (folder / "builds").open("a") as log:
        log.write("x")
    time.sleep(0.3)
    return {"a": np.arange(1000), "b": Fatal() if fate == "die" else np.ones(3)}

print("ready", flush=True)
sys.stdin.read()
print(sum(int(array.sum()) for array in cached(folder / "cache", "key", build).values()))
"""


def run_together(folder, *fates):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    workers = [subprocess.Popen([sys.executable, "-c", WORKER, folder, f], **pipes) for f in fates]
    for worker in workers:
        worker.stdout.readline()
    for worker in workers:
        worker.stdin.close()
    outcomes = []
    for worker in workers:
        with worker:
            outcomes.append((worker.stdout.read().strip(), worker.wait(30)))
    return outcomes


def numbers():
    return {"a": np.arange(1000.0), "odd/name": np.array(["co2", "h2o"])}


@pytest.mark.slow
def test_concurrent_workers_build_once(tmp_path):
    assert run_together(tmp_path, "live", "live", "live") == [("499503", 0)] * 3
    assert (tmp_path / "builds").read_text() == "x"


@pytest.mark.slow
def test_a_builder_killed_while_writing_leaves_nothing_that_passes_for_whole(tmp_path):
    assert run_together(tmp_path, "die") == [("", -9)]
    assert list(tmp_path.rglob("*.npy"))
    assert run_together(tmp_path, "live") == [("499503", 0)]
    assert {path.parent.name for path in tmp_path.rglob("*.npy")} == {"key"}


@pytest.mark.parametrize("name", ["0.npy", "index.json"])
@pytest.mark.parametrize("kept", [None, 0, 0.005, 0.999])
def test_a_truncated_or_missing_file_is_rebuilt(tmp_path, name, kept):
    cached(tmp_path, "key", numbers)
    path = tmp_path / "key" / name
    data = path.read_bytes()
    path.unlink()
    if kept is not None:
        path.write_bytes(data[: int(kept * len(data))])
    assert cached(tmp_path, "key", lambda: {"a": np.ones(2)})["a"].tolist() == [1, 1]


def test_a_failed_build_is_tried_again(tmp_path):
    with pytest.raises(ZeroDivisionError):
        cached(tmp_path, "key", lambda: 1 / 0)
    assert cached(tmp_path, "key", numbers)["odd/name"].tolist() == ["co2", "h2o"]


def test_arrays_are_mapped_and_not_built_twice(tmp_path):
    cached(tmp_path, "key", numbers)
    assert isinstance(cached(tmp_path, "key", lambda: pytest.fail("rebuilt"))["a"].base, np.memmap)


def test_a_key_must_be_a_plain_name(tmp_path):
    with pytest.raises(ValueError, match="cannot name a folder"):
        cached(tmp_path, "a/b", numbers)
