import numpy as np
import pytest

from co2watch.errors import IncompleteError, InputError
from co2watch.formats.registry import read_file
from co2watch.formats.tabular import long_rows
from tests.formats.in_situ_files import assert_is_the_climb, obspack_netcdf, obspack_text, read


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_netcdf_gives_samples_and_identity(tmp_path, form):
    attributes = {
        "site_code": "CON",
        "dataset_calibration_scale": "NIES 09",
        "co2watch_simulated": 1,
    }
    samples = read_file(obspack_netcdf(tmp_path / "a", form=form, **attributes))
    assert_is_the_climb(samples)
    assert (samples.platform, samples.scale, samples.simulated) == ("CON", "NIES 09", True)


def test_text_gives_samples_and_identity(tmp_path):
    samples = read(tmp_path, obspack_text())
    assert_is_the_climb(samples)
    assert (samples.format, samples.scale) == ("obspack-text", "X2007")


def test_text_fill_counts_though_the_header_declares_another(tmp_path):
    samples = read(tmp_path, obspack_text().replace("3.91250e-04", "-999.999"))
    assert samples.rejected == {"no CO2 value": 1}


@pytest.mark.parametrize(
    "flags",
    [
        {"qc_flag": ("obs", np.array(list("OUNKO"), "S1"), {})},
        {
            "qcflag": (
                "obs n",
                np.array([list(f) for f in ("...", ".S.", "C..", "*..", "..P")], "S1"),
                {},
            )
        },
    ],
)
def test_netcdf_flags_of_icos_and_noaa_reject(tmp_path, flags):
    samples = read_file(obspack_netcdf(tmp_path / "a", changes=flags))
    np.testing.assert_allclose(samples.co2, [391.25, 398.75, 404.25])


def test_tower_without_positions_stands_at_its_site(tmp_path):
    changes = dict.fromkeys(["latitude", "longitude", "altitude", "pressure"])
    changes["intake_height"] = ("obs", [30.0] * 5, {"units": "m"})
    site = {"site_latitude": 45.9, "site_longitude": -90.3, "site_elevation": 472.0}
    tower = read_file(
        obspack_netcdf(tmp_path / "a", changes=changes, dataset_project="tower-insitu", **site)
    )
    assert (tower.kind, float(tower.latitude[0]), float(tower.altitude[0])) == ("tower", 45.9, 502)


def test_another_gas_is_refused(tmp_path):
    with pytest.raises(InputError, match="no CO2: its gas is CH4"):
        read_file(obspack_netcdf(tmp_path / "a", dataset_parameter="ch4"))
    with pytest.raises(InputError, match="no CO2: its gas is N2O"):
        read(tmp_path, obspack_text("n2o"))


def test_one_impossible_value_marks_a_binary_file_as_damaged(tmp_path):
    changes = {"value": ("obs", [400.0, 400, 0, 400, 400], {"units": "ppm"})}
    with pytest.raises(InputError, match="impossible: 1 of 5 CO2"):
        read_file(obspack_netcdf(tmp_path / "a", changes=changes))


def test_text_cut_in_its_header_is_incomplete(tmp_path):
    with pytest.raises(IncompleteError, match="declares 10 header lines"):
        read(tmp_path, obspack_text()[:120])


@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_long_text_is_read_in_blocks_to_the_same_result(tmp_path, monkeypatch, end):
    monkeypatch.setattr(long_rows, "LONG_BYTES", 0)
    monkeypatch.setattr(long_rows, "_BLOCK_BYTES", 100)
    text = obspack_text().replace("\n", end)
    assert_is_the_climb(read(tmp_path, text))
    spoilt = read(tmp_path, text.replace("4.04250e-04", "oops"))
    assert (spoilt.rejected, float(spoilt.co2[0])) == ({"unreadable CO2": 1}, pytest.approx(391.25))
    with pytest.raises(IncompleteError, match="middle of line 15"):
        read(tmp_path, text[:-20])
