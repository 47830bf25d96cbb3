import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from co2watch.science import atmosphere


@pytest.mark.parametrize(
    ("height_m", "hpa", "kelvin"),
    [
        (-500, 1074.78, 291.4),
        (0, 1013.25, 288.15),
        (5000, 540.20, 255.65),
        (11_000, 226.321, 216.65),
        (20_000, 54.7489, 216.65),
        (32_000, 8.68019, 228.65),
        (47_000, 1.10906, 270.65),
        (51_000, 0.669389, 270.65),
        (71_000, 0.0395642, 214.65),
        (84_852, 0.0037338, 186.946),
    ],
)
def test_agrees_with_the_standards_table(height_m, hpa, kelvin):
    assert atmosphere.pressure_hpa(height_m) == pytest.approx(hpa, rel=2e-5)
    assert atmosphere.temperature_k(height_m) == pytest.approx(kelvin, abs=1e-3)


@given(st.floats(-500, 85_000))
def test_altitude_inverts_pressure(height_m):
    back_m = atmosphere.altitude_m(atmosphere.pressure_hpa(height_m))
    assert back_m == pytest.approx(height_m, abs=1e-6)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_nan_passes_through_and_no_pressure_has_no_height():
    for function in (atmosphere.pressure_hpa, atmosphere.altitude_m, atmosphere.temperature_k):
        assert np.isnan(function([[np.nan, 500.0]])).tolist() == [[True, False]]
    assert np.isnan(atmosphere.altitude_m([0.0, -1.0])).all()
