import zipfile

from co2watch.pipeline.intake import discover
from tests.deliveries import JUNE, day_file
from tests.harness import file_counts, ingest, new_store


def test_patterns_clear_refusals_and_removing_one_has_its_files_read(tmp_path):
    home = tmp_path / "home"
    inbox = home / "inbox"
    with new_store(home) as store:
        (inbox / "README.txt").write_text("Some days of GOSAT")
        assert ingest(store, inbox)["files"] == file_counts(quarantined=1)
    with new_store(home, ignore=["README*", "*.md5", "**/flags/*"]) as store:
        with zipfile.ZipFile(inbox / "days.zip", "w") as archive:
            archive.write(day_file(tmp_path, JUNE[0], n=30), "flags/day.h5")
            archive.writestr("sums.md5", "0123 day.h5")
        report = ingest(store, inbox)
        assert (report["files"], report["problems"]) == (file_counts(done=1, ignored=3), [])
    with new_store(home, ignore=["README*", "*.md5"]) as store:
        assert ingest(store)["files"] == file_counts(done=2, ignored=2)
        (inbox / "README.txt").unlink()
        discover.scan(store)
        assert ingest(store)["files"] == file_counts(done=2, ignored=1)
