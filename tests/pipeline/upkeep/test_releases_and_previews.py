"""Releases in backups, and the biases of a preview. Both need a home with granules and pairs."""

import pytest

from co2watch.pipeline import steps
from co2watch.pipeline.upkeep import releases
from co2watch.store import catalogue
from tests.harness import bias_rows, co2watch
from tests.pipeline.correcting.test_correction import activate, constant
from tests.pipeline.upkeep.homes import backed_up, damage, flip_a_bit, restored

pytestmark = pytest.mark.slow


def released_files(store):
    folder = store.settings.published / "releases"
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def test_a_release_comes_back_whole_from_a_backup_and_its_damage_there_is_found(filled, tmp_path):
    made = releases.make(filled, "v1")
    copy = backed_up(filled, tmp_path / "backup")
    with restored(copy, tmp_path / "new") as store:
        assert releases.listed(store) == [made]
        assert released_files(store) == released_files(filled) != {}
        assert damage(store) == []
    [kept] = copy.folder.rglob("releases/v1/record.csv")
    flip_a_bit(kept)
    said = co2watch("verify", copy.folder, expect=1)
    assert "releases/v1/record.csv" in said.stdout + said.stderr


def test_a_preview_shows_the_biases_that_activating_the_set_then_gives(filled):
    def biases():
        return {row["rule"]: float(row["bias_ppm"]) for row in bias_rows(filled)}

    activate(filled, constant("old", 1.0))
    steps.drain(filled)
    with filled.write() as db:
        catalogue.add(db, constant("new", 3.5))
    before = biases()
    said = co2watch("coefficients", "preview", "new", "--home", filled.settings.home).stdout
    assert biases() == before != {}
    with filled.write() as db:
        catalogue.activate(db, "new")
    steps.drain(filled)

    table = [line.split() for line in said.partition("Bias after correction")[2].splitlines()]
    shown = {row[2]: list(map(float, row[-2:])) for row in table if row[3:5] == ["all", "all"]}
    assert shown.keys() == before.keys()
    for rule, after_ppm in biases().items():
        assert after_ppm == pytest.approx(before[rule] - 2.5, abs=0.002)
        assert shown[rule] == pytest.approx([before[rule], after_ppm], abs=0.0051)
