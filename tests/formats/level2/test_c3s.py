"""C3S's files, of which only the names and the variables are known."""

import pytest

from co2watch.errors import InputError
from co2watch.formats.registry import read_file
from tests.formats.in_situ_files import netcdf


def c3s(folder, middle, version="7.3"):
    variables = {
        "time": ("n", [1469638800.0, 1469638860], {"units": "seconds since 1970-01-01"}),
        "latitude": ("n", [10.0, 11], {}),
        "longitude": ("n", [20.0, 21], {}),
        "sounding_id": ("n", [1, 2], {}),
        "xco2": ("n", [401.0, 403], {"units": "1e-6"}),
        "xco2_quality_flag": ("n", [0, 1], {}),
    }
    return netcdf(folder / f"20160727-C3S-L2_{middle}-DAILY-v{version}.nc", variables)


@pytest.mark.parametrize(
    ("middle", "product"),
    [
        ("GHG-GHG_PRODUCTS-TANSO-GOSAT-OCFP", "cci-gosat-ocfp"),
        ("GHG-GHG_PRODUCTS-TANSO2-GOSAT2-SRFP", "cci-gosat2-srfp"),
        ("XCO2-GHG_PRODUCTS-MERGED-MERGED-EMMA", "cci-merged-emma"),
    ],
)
def test_name_gives_the_product_that_ghg_cci_began(tmp_path, middle, product):
    data = read_file(c3s(tmp_path, middle))
    assert (data.product, data.version, data.good.values.tolist()) == (
        product,
        "7.3",
        [True, False],
    )


def test_mid_tropospheric_co2_is_no_column(tmp_path):
    with pytest.raises(InputError, match="no column"):
        read_file(c3s(tmp_path, "CO2_midtrop-GHG_PRODUCTS-IASI-METOPB-NLIS"))
