"""Minor gases in the spectroscopy folder reach the retrieval, at fixed amounts."""

import numpy as np
import pytest
import xarray as xr

from co2watch.pipeline.retrieving.retrieve_file import retrieve_files
from co2watch.settings import load_settings
from co2watch.settings.retrieval import RetrievalSettings
from co2watch.simulate import l1b_files
from tests.formats.spectroscopy.test_spectroscopy_folder import row

pytestmark = [pytest.mark.slow, pytest.mark.one_database]

AIR_K, GROUND_K = 240.0, 290.0
# CFC-12 at 530 ppt in the troposphere, and less above, in 2.15e25 molecules of air.
COLUMN_PER_CM2 = 0.92 * 530e-12 * 2.15e25


def cross_section_cm2(nu):
    return 1e-17 * (1 + np.sin(np.pi * nu))


def write_spectrum(path, column_per_cm2=COLUMN_PER_CM2, **more):
    """Write Beer's law for isothermal air, in which nothing else absorbs, over black ground."""
    nu, edges_hpa = np.arange(925, 940, 0.2), np.geomspace(1013.25, 0.05, 41)
    air, ground = (1.191042e-5 * nu**3 / np.expm1(1.438777 * nu / k) for k in (AIR_K, GROUND_K))
    radiance = air + (ground - air) * np.exp(-cross_section_cm2(nu) * column_per_cm2)
    variables = {
        "p_level": (("level",), edges_hpa, {"units": "hPa"}),
        "t_layer": (("profile", "layer"), np.full((1, 40), AIR_K), {"units": "K"}),
        "t_surface": (("profile",), np.array([GROUND_K]), {"units": "K"}),
        **more,
    }
    where = l1b_files.Geometry(np.array(["2015-07-14"], "datetime64[ms]"), *np.zeros((3, 1)))
    attributes = {"instrument": "gosat", "max_path_difference_cm": 2.5, "apodisation": "none"}
    return l1b_files.write_plain(
        path, where, nu, radiance[None], variables=variables, attributes=attributes
    )


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "spectroscopy").mkdir()
    faint = [row(gas, nu=nu, strength="1.000E-28") for gas in (1, 2, 3) for nu in (930.5, 934.5)]
    (tmp_path / "spectroscopy" / "faint.par").write_text("".join(faint))
    return tmp_path / "spectroscopy"


def residual_k(spectrum):
    home = spectrum.parent
    settings = load_settings(home, retrieval=RetrievalSettings(gosat_windows=[(930, 935)]))
    (home / "out.nc").write_bytes(retrieve_files(None, settings, [spectrum], lambda *_: None)[0])
    return xr.load_dataset(home / "out.nc").residual_rms_k.item()


def test_lines_of_nitric_acid_and_ammonia_absorb_at_the_amounts_in_the_file(tmp_path, folder):
    """The spectrum is clear, so whatever the model absorbs is left as a residual."""
    lines = [row(number, nu=nu, strength="1.000E-19") for number, nu in ((11, 931.7), (12, 933.3))]
    (folder / "minor.par").write_text("".join(lines))

    def with_ppb(**amounts):
        layers = {
            f"{gas}_layer": (("profile", "layer"), np.full((1, 40), ppb), {"units": "ppb"})
            for gas, ppb in {"nh3": 1e-3, "hno3": 1e-3, **amounts}.items()
        }
        return residual_k(write_spectrum(tmp_path / "spectrum.nc", 0, **layers))

    assert with_ppb() < 0.02
    assert min(with_ppb(nh3=5.0), with_ppb(hno3=5.0)) > 0.2


def test_a_band_of_cfc_12_is_fitted_once_its_cross_section_is_supplied(tmp_path, folder):
    spectrum = write_spectrum(tmp_path / "spectrum.nc")
    assert residual_k(spectrum) > 2
    nu = np.linspace(900, 960, 1201)
    header = f"{'CCl2F2':>20}{900:10.4f}{960:10.4f}{nu.size:7d}{AIR_K:7.2f}{760:6.1f}{2e-17:10.3E}"
    values = [f"{cm2:10.3E}" for cm2 in cross_section_cm2(nu)]
    (folder / "cfc12.xsc").write_text("\n".join([header, *values, ""]))
    assert residual_k(spectrum) < 0.2
