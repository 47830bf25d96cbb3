import errno
import os
import tarfile
from datetime import date

import h5py
import pytest

from co2watch.errors import IncompleteError, InputError
from co2watch.formats.base.options import ReadOptions
from co2watch.formats.level2 import nies_swir_l2
from co2watch.formats.registry import read_file
from co2watch.simulate.swir import write_l2


@pytest.fixture
def granule(tmp_path):
    return write_l2(tmp_path, date(2020, 1, 1), n=20)


def test_format_is_recognised_by_content(granule):
    assert read_file(granule.rename(granule.with_name("a.csv"))).format == "nies-swir-l2"


def test_real_model_field_is_recognised(real_data):
    assert read_file(real_data / "model" / "cams_xco2_2020_monthly.nc").kind == "model"


@pytest.mark.parametrize("length", [0, 3, 8, 50, 96, 1000, -1])
def test_cut_file_is_incomplete_under_the_given_name(granule, length):
    granule.write_bytes(granule.read_bytes()[:length])
    with pytest.raises(IncompleteError) as refusal:
        read_file(granule, "shown.h5")
    assert refusal.value.name == "shown.h5"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"hello\n", "text file in no known format"),
        (b"<!DOCTYPE html><title>Log in</title>", "web page"),
        (bytes(range(256)), "binary file"),
        (b"\x89HDF\r\n\x1a\n" + b"\xff" * 500, "damaged"),
    ],
)
def test_foreign_file_is_refused_by_cause(tmp_path, content, cause):
    (tmp_path / "a.h5").write_bytes(content)
    with pytest.raises(InputError, match=f"a.h5: .*{cause}"):
        read_file(tmp_path / "a.h5")


def test_foreign_hdf5_is_refused(tmp_path):
    with h5py.File(tmp_path / "a", "w") as file:
        file["x"] = [1, 2]
    with pytest.raises(InputError, match=r"HDF5.*no known format"):
        read_file(tmp_path / "a")


def test_tar_is_not_read_as_its_first_member(granule, tmp_path):
    with tarfile.open(tmp_path / "a.tar", "w", format=tarfile.GNU_FORMAT) as archive:
        archive.add(granule, "a.h5")
    with pytest.raises(InputError, match="no known format"):
        read_file(tmp_path / "a.tar")


def test_directory_and_pipe_are_refused_without_waiting(tmp_path):
    os.mkfifo(tmp_path / "fifo")
    with pytest.raises(InputError, match="is a pipe"):
        read_file(tmp_path / "fifo")
    with pytest.raises(InputError, match="is a directory"):
        read_file(tmp_path)


def test_oversized_file_names_the_setting(granule):
    with pytest.raises(InputError, match=r"reading\.max_file_mb"):
        read_file(granule, options=ReadOptions(max_file_mb=0.001))


def test_missing_file_is_not_an_input_error(tmp_path):
    with pytest.raises(FileNotFoundError):
        read_file(tmp_path / "gone")


@pytest.mark.parametrize(
    ("error", "raised"),
    [
        (OSError(errno.EIO, "disk"), OSError),
        (OSError(errno.ESTALE, "NFS"), OSError),
        (PermissionError(errno.EACCES, "mode"), InputError),
        (OSError(-101, "NetCDF: HDF error"), InputError),
        (KeyError("bad object header"), InputError),
        (MemoryError(), InputError),
    ],
)
def test_only_the_files_own_faults_become_input_errors(granule, monkeypatch, error, raised):
    def fail(source):
        raise error

    monkeypatch.setattr(nies_swir_l2, "read", fail)
    with pytest.raises(raised):
        read_file(granule)
