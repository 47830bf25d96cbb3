import h5py
import netCDF4
import numpy as np
import pytest

from co2watch.errors import IncompleteError, InputError
from co2watch.formats.base.options import ReadOptions
from co2watch.formats.base.source import Source


def write_classic(path, flavour, n_record_variables):
    with netCDF4.Dataset(path, "w", format=flavour) as dataset:
        dataset.title = "odd"
        dataset.createDimension("time", None)
        dataset.createDimension("x", 3)
        dataset.createVariable("x", "f8", ("x",))[:] = [1, 2, 3]
        if n_record_variables > 1:
            dataset.createVariable("padded", "i2", ("time", "x"))[:] = np.ones((4, 3))
        if n_record_variables > 0:
            dataset.createVariable("last", "f4", ("time", "x"))[:] = np.ones((4, 3))


@pytest.mark.parametrize("n_record_variables", [0, 1, 2])
@pytest.mark.parametrize(
    "flavour", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"]
)
def test_classic_netcdf_cut_anywhere_is_incomplete(tmp_path, flavour, n_record_variables):
    path = tmp_path / "a.nc"
    write_classic(path, flavour, n_record_variables)
    with Source(path) as source:
        assert source.hdf5 is None
        assert source.netcdf["x"][:].tolist() == [1, 2, 3]
    data = path.read_bytes()
    for length in range(4, len(data)):
        path.write_bytes(data[:length])
        with Source(path) as source, pytest.raises(IncompleteError):
            _ = source.netcdf


def test_text_is_neither_hdf5_nor_netcdf(tmp_path):
    (tmp_path / "a.h5").write_bytes(b"a,b\r\n")
    with Source(tmp_path / "a.h5") as source:
        assert (source.name, source.hdf5, source.netcdf) == ("a.h5", None, None)
        assert source.text == "a,b\n"


def test_hdf5_behind_a_user_block_is_opened_once_and_closed(tmp_path):
    with h5py.File(tmp_path / "a", "w", userblock_size=1024) as file:
        file["group/big_endian"] = np.array([1.5, 2], ">f4")
        file["group/word"] = "variable length"
    with Source(tmp_path / "a") as source:
        file = source.hdf5
        assert source.hdf5 is file
        assert source.hdf5_array("/group/big_endian").tolist() == [1.5, 2]
        assert source.hdf5_array("/group/word").item() == b"variable length"
        assert source.hdf5_array("/no/such") is None
    assert not file


@pytest.mark.parametrize("dtype", ["f4", "i2"])
def test_huge_declared_array_is_refused_unread(tmp_path, dtype):
    with h5py.File(tmp_path / "a", "w") as file:
        file.create_dataset("huge", (10**6, 10**6), dtype, chunks=(10, 10))
    with (
        Source(tmp_path / "a", options=ReadOptions()) as source,
        pytest.raises(InputError, match=r"reading\.max_values"),
    ):
        source.hdf5_array("huge")


@pytest.mark.parametrize("way", ["link", "soft link", "storage", "virtual"])
def test_data_in_another_file_are_refused(tmp_path, way):
    other = str(tmp_path / "other.h5")
    with h5py.File(other, "w") as file:
        file["x"] = np.arange(4.0)
    with h5py.File(tmp_path / "a", "w") as file:
        if way == "link":
            file["data"] = h5py.ExternalLink(other, "/")
        elif way == "soft link":
            file["far"] = h5py.ExternalLink(other, "/x")
            file["data/x"] = h5py.SoftLink("/far")
        elif way == "storage":
            file.create_dataset("data/x", (4,), "f8", external=[(other, 0, 32)])
        else:
            layout = h5py.VirtualLayout((4,), "f8")
            layout[:] = h5py.VirtualSource(other, "x", (4,))
            file.create_virtual_dataset("data/x", layout)
    with Source(tmp_path / "a") as source:
        with pytest.raises(InputError, match="external"):
            source.hdf5_array("/data/x")
        with pytest.raises(InputError, match="external"):
            _ = source.netcdf


def test_zeroed_name_is_not_taken_for_an_absent_variable(tmp_path):
    path = tmp_path / "a"
    with h5py.File(path, "w", libver="earliest") as file:
        file["optional"] = [1.0]
    path.write_bytes(path.read_bytes().replace(b"optional", bytes(8)))
    with Source(path) as source, pytest.raises((InputError, RuntimeError)):
        source.hdf5_array("optional")
