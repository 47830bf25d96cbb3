import gzip

import netCDF4
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from co2watch.errors import InputError
from co2watch.formats.spectroscopy.hitran import parse_lines
from co2watch.formats.spectroscopy.spectroscopy_folder import read_spectroscopy
from co2watch.retrieval.spectroscopy import LABELS
from tests.spectra import GOSAT_WINDOWS, TES_WINDOWS, hitran_spectroscopy

CO2_TABLE = "nu_cm1,S_cm3_per_mol_x1e20,xfac,tdep_exp\n600.0,2.5e-06,1.0,0\n602.0,3.5e-06,2.0,0\n"


def row(molecule=2, isotopologue="1", nu=700.0, strength="1.500E-21", energy=123.4567):
    start = f"{molecule:2d}{isotopologue}{nu:12.6f}{strength:>10} 0.000E+00.07250.097"
    return f"{start}{energy:10.4f}0.71-.000878".ljust(146) + "   41.0   39.0\n"


def write_water(path, own=1e-24):
    with netCDF4.Dataset(path, "w", format="NETCDF3_CLASSIC") as file:
        file.createDimension("wavenumbers", 2)
        lists = {"wavenumbers": [0, 2000], "self_absco_ref": own, "for_absco_ref": 1e-27}
        for name, values in (lists | {"self_texp": 4}).items():
            file.createVariable(name, "f8", ("wavenumbers",))[:] = values
        for name, value in {"ref_press": 1013, "ref_temp": 296}.items():
            file.createVariable(name, "f8")[...] = value


def write_xsc(path, kelvin, values):
    header = f"{'CCl3F':>20}{810:10.4f}{880:10.4f}{3:7d}{kelvin:7.2f}{760:6.1f}{1e-18:10.3E}"
    path.write_text(header + "\n" + "".join(f"{value:10.3E}" for value in values) + "\n")


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "all.par").write_text(row(1) + row(2) + row(3))
    return tmp_path


def test_each_column_is_read():
    lines = parse_lines(row(11, "2").encode())
    assert {name: values.item() for name, values in vars(lines).items()} == {
        "molecule": 11,
        "isotopologue": 2,
        "wavenumber": 700.0,
        "strength": 1.5e-21,
        "air_width": 0.0725,
        "self_width": 0.097,
        "lower_energy": 123.4567,
        "width_exponent": 0.71,
        "shift": -0.000878,
        **dict.fromkeys(("lower_level", "upper_level", "j_lower", "j_upper", "symmetry"), -1),
    }


def labelled(upper="0 2 2 01", lower="0 1 1 01", local="Q 21f"):
    plain = row()
    return f"{plain[:67]}{upper:>15}{lower:>15}{'':15}{local:>10}{plain[122:]}"


@pytest.mark.parametrize(
    ("line", "labels"),
    [
        (labelled(), [1101, 2201, 21, 21, 0]),
        (labelled("1 0 0 01", local="P  3e"), [1101, 10001, 3, 2, 1]),
        (labelled(upper="010 0 01"), [-1, -1, 19, 20, -1]),
        (row(), [-1, -1, 19, 20, -1]),
        (row(2, "2").replace("41.0   39.0", "82.0   78.0"), [-1, -1, 19, 20, -1]),
        (row().replace("41.0   39.0", " 0.0    0.0"), [-1] * 5),
    ],
)
def test_co2s_labels_are_read_or_else_j_follows_from_the_weights(line, labels):
    assert [getattr(parse_lines(line.encode()), name).item() for name in LABELS] == labels


def test_a_line_given_with_and_without_labels_counts_once_and_keeps_them(folder):
    (folder / "more.par").write_text(labelled())
    assert read_spectroscopy(folder).lines["co2"].upper_level.tolist() == [2201]


def test_too_few_coupled_lines_are_noted_with_the_consequence(folder):
    assert any("couples 0.0 %" in n and "ppm low" in n for n in read_spectroscopy(folder).notes)


def test_the_whole_continuum_table_is_read_up_to_its_rows_that_depend_on_temperature(folder):
    header, body = CO2_TABLE.split("\n", 1)
    far = "2384.0,1e-4,0.7,0\n2386.0,6e-05,0.69,0.144\n10000.0,1.9e-19,1.0,0\n"
    (folder / "whole.csv").write_text(f"{header}\n-4.0,8.4e-13,1.0,0\n{body}{far}")
    assert read_spectroscopy(folder).co2_continuum.wavenumber.tolist() == [-4, 600, 602, 2384]


def test_a_cross_section_is_read_from_lblrtms_columns_and_by_its_trade_name(folder):
    header = f"{'CFC-12':>10}{867.013:10.4f}{936.987:10.4f}{2:10d}{253:10.4f}{0:10.4f} 6.387E-18"
    (folder / "F12.xsc").write_text(f"{header}\n 1.233E-19 1.223E-19\n")
    spectroscopy = read_spectroscopy(folder)
    assert spectroscopy.fixed["ccl2f2"][0].wavenumber.tolist() == [867.013, 936.987]
    assert not any("no cross-section" in note for note in spectroscopy.notes)


def test_high_isotopologues_and_long_exponents_are_read():
    lines = parse_lines("".join(row(2, code, strength="2.700-164") for code in "90AB").encode())
    assert lines.isotopologue.tolist() == [9, 10, 11, 12]
    assert lines.strength[0] == 2.7e-164


@given(st.integers(0, 159), st.binary(min_size=0, max_size=3))
def test_a_damaged_line_is_read_or_refused(at, junk):
    good = row().encode()
    try:
        lines = parse_lines(good + good[:at] + junk + good[at + 1 :])
    except InputError:
        return
    assert np.isfinite(list(vars(lines).values())).all()


def test_the_digest_ignores_names_order_compression_and_repeated_files(folder):
    digest = read_spectroscopy(folder).digest
    (folder / "all.par").unlink()
    (folder / "more").mkdir()
    (folder / "more" / "B.PAR.GZ").write_bytes(gzip.compress((row(3) + row(2)).encode()))
    (folder / "a.par").write_text(row(2) + "\n" + row(1), "utf-8-sig", newline="\r\n")
    (folder / "._a.par").write_bytes(b"\0\5\26\7")
    (folder / "README.txt").write_text("Downloaded in 2021")
    assert read_spectroscopy(folder).digest == digest
    (folder / "c.par").write_text(row(2, nu=701.0))
    assert read_spectroscopy(folder).digest != digest


def test_coincident_lines_of_one_file_both_count(folder):
    for name in ("a.par", "b.par"):
        (folder / name).write_text(2 * row(2))
    assert len(read_spectroscopy(folder).lines["co2"]) == 2


def test_two_editions_of_the_same_lines_are_refused(folder):
    for name, strength in [("new.par", "1.510E-21"), ("old.par", "1.490E-21")]:
        (folder / name).write_text("".join(row(nu=800.0 + n, strength=strength) for n in range(9)))
    with pytest.raises(InputError, match=r"old\.par: and new\.par hold different lines"):
        read_spectroscopy(folder)


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (row() + "\n" + row()[:100], "line 3 has 67 columns"),
        (row() + row(strength="1.5x0E-21"), "line 2: '1.5x0E-21' is no valid strength"),
        (row(strength="nan"), "line 1: 'nan' is no valid strength"),
        (row(isotopologue="?"), "line 1: '.' is no valid isotopologue"),
        ("<html>Please log in</html>", "line 1 has 26 columns"),
        ("", "holds no lines"),
        (gzip.compress(row().encode(), mtime=0)[:-12], "is truncated"),
        (b"\x1f\x8b" + bytes(30), "is a damaged gzip file"),
    ],
    ids=range(8),
)
def test_a_bad_list_names_its_file_and_line(folder, data, reason):
    (folder / "bad.par").write_bytes(data if isinstance(data, bytes) else data.encode())
    with pytest.raises(InputError, match=f"bad.par: {reason}"):
        read_spectroscopy(folder)


def test_a_broken_link_is_reported(folder):
    (folder / "n2o.par").symlink_to(folder / "gone")
    with pytest.raises(InputError, match=r"n2o\.par: cannot be read"):
        read_spectroscopy(folder)


def test_missing_gases_and_folders_are_named(tmp_path):
    with pytest.raises(InputError, match=r"not a folder.*retrieval\.spectroscopy"):
        read_spectroscopy(tmp_path / "absent")
    with pytest.raises(InputError, match="no lines of CO2, H2O, O3"):
        read_spectroscopy(tmp_path)
    (tmp_path / "co2.par").write_text(row(2))
    with pytest.raises(InputError, match="no lines of H2O, O3"):
        read_spectroscopy(tmp_path)


def test_what_is_missing_or_left_out_is_noted(folder):
    (folder / "odd.par").write_text(row(99) + row(6) + row(2, nu=710.0, energy=-1))
    spectroscopy = read_spectroscopy(folder)
    assert [len(lines) for lines in spectroscopy.lines.values()] == [1, 1, 1, 1]
    assert "no amount of ch4" in spectroscopy.notes[-1]
    for words in ("lower energy", "molecule 99", "no water continuum", "no CO2 continuum"):
        assert any(words in note for note in spectroscopy.notes)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CO2_TABLE, "utf-8"),
        (CO2_TABLE.replace(",", ";").replace(".", ",").replace("\n", "\r\n"), "utf-8-sig"),
        (CO2_TABLE.replace(",", "\t").upper(), "utf-16"),
        ('"","S_cm3_per_mol_x1e20","nu_cm1"\n1,7e-6,602\n0,2.5e-6,600\n,,\n', "utf-8"),
    ],
)
def test_the_co2_continuum_is_read_as_people_resave_it(folder, text, encoding):
    (folder / "any name.csv").write_bytes(text.encode(encoding))
    continuum = read_spectroscopy(folder).co2_continuum
    assert continuum.wavenumber.tolist() == [600, 602]
    np.testing.assert_allclose(continuum.coefficient, [2.5e-26, 7e-26])


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("3.5e-06", "", "line 3 has no"),
        ("3.5e-06", "abc", "line 3: .* not a number"),
        ("3.5e-06", "-1", "negative"),
        ("602", "600", "all different"),
        ("2.0,0", "2.0,0.3", "line 3: a tdep_exp"),
        ("nu_cm1", "x", "no header"),
    ],
)
def test_a_bad_co2_continuum_is_refused(folder, old, new, reason):
    (folder / "co2.csv").write_text(CO2_TABLE.replace(old, new))
    with pytest.raises(InputError, match=f"co2.csv: .*{reason}"):
        read_spectroscopy(folder)


def test_a_copy_of_the_water_continuum_is_accepted_but_not_another_version(folder):
    write_water(folder / "a.nc")
    write_water(folder / "b.nc")
    assert read_spectroscopy(folder).water_continuum.self_coefficient.tolist() == [1e-24] * 2
    write_water(folder / "b.nc", own=2e-24)
    with pytest.raises(InputError, match="different continua"):
        read_spectroscopy(folder)
    (folder / "b.nc").write_bytes((folder / "a.nc").read_bytes()[:-20])
    with pytest.raises(InputError, match=r"b\.nc: is truncated"):
        read_spectroscopy(folder)


def test_the_cross_section_nearest_250_k_is_used(folder):
    write_xsc(folder / "warm.xsc", 296, [1e-18, 1e-18, 1e-18])
    write_xsc(folder / "cool.xsc", 245, [-1e-22, 2e-18, 3e-18, 0])
    spectroscopy = read_spectroscopy(folder)
    (band,) = spectroscopy.fixed["ccl3f"]
    assert band.wavenumber.tolist() == [810, 845, 880]
    assert band.cm2.tolist() == [0, 2e-18, 3e-18]
    assert any("245 K" in note for note in spectroscopy.notes)
    write_xsc(folder / "cool.xsc", 245, [2e-18])
    with pytest.raises(InputError, match=r"cool\.xsc: holds 1 values"):
        read_spectroscopy(folder)


@pytest.mark.slow
def test_the_real_folder_is_complete(real_data):
    spectroscopy = hitran_spectroscopy(real_data)
    counts = {gas: len(lines) for gas, lines in spectroscopy.lines.items()}
    assert counts == {"h2o": 6755, "co2": 99232, "o3": 102303, "n2o": 9698, "nh3": 16029}
    assert not spectroscopy.synthetic
    assert [note[:26] for note in spectroscopy.notes] == [
        "line mixing couples 99.4 %",
        "no cross-section of CFC-12",
    ]
    assert spectroscopy.gaps(GOSAT_WINDOWS + TES_WINDOWS) == []
