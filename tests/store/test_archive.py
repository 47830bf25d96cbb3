"""The archive is compressed without loss, and still opens what the release wrote."""

import json

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from co2watch.formats.registry import read_file
from co2watch.store.archive import Archive, is_sound

KINDS = [
    "<f4",
    ">f8",
    "i1",
    "<u8",
    "?",
    "<U7",
    "<U70",
    "S3",
    "<M8[ns]",
    [("a", "<f4"), ("b", "S5")],
]


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    return Archive(tmp_path_factory.mktemp("archive"))


@settings(max_examples=60)
@given(
    values=arrays.arrays(
        st.sampled_from(KINDS).map(np.dtype),
        st.lists(st.sampled_from([0, 1, 40]), max_size=2).map(tuple),
    ),
    transposed=st.booleans(),
)
def test_every_array_comes_back_bit_for_bit(archive, values, transposed):
    dataset = xr.Dataset({"v": (["x", "y"][: values.ndim], values.T if transposed else values)})
    archive.put("key", dataset)
    put, got = dataset.v.values, archive.get("key").v.values
    assert (got.dtype, got.shape, got.tobytes()) == (put.dtype, put.shape, put.tobytes())
    assert got.flags.writeable or not got.ndim
    assert is_sound(archive.path("key"))


def test_a_real_granule_shrinks_by_a_third_and_its_old_entry_still_opens(archive, real_data):
    dataset = read_file(max(real_data.glob("satellite/oco2_*.nc4"), key=lambda p: p.stat().st_size))
    archive.put("00new", dataset)
    variables = {name: [item.dims, item.attrs] for name, item in dataset.variables.items()}
    layout = json.dumps({"attrs": dataset.attrs, "variables": variables}).encode()
    values = {name: item.values for name, item in dataset.variables.items()}
    np.savez(archive.path("00old"), _layout=np.frombuffer(layout, np.uint8), **values)

    assert archive.path("00new").stat().st_size < 2 / 3 * archive.path("00old").stat().st_size
    assert is_sound(archive.path("00old"))
    xr.testing.assert_identical(archive.get("00old"), archive.get("00new"))
    assert list(archive.get("00new", ["xco2"])) == ["xco2"]


def test_damage_is_found_before_anything_is_decompressed(archive):
    archive.put("key", xr.Dataset({"v": ("x", np.random.default_rng(1).normal(size=9000))}))
    data = bytearray(archive.path("key").read_bytes())
    data[len(data) // 2] ^= 1
    archive.path("key").write_bytes(data)
    assert not is_sound(archive.path("key"))
    with pytest.raises(Exception, match="CRC"):
        archive.get("key")
