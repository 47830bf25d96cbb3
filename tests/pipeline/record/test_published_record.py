"""The record's files, diff, releases and a new version's set, on one small home."""

import hashlib
import json
import re
from datetime import date
from xml.etree import ElementTree

import numpy as np
import pytest
import xarray as xr
import yaml

from co2watch.errors import UsageError
from co2watch.pipeline.deciding import decide
from co2watch.pipeline.deciding.targets import Target
from co2watch.pipeline.upkeep import releases, retention, verify
from co2watch.settings.record import CitationSettings
from co2watch.settings.retention import RetentionSettings
from co2watch.simulate import swir
from co2watch.store import catalogue, changes
from tests.harness import co2watch, ingest, new_store, published_rows, published_text

pytestmark = [pytest.mark.slow, pytest.mark.one_database]

CITATION = CitationSettings(
    creator='Gas & "Air" <b>group</b>', licence="CC-BY-4.0", doi="https://doi.org/10.1234/x"
)


def ask(store, *words, expect=0):
    result = co2watch(*words, "--home", store.settings.home, "--json", expect=expect)
    return result.stderr if expect else json.loads(result.stdout)


def causes(found, month):
    [move] = (move for move in found["months"] if move["month"] == month)
    return {cause["kind"]: cause for cause in move["causes"]}


@pytest.fixture(scope="module")
def long_record(tmp_path_factory):
    folder = tmp_path_factory.mktemp("record")
    months = np.arange("2018-01", "2020-03", dtype="datetime64[M]")
    files = [swir.write_l3(folder, str(month), n=3000, simulated=False) for month in months]
    with new_store(folder / "home", citation=CITATION) as store:
        ingest(store, *files[:-1])
        ingest(store, files[-1])
        yield store


def test_the_netcdf_files_say_the_same_as_the_tables(long_record):
    for name in ("record", "annual"):
        rows = published_rows(long_record, f"{name}.csv")
        data = xr.load_dataset(long_record.settings.published / f"{name}.nc")
        for column in (column for column in rows[0] if "ppm" in column):
            expected = [float(row[column] or "nan") for row in rows]
            np.testing.assert_allclose(data[column], expected, atol=5.1e-4)
        assert (data.creator_name, data.license) == (CITATION.creator, "CC-BY-4.0")
        assert (data.id, "JAXA/NIES/MOE" in data.acknowledgement) == ("10.1234/x", True)
    assert [row["year"] for row in rows] == ["2018", "2019"]
    assert float(rows[1]["noaa_increase_ppm"]) == pytest.approx(410.07 - 407.61, abs=0.02)


def test_growth_has_an_error_and_is_provisional_for_a_year(long_record):
    for name in ("record.csv", "whole_atmosphere.csv"):
        rows = published_rows(long_record, name)
        assert [row["growth_status"] for row in rows] == ["settled"] * 14 + ["provisional"] * 12
        errors = [float(row["growth_uncertainty_ppm_per_year"]) for row in rows]
        assert errors[-1] > errors[13] > 0


def test_the_bulletin_stands_alone_and_tells_what_is_new(long_record):
    page, newest = published_text(long_record, "bulletin.html"), published_rows(long_record)[-1]
    assert f"<b>{float(newest['co2_ppm']):.2f}</b>" in page
    assert "New: February 2020." in page
    assert "&lt;b&gt;group" in page
    assert not re.search("src=|href=|<script", page)
    for name in ("bulletin_co2.svg", "bulletin_growth.svg"):
        assert published_text(long_record, name) in page
        assert ElementTree.parse(long_record.settings.published / name).findall("{*}polyline")


def test_diff_names_the_files_and_settings_that_moved_a_month(store, granules, tmp_path):
    ingest(store, *granules[:6])
    assert causes(ask(store, "diff"), "2020-01").keys() == {"came"}
    reissue = swir.write_l2(
        tmp_path, date(2020, 1, 2), offset_ppm=1, produced="2021-01-01", simulated=False
    )
    decide.withdraw(store, "bad day", [Target(str(granules[0]))], None, [])
    ingest(store, reissue, granules[6])
    found = ask(store, "diff")
    why = causes(found, "2020-01")
    assert why["came"]["files"] == [str(granules[6])]
    assert why["replaced"]["files"] == [str(granules[1]), str(reissue)]
    assert (why["left"]["files"], "bad day" in why["left"]["text"]) == ([str(granules[0])], True)
    assert found["months"][0]["after_ppm"] == float(
        published_rows(store, "record.csv")[0]["co2_ppm"]
    )

    (store.settings.home / "co2watch.toml").write_text("[mean]\nmin_soundings = 12\n")
    with new_store(store.settings.home) as changed:
        ingest(changed)
    assert "mean.min_soundings" in causes(ask(store, "diff", 2, 3), "2020-01")["setting"]["text"]
    assert ask(store, "diff", 3, 3)["months"] == []
    assert "does not exist" in ask(store, "diff", 9, expect=2)
    assert "neither a release" in ask(store, "diff", "../x", expect=2)


def test_a_release_is_whole_outlasts_retention_and_never_changes(tmp_path, granules):
    settings = {"citation": CITATION, "retention": RetentionSettings(revisions=2, daily_days=0)}
    with new_store(tmp_path / "home", **settings) as store:
        with pytest.raises(UsageError, match="none to release"):
            ingest(store), releases.make(store, "early")
        ingest(store, *granules[:4])
        made, table = releases.make(store, "v1"), published_text(store, "record.csv")
        for granule in granules[4:7]:
            ingest(store, granule)
        retention.apply(store)
        assert "no longer kept" in ask(store, "diff", 1, expect=2)

        folder = store.settings.published / "releases" / "v1"
        assert (folder / "record.csv").read_text() == table
        sums = dict(
            line.split("  ")[::-1] for line in (folder / "SHA256SUMS").read_text().splitlines()
        )
        files = [path for path in folder.rglob("*.*") if path.is_file()]
        assert sums == {
            str(path.relative_to(folder)): hashlib.sha256(path.read_bytes()).hexdigest()
            for path in files
        }
        assert made["citation"].endswith("release v1 [Data set]. https://doi.org/10.1234/x")
        cff = yaml.safe_load((folder / "CITATION.cff").read_text())
        assert cff["authors"] == [{"name": CITATION.creator}]
        assert len(causes(ask(store, "diff", "v1"), "2020-01")["came"]["files"]) == 3

        for name, cause in (("V1", "never changes"), ("../v2", "cannot name")):
            with pytest.raises(UsageError, match=cause):
                releases.make(store, name)
        (folder / "annual.csv").unlink()
        [damage] = verify.home(store.settings).damage
        assert damage.item.name == "published/releases/v1/annual.csv"
        with store.write() as db:
            changes.note_files(db, changes.Publication.RECORD)
        with pytest.raises(UsageError, match="yet to reach record"):
            releases.make(store, "v2")


def test_a_new_version_gets_a_set_whose_preview_comes_true(store, tmp_path):
    files = (
        swir.write_l3(tmp_path, "2020-01", simulated=False),
        *(
            swir.write_l2(
                tmp_path,
                date(2020, 1, day),
                version="V02.90",
                n=1500,
                simulated=False,
                offset_ppm=0.5,
                ocean_offset_ppm=-2,
            )
            for day in (5, 15, 26)
        ),
    )
    ingest(store, *files)
    derive = ("coefficients", "derive", "gosat-swir", "--name", "new", "--against")
    assert "choose a version" in ask(store, *derive, "gosat-swir-l3/V09", expect=2)
    assert "no other column granule" in ask(store, *derive, "gosat-swir", expect=2)
    terms = {(t["surface"], t["gain"]): t for t in ask(store, *derive, "gosat-swir-l3")["terms"]}
    for scene, bias_ppm in ((("land", "H"), 0.5), (("ocean", "H"), -1.5)):
        assert terms[scene]["bias_ppm"] == pytest.approx(bias_ppm, abs=0.2)
        assert abs(terms[scene]["held_out_after_ppm"]) < 0.3

    manifest = published_text(store, "record.manifest.json")
    preview = ask(store, "coefficients", "preview", "new")
    assert (preview["n_granules"], "set" in causes(preview, "2020-01")) == (3, True)
    assert ingest(store)["uncovered"][0]["granules"] == 3
    assert published_text(store, "record.manifest.json") == manifest
    with store.write() as db:
        catalogue.activate(db, "new")
    assert ingest(store)["uncovered"] == []
    assert ask(store, "diff")["months"] == preview["months"]
