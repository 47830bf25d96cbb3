import hashlib
import itertools
import os
import shutil
import tempfile
from datetime import date
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from co2watch.pipeline.mean.explain import explain
from co2watch.simulate import swir
from tests.harness import ingest, new_store, published_rows, published_text

pytestmark = pytest.mark.slow

DAY = date(2015, 10, 3)


def issue(folder, name, mtime=1e9, day=DAY, **options):
    (folder / name).mkdir()
    path = swir.write_l2(folder / name, day, n=900, **{"simulated": False, **options})
    os.utime(path, (mtime, mtime))
    return path


def alone(folder, path):
    with new_store(folder / "alone") as store:
        ingest(store, path)
        assert published_rows(store)
        return published_text(store)


@pytest.mark.parametrize(
    ("winner", "loser"),
    [
        ({"version": "V03.05"}, {"version": "V02.60", "produced": date(2024, 1, 1), "mtime": 2e9}),
        ({"version": "V02.60"}, {"version": "V02.80"}),  # the newest version that is usable
        ({"produced": date(2022, 1, 2)}, {"produced": date(2022, 1, 1), "mtime": 2e9}),
        ({"mtime": 2e9}, {"mtime": 1e9}),
        ({"version": "V02.60"}, {"simulated": True, "mtime": 2e9}),
    ],
)
def test_the_same_issue_of_a_day_wins_in_either_order(tmp_path, winner, loser):
    files = [issue(tmp_path, "w", **winner), issue(tmp_path, "l", offset_ppm=5, seed=1, **loser)]
    expected = alone(tmp_path, files[0])
    for number, order in enumerate(itertools.permutations(files)):
        with new_store(tmp_path / f"home-{number}") as store:
            for path in order:
                ingest(store, path)
            assert published_text(store) == expected
            [month] = explain(store, "2015-10")
            assert [entry["path"] for entry in month["left_out"]] == [str(files[1])]


def test_copying_an_old_issue_again_does_not_revive_it(store, tmp_path):
    old, new = issue(tmp_path, "old", 1e9, offset_ppm=5), issue(tmp_path, "new", 1.1e9)
    ingest(store, shutil.copy(old, tmp_path / "fresh-copy.h5"), new, old)
    assert published_text(store) == alone(tmp_path, new)


@pytest.fixture(scope="module")
def delivery(tmp_path_factory):
    """Days at a month's end, with reissues that tie down to the hash, versions, and a bad file."""
    folder = tmp_path_factory.mktemp("delivery")
    files = [
        issue(folder, f"{day}-{seed}", day=day, seed=seed, version=version)
        for day in (date(2015, 10, 31), date(2015, 11, 1), date(2015, 11, 2))
        for seed, version in enumerate(("V02.60", "V02.60", "V02.80", "V02.50"))
    ]
    files.append(shutil.copy2(files[0], folder / "copy.h5"))
    (folder / "bad.h5").write_bytes(files[0].read_bytes()[:999])
    with new_store(folder / ".home") as store:
        ingest(store, *files)
        assert len(published_rows(store)) == 2
        return [*files, folder / "bad.h5"], published_text(store), unrounded(store)


def unrounded(store):
    return [explain(store, month)[0]["co2_ppm"] for month in ("2015-10", "2015-11")]


@settings(max_examples=12)
@given(data=st.data())
def test_order_and_repetition_of_files_do_not_matter(delivery, data):
    files, text, figures = delivery
    repeats = data.draw(st.lists(st.sampled_from(files), max_size=6))
    order = data.draw(st.permutations(files + repeats))
    step = data.draw(st.integers(2, 7))
    with tempfile.TemporaryDirectory() as home, new_store(Path(home)) as store:
        for start in range(0, len(order), step):
            ingest(store, *order[start : start + step])
        assert published_text(store) == text
        assert unrounded(store) == figures


def test_the_greater_hash_wins_when_stamps_and_times_are_equal(store, tmp_path):
    files = [issue(tmp_path, str(seed), seed=seed) for seed in range(3)]
    ingest(store, *files)
    [counted] = explain(store, f"{DAY:%Y-%m}")[0]["files"]
    assert counted["sha256"] == max(hashlib.sha256(f.read_bytes()).hexdigest() for f in files)
