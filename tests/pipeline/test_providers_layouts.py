"""What the pipeline makes of regional model fields, and of ground columns without a kernel."""

from datetime import date

import numpy as np
import pytest

from co2watch.pipeline.model_fields import ModelFields
from co2watch.simulate import oco
from tests.flights import seconds
from tests.formats.fields.test_providers_fields import AMERICA, GLOBE, carbontracker
from tests.formats.in_situ_files import lines
from tests.harness import bias_rows, ingest

pytestmark = [pytest.mark.slow, pytest.mark.one_database]


def test_regional_field_serves_only_until_there_is_a_global_one(store, tmp_path):
    noon_s = seconds("2016-07-27T12")
    for name, grid in (("nam1x1", AMERICA), ("glb3x2", GLOBE)):
        carbontracker(grid).to_netcdf(path := tmp_path / f"molefrac_{name}.nc")
        assert ingest(store, path)["problems"] == []
        served = ModelFields(store, noon_s, noon_s).monthly_mean(np.datetime64("2016-07"))
        assert [name in one for one in served.paths] == [True]


def test_pairs_with_proffast_say_that_it_has_no_kernel(store, tmp_path):
    stamps = np.arange("2016-07-27", "2016-07-28", 20, "datetime64[m]")
    rows = [(stamp, 41.0, -96.5, 402.5) for stamp in stamps]
    (tmp_path / "coccon.csv").write_text("UTC,latdeg,londeg,XCO2\n" + lines(rows))
    granule = oco.write_oco(tmp_path, date(2016, 7, 27), n=0, places=[(41.0, -96.5)], per_place=5)
    assert ingest(store, tmp_path / "coccon.csv", granule)["problems"] == []
    (row,) = bias_rows(store, product="oco2", rule="ground-column")
    assert "compared without a kernel" in row["notes"]
