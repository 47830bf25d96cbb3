"""A cross-section in the spectroscopy folder reaches the retrieval, at the gas's fixed amount."""

import numpy as np
import xarray as xr

from co2watch.pipeline.retrieving.retrieve_file import retrieve_files
from co2watch.settings import load_settings
from co2watch.settings.retrieval import RetrievalSettings
from co2watch.simulate import l1b_files
from tests.formats.spectroscopy.test_spectroscopy_folder import row

AIR_K, GROUND_K = 240.0, 290.0
# CFC-12 at 530 ppt in the troposphere, and less above, in 2.15e25 molecules of air.
COLUMN_PER_CM2 = 0.92 * 530e-12 * 2.15e25


def cross_section_cm2(nu):
    return 1e-17 * (1 + np.sin(np.pi * nu))


def write_spectrum(path):
    """Write Beer's law for isothermal air, in which nothing else absorbs, over black ground."""
    nu, edges_hpa = np.arange(925, 940, 0.2), np.geomspace(1013.25, 0.05, 41)
    air, ground = (1.191042e-5 * nu**3 / np.expm1(1.438777 * nu / k) for k in (AIR_K, GROUND_K))
    radiance = air + (ground - air) * np.exp(-cross_section_cm2(nu) * COLUMN_PER_CM2)
    variables = {
        "p_level": (("level",), edges_hpa, {"units": "hPa"}),
        "t_layer": (("profile", "layer"), np.full((1, 40), AIR_K), {"units": "K"}),
        "t_surface": (("profile",), np.array([GROUND_K]), {"units": "K"}),
    }
    where = l1b_files.Geometry(np.array(["2015-07-14"], "datetime64[ms]"), *np.zeros((3, 1)))
    attributes = {"instrument": "gosat", "max_path_difference_cm": 2.5, "apodisation": "none"}
    return l1b_files.write_plain(
        path, where, nu, radiance[None], variables=variables, attributes=attributes
    )


def test_a_band_of_cfc_12_is_fitted_once_its_cross_section_is_supplied(tmp_path):
    spectrum, folder = write_spectrum(tmp_path / "spectrum.nc"), tmp_path / "spectroscopy"
    folder.mkdir()
    faint = [row(gas, nu=nu, strength="1.000E-28") for gas in (1, 2, 3) for nu in (930.5, 934.5)]
    (folder / "faint.par").write_text("".join(faint))
    settings = load_settings(tmp_path, retrieval=RetrievalSettings(gosat_windows=[(930, 935)]))

    def residual_k():
        output = tmp_path / "out.nc"
        output.write_bytes(retrieve_files(None, settings, [spectrum], lambda *_: None)[0])
        return xr.load_dataset(output).residual_rms_k.item()

    assert residual_k() > 2
    nu = np.linspace(900, 960, 1201)
    header = f"{'CCl2F2':>20}{900:10.4f}{960:10.4f}{nu.size:7d}{AIR_K:7.2f}{760:6.1f}{2e-17:10.3E}"
    values = [f"{cm2:10.3E}" for cm2 in cross_section_cm2(nu)]
    (folder / "cfc12.xsc").write_text("\n".join([header, *values, ""]))
    assert residual_k() < 0.2
