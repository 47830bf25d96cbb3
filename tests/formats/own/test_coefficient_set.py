import pytest

from co2watch import data
from co2watch.errors import InputError
from co2watch.formats.own.coefficient_set import read_set, to_toml
from co2watch.formats.own.tables import csv_bytes

GOOD = """name = "mine"
product = "gosat-swir"
versions = "V02.80"
source = "a test"
[correction]
form = "constant"
bias_ppm = -0.5
"""


@pytest.mark.parametrize("path", sorted(data.COEFFICIENTS.glob("*.toml")), ids=lambda p: p.stem)
def test_a_shipped_set_is_named_as_its_file_and_survives_a_round_trip(path, tmp_path):
    shipped = read_set(path)
    (tmp_path / "copy").write_text(to_toml(shipped))
    assert shipped.name == path.stem
    assert read_set(tmp_path / "copy").sha256 == shipped.sha256


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("-0.5", "nan", "finite"),
        ("-0.5", "-500", "greater than or equal to -50"),
        ("-0.5", "-0,5", "not valid TOML.*line 7"),
        ("constant", "cubic", "expected tags"),
        ('"mine"', '"../mine"', "name"),
        ("source", "sauce", "sauce: unknown key"),
        ("source", "start = 2020-01-02\nend = 2020-01-01\nsource", "end is earlier"),
    ],
)
def test_a_wrong_set_is_refused_by_cause(tmp_path, old, new, cause):
    (tmp_path / "set.toml").write_text(GOOD.replace(old, new))
    with pytest.raises(InputError, match=f"set.toml: .*{cause}"):
        read_set(tmp_path / "set.toml")


def test_csv_keeps_text_as_text_and_numbers_as_numbers():
    row = ["=1+1", "-x", -1.5, float("nan"), 'a,"b"', -1e-9]
    assert csv_bytes(["h"], [row]) == b'h\n\'=1+1,\'-x,-1.500,,"a,""b""",0.000\n'
