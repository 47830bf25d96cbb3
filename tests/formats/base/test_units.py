import pytest

from co2watch.errors import InputError
from co2watch.formats.base.units import hpa_factor, ppm_factor


@pytest.mark.parametrize(
    ("value", "spellings"),
    [
        (400, ["ppm", "PPMV", "1e-6", "1.e-6", "1e-06", "10^-6", "parts per million", "[ppm]"]),
        (400, ["micromol mol-1", "umol/mol", "µmol mol⁻¹", "1e-6 mol/mol", "0.000001"]),
        (4e-4, ["mol/mol", "mol mol-1", "mol mol^-1", "mol.mol-1", "mole mole-1", "v/v"]),
        (4e-4, ["mol mol-1 dry", "mol CO2 / mol dry air", "mole fraction"]),
        (4e5, ["ppb", "nmol mol-1"]),
        (6.0777e-4, ["kg/kg", "kg kg-1", "kg kg**-1", "g/g"]),
        (607.77, ["mg/kg", "ppmm"]),
    ],
)
def test_each_spelling_gives_400_ppm(value, spellings):
    for spelling in spellings:
        assert value * ppm_factor("co2", spelling) == pytest.approx(400, abs=0.01), spelling


def test_a_bare_fraction_needs_a_standard_name():
    assert ppm_factor("co2", "1", "mole_fraction_of_carbon_dioxide_in_air") == 1e6
    by_mass = ppm_factor("co2", "1", "mass_fraction_of_carbon_dioxide_in_air")
    assert by_mass == ppm_factor("co2", "kg/kg")
    with pytest.raises(InputError, match="by mole or by mass"):
        ppm_factor("co2", "1")


@pytest.mark.parametrize("spelling", ["", "kg m-2", "mol/kg", "kg kg", "K", "kg m-2 s-1"])
def test_other_units_are_refused(spelling):
    with pytest.raises(InputError, match=r"co2 has .*units"):
        ppm_factor("co2", spelling)


def test_pressure_units_give_hectopascals():
    assert [hpa_factor("p", u) for u in ("Pa", "hPa", "millibars", "kPa")] == [0.01, 1, 1, 10]
    with pytest.raises(InputError, match="p has the unknown units 'm'"):
        hpa_factor("p", "m")
