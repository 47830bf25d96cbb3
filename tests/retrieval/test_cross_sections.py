import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import constants
from scipy.special import voigt_profile

from co2watch.formats.spectroscopy.hitran import parse_lines, unzipped
from co2watch.retrieval import cross_sections as xs
from co2watch.retrieval.molecules import hitran_api
from co2watch.retrieval.spectroscopy import (
    Co2Continuum,
    FixedCrossSection,
    Spectroscopy,
    WaterContinuum,
)
from co2watch.retrieval.synthetic import synthetic_spectroscopy
from co2watch.retrieval.voigt import sum_lines

STEP = 0.0025


def grid(low, high):
    return low + STEP * np.arange(round((high - low) / STEP) + 1)


def one_line(wavenumber, centre, lorentz, doppler, remove_pedestal=False):
    return sum_lines(
        wavenumber[0],
        STEP,
        len(wavenumber),
        centre=np.array([centre]),
        strength=np.ones(1),
        lorentz=np.array([lorentz]),
        doppler=np.array([doppler]),
        remove_pedestal=remove_pedestal,
    )


def plain_loop(lines, wavenumber, hpa, kelvin, fraction=0.0, remove_pedestal=False):
    hapi, total, c2 = hitran_api(), np.zeros_like(wavenumber), 1.438776877
    for i in np.flatnonzero(np.abs(lines.wavenumber - wavenumber.mean()) < 30):
        key, nu = (int(lines.molecule[i]), int(lines.isotopologue[i])), lines.wavenumber[i]
        share = [
            np.exp(-c2 * lines.lower_energy[i] / t)
            * (1 - np.exp(-c2 * nu / t))
            / hapi.partitionSum(*key, t)
            for t in (kelvin, 296.0)
        ]
        width = (1 - fraction) * lines.air_width[i] + fraction * lines.self_width[i]
        width *= hpa / 1013.25 * (296 / kelvin) ** lines.width_exponent[i]
        mass = hapi.molecularMass(*key) * constants.atomic_mass
        deviation = nu / constants.c * np.sqrt(constants.k * kelvin / mass)
        x = wavenumber - nu - lines.shift[i] * hpa / 1013.25
        shape = voigt_profile(x, deviation, width)
        shape -= remove_pedestal * voigt_profile(25, deviation, width)
        total += lines.strength[i] * share[0] / share[1] * shape * (np.abs(x) <= 25)
    return total


@settings(max_examples=40)
@given(st.floats(680, 720), st.floats(0.004, 0.5), st.floats(3e-4, 2e-3), st.integers(2, 4000))
def test_a_resolved_line_is_a_voigt_profile_wherever_the_grid_ends(centre, width, doppler, count):
    wavenumber = 695 + STEP * np.arange(count)
    near = np.abs(wavenumber - centre) < 23
    np.testing.assert_allclose(
        one_line(wavenumber, centre, width, doppler)[near],
        voigt_profile(wavenumber - centre, doppler, width)[near],
        rtol=2e-3,
    )


@settings(max_examples=60)
@given(st.floats(0, STEP), st.floats(-7, -2.5), st.floats(2.5e-4, 1.5e-3))
def test_a_line_narrower_than_the_grid_keeps_its_area(offset, log_width, doppler):
    profile = one_line(grid(690, 710), 700 + offset, 10**log_width, doppler)
    assert profile.sum() * STEP == pytest.approx(1, abs=1e-3)


def test_wings_end_at_25_wavenumbers_and_can_lose_their_pedestal():
    wavenumber = grid(670, 730)
    whole, lowered = (one_line(wavenumber, 700.0, 0.07, 5e-4, flag) for flag in (False, True))
    distance = np.abs(wavenumber - 700)
    assert np.abs(whole[distance > 27]).max() == 0
    np.testing.assert_allclose((whole - lowered)[distance < 23], 0.07 / np.pi / 625, rtol=1e-4)


@pytest.mark.parametrize(("gas", "low"), [("co2", 719.0), ("h2o", 792.0), ("o3", 1065.0)])
@pytest.mark.parametrize(("hpa", "kelvin"), [(1050.0, 312.0), (50.0, 193.0)])
def test_synthetic_lines_agree_with_a_plain_voigt_loop(gas, low, hpa, kelvin):
    spectroscopy, wavenumber = synthetic_spectroscopy(), grid(low, low + 2)
    lines_only = Spectroscopy({gas: spectroscopy.lines[gas]})
    np.testing.assert_allclose(
        xs.cross_sections(lines_only, wavenumber, hpa, kelvin)[gas],
        plain_loop(spectroscopy.lines[gas], wavenumber, hpa, kelvin, remove_pedestal=gas != "o3"),
        rtol=5e-3,
    )


@pytest.mark.parametrize("fraction", [0.005, 0.03])
def test_self_broadening_is_linear_in_the_mole_fraction(fraction):
    lines, wavenumber = synthetic_spectroscopy().lines["h2o"], grid(790, 795)
    found = xs.cross_sections(Spectroscopy({"h2o": lines}), wavenumber, 1000.0, 300.0)
    np.testing.assert_allclose(
        found["h2o"] + fraction * found["h2o_self"],
        plain_loop(lines, wavenumber, 1000.0, 300.0, fraction, remove_pedestal=True),
        rtol=6e-3,
    )


def test_continua_and_fixed_absorbers_follow_their_definitions():
    ends, ones = np.array([900.0, 1100.0]), np.ones(2)
    none = synthetic_spectroscopy().lines["h2o"].take(np.arange(0))
    spectroscopy = Spectroscopy(
        {"h2o": none, "co2": none},
        WaterContinuum(ends, 2e-25 * ones, 3e-28 * ones, 5 * ones),
        Co2Continuum(ends, np.array([1e-29, 3e-29])),
        {"ccl3f": [FixedCrossSection(np.array([999.0, 1000.5]), 4e-18 * ones)]},
    )
    found = xs.cross_sections(spectroscopy, grid(1000, 1001), 506.5, 250.0)
    scale = 1000 * np.tanh(1438.777 / 500) * 0.5 * 296 / 250
    water = scale * (0.01 * 2e-25 * (296 / 250) ** 5 + 0.99 * 3e-28)
    np.testing.assert_allclose(found["h2o"][0] + 0.01 * found["h2o_self"][0], water, rtol=1e-6)
    np.testing.assert_allclose(found["co2"][0], scale * 2e-29, rtol=1e-6)
    assert found["ccl3f"][[0, -1]].tolist() == [4e-18, 0]


@pytest.mark.slow
@pytest.mark.parametrize(("gas", "low"), [("co2", 791.0), ("h2o", 798.0), ("o3", 1054.0)])
def test_real_lines_agree_with_hitran_api_within_one_percent(real_data, tmp_path, gas, low):
    """Only the 400 lines that matter most there, because hitran-api is slow."""
    rows = unzipped(real_data / "spectroscopy" / f"{gas}_620-1150.par.gz").splitlines()
    rows = [row for row in rows if abs(float(row[3:15]) - low) < 22]
    rows = sorted(rows, key=lambda row: -float(row[15:25]) / (1 + (float(row[3:15]) - low) ** 2))
    data = b"".join(row + b"\n" for row in rows[:400])
    (tmp_path / f"{gas}.par").write_bytes(data)
    hapi, lines, wavenumber = hitran_api(), parse_lines(data), grid(low, low + 1)
    hapi.db_begin(str(tmp_path))
    for hpa, kelvin in [(1013.0, 300.0), (150.0, 205.0), (30.0, 220.0), (1.0, 270.0)]:
        # Lines narrower than the tables' step keep their area, not their values: use a finer one.
        points = wavenumber if hpa > 100 else low + 0.5 + 2e-4 * np.arange(2000)
        _, theirs = hapi.absorptionCoefficient_Voigt(
            SourceTables=gas,
            WavenumberGrid=points,
            Environment={"p": hpa / 1013.25, "T": kelvin},
            Diluent={"air": 1.0},
            WavenumberWing=25,
            WavenumberWingHW=0,
        )
        ours = xs.line_cross_section(lines, points, hpa, kelvin)
        np.testing.assert_allclose(ours, theirs, rtol=0.01)


@pytest.mark.slow
def test_hitran_api_prints_no_banner():
    code = "from co2watch.retrieval.molecules import gas_name; print(gas_name(2))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "co2\n"
