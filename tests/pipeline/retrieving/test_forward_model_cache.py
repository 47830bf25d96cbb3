import shutil
from dataclasses import replace

import numpy as np
import pytest

from co2watch.pipeline.retrieving.forward_models import (
    TABLES_STAGE,
    TUNING_STAGE,
    reference_for,
    tuned_for,
    tuned_key,
)
from co2watch.retrieval.branches import Q_BRANCHES
from co2watch.retrieval.synthetic import synthetic_spectroscopy
from tests.scenes import error_k, instrument, varied_scene, within
from tests.spectra import GOSAT_WINDOWS

pytestmark = pytest.mark.one_database

WINDOWS = ((790.0, 795.0),)


@pytest.mark.slow
def test_a_tuned_model_is_built_once_and_then_needs_no_tables(tmp_path):
    lines, channels, stages = synthetic_spectroscopy(), instrument(WINDOWS), []
    first, second = tmp_path / "first", tmp_path / "second"

    def progress(stage, done, total):
        stages.append(stage)

    model = tuned_for(lines, channels, first, progress)
    assert list(dict.fromkeys(stages)) == [TABLES_STAGE, TUNING_STAGE]
    assert tuned_for(lines, instrument(WINDOWS), first) is model

    stages.clear()
    key, scene = tuned_key(lines, channels), varied_scene(0, WINDOWS)
    shutil.copytree(first / key, second / key)
    stored = tuned_for(lines, channels, second, progress).radiance(scene)
    exact = reference_for(lines, channels, first, progress).radiance(scene)
    assert stages == []
    assert [path.name for path in second.iterdir()] == [key]
    assert np.array_equal(stored, model.radiance(scene))
    assert np.abs(error_k(channels, stored, exact)).max() < 0.05


def test_every_property_of_the_instrument_is_in_the_key():
    lines, channels = synthetic_spectroscopy(), instrument(WINDOWS)
    others = [
        replace(channels, wavenumber=channels.wavenumber + 1e-3),
        replace(channels, max_path_cm=2.4),
        replace(channels, apodisation="hamming"),
        replace(channels, windows=((790.0, 792.0), (792.0, 795.0))),
    ]
    assert len({tuned_key(lines, each) for each in [channels, *others]}) == 5


def test_the_default_mask_takes_at_most_ten_wavenumbers_from_gosat():
    grid = np.arange(600, 1200, 0.001)
    assert 0.001 * np.sum(within(grid, GOSAT_WINDOWS) & within(grid, Q_BRANCHES)) <= 10
