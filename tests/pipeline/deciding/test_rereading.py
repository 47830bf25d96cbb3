import zipfile

from co2watch.formats.base.options import ReadOptions
from co2watch.formats.level2 import nies_swir_l2
from co2watch.pipeline import steps
from co2watch.pipeline.deciding import decide
from co2watch.pipeline.deciding.targets import Target
from co2watch.pipeline.intake import sources
from co2watch.pipeline.upkeep import verify
from co2watch.queries import profile_list
from tests.deliveries import (
    ascent,
    day_file,
    month,
    tables,
    usable_times,
    withdraw,
)
from tests.harness import ingest, new_store

LOCAL = "2016-07-27T14:00:00"


def reading(home, **options):
    return new_store(home, reading=ReadOptions(**options))


def reread(store, *paths):
    """Return the causes for which any file kept its reading."""
    wanted, queued = decide.reread(store, [Target(str(path)) for path in paths])
    steps.drain(store)
    return [cause for _, cause in sources.not_read_again(store, wanted, queued)]


def test_a_corrected_time_zone_reaches_a_stored_file_and_keeps_its_decisions(tmp_path):
    flights = [
        ascent(tmp_path / f"{n}.csv", LOCAL.replace("27", n), ppm=int(n) + 380)
        for n in ("26", "27")
    ]
    with reading(tmp_path / "home", time_zone="UTC") as store:
        assert ingest(store, *flights, day_file(tmp_path, n=30))["outdated"] == []
        withdraw(store, profile_ids=[list(profile_list.profiles(store))[-1].id])
    with reading(tmp_path / "home", time_zone="America/Chicago") as store:
        outdated = ingest(store)["outdated"]
        assert [(row["reason"], row["source_lost"]) for row in outdated] == [
            ("reading.time_zone changed", False)
        ] * 2
        assert reread(store) == ingest(store)["outdated"] == []
        assert usable_times(store) == ["2016-07-27T19:05"]
        assert verify.home(store.settings).damage == []


def test_a_file_that_is_refused_now_or_is_lost_keeps_its_reading(tmp_path):
    kept, lost = ascent(tmp_path / "kept.csv", LOCAL), ascent(tmp_path / "lost.csv")
    with reading(tmp_path / "home", time_zone="UTC") as store:
        ingest(store, kept, lost)
        before = tables(store)
    lost.unlink()
    with reading(tmp_path / "home", units={"co2_ppm": "ppb"}) as store:
        refusal, loss = reread(store)
        assert ("CO2" in refusal, "no longer on the disk" in loss) == (True, True)
        report = ingest(store)
        assert [(row["refusal"], row["source_lost"]) for row in report["outdated"]] == [
            (refusal, False),
            (None, True),
        ]
        assert (report["files"]["done"], tables(store)) == (2, before)


def test_a_newer_reader_reads_an_archives_member_again(store, tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "days.zip", "w") as archive:
        archive.write(day_file(tmp_path), "day.h5")
    ingest(store, tmp_path / "days.zip")
    before, read = month(store)["co2_ppm"], nies_swir_l2.read

    def read_higher(source):
        day = read(source)
        day["xco2_provider"].values += 1
        return day

    monkeypatch.setattr(nies_swir_l2, "VERSION", nies_swir_l2.VERSION + 1)
    monkeypatch.setattr(nies_swir_l2, "read", read_higher)
    assert [row["reason"] for row in ingest(store)["outdated"]] == ["its reader has changed"]
    assert reread(store) == ingest(store)["outdated"] == []
    assert round(month(store)["co2_ppm"] - before, 3) == 1
