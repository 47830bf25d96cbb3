"""Small files that stand for huge ones, and a way to run a command under a memory cap."""

import io
import json
import os
import re
import resource
import struct
import subprocess
import sys
import tarfile
import time
import zipfile
import zlib
from typing import NamedTuple

import h5py
import netCDF4

from co2watch.simulate import swir
from tests.damage.catalogue import day_of, gzipped, tarred, workbook_parts, zipped
from tests.formats import in_situ_files as climbs
from tests.harness import COMMAND, new_store
from tests.satellite_files import change_hdf5

CAP_BYTES = 600_000_000  # for each process; every file here stands for more than this
BILLION = 1_000_000_000
_MEGABYTE = bytes(1_000_000)
_INSPECT_EACH = """
import sys
from co2watch.services.cli import main
home, *paths = sys.argv[1:]
for path in paths:
    sys.argv = ["co2watch", "inspect", path, "--home", home]
    try:
        main()
    except SystemExit as ending:
        print(ending.code)
"""


def _gzip_bomb(start=b""):
    return gzipped(start) + zlib.compress(_MEGABYTE, 9, wbits=31) * 1000


def _with_bomb(members, name):
    """Return a zip file with one more member, which truly inflates to a billion zeros."""
    packer, checksum = zlib.compressobj(9, wbits=-15), 0
    block = packer.compress(_MEGABYTE) + packer.flush(zlib.Z_FULL_FLUSH)
    for _ in range(1000):
        checksum = zlib.crc32(_MEGABYTE, checksum)
    data = zipped({**members, name: block * 1000 + packer.flush()}, zipfile.ZIP_STORED)
    return _declaring(data, BILLION, checksum)


def _declaring(data, size, checksum=0):
    """Make both headers of a zip file's last member say that it inflates to this."""
    last = zipfile.ZipFile(io.BytesIO(data)).infolist()[-1]
    data = bytearray(data)
    for method_at in (last.header_offset + 8, data.rindex(b"PK\x01\x02") + 10):
        struct.pack_into("<H", data, method_at, zipfile.ZIP_DEFLATED)
        struct.pack_into("<III", data, method_at + 6, checksum, last.compress_size, size)
    return bytes(data)


def _tar_header(size):
    info = tarfile.TarInfo("a.csv")
    info.size = size
    return info.tobuf()


def _workbook_with_a_far_row(folder):
    parts, sheet = workbook_parts(folder), "xl/worksheets/sheet2.xml"
    return zipped(parts | {sheet: re.sub(rb'( r="[A-Z]?)6"', rb'\g<1>1000000000"', parts[sheet])})


def _hdf5(folder):
    path = swir.write_l2(folder, day_of(0), n=5)
    change_hdf5(path, {"scanAttribute/time": None})
    with h5py.File(path, "r+") as file:
        file.create_dataset("scanAttribute/time", (BILLION,), "S23", chunks=(1000,))
    return path.read_bytes()


def _netcdf(folder, form):
    path, chunks = folder / "claim.nc", [1000] if form == "NETCDF4" else None
    with (
        netCDF4.Dataset(climbs.obspack_netcdf(folder / "a.nc")) as model,
        netCDF4.Dataset(path, "w", format=form) as file,
    ):
        file.setncatts(model.__dict__)
        file.createDimension("obs", BILLION if form == "NETCDF4" else None)
        for name, variable in model.variables.items():
            # Without chunks, the library would write all the billion fill values.
            copy = file.createVariable(name, variable.dtype, ("obs",), chunksizes=chunks)
            copy.units = variable.units
            copy[:5] = variable[:]
    data = path.read_bytes()
    return data if form == "NETCDF4" else data[:4] + BILLION.to_bytes(4) + data[8:]


def _first_number_a_billion(text):
    return re.sub(r"\d+", str(BILLION), text, count=1).encode()


def write_oversized(folder, scratch):
    """Write the files, and return for each the limit that its refusal must name."""
    ratio, values = "reading.max_unpack_ratio", "reading.max_values"
    zip_bomb = _with_bomb({}, "a.csv")
    cases = {
        "oversized.csv": (climbs.csv().encode(), "reading.max_file_mb"),
        "bomb.gz": (_gzip_bomb(), ratio),
        "bomb.zip": (zip_bomb, ratio),
        "bomb.tgz": (_gzip_bomb(_tar_header(BILLION)), ratio),
        "nested-bomb.tar": (tarred({"a.zip": zipped({"b.gz": _gzip_bomb()})}), ratio),
        "too-deep.gz": (gzipped(gzipped(gzipped(gzipped(b"1")))), "reading.max_nesting"),
        "bomb.xlsx": (_with_bomb(workbook_parts(scratch), "xl/sharedStrings.xml"), ratio),
        "claim.xlsx": (_workbook_with_a_far_row(scratch), "limit of 1,048,576 rows"),
        "claim.h5": (_hdf5(scratch), values),
        "claim.nc4": (_netcdf(scratch, "NETCDF4"), values),
        "claim.nc3": (_netcdf(scratch, "NETCDF3_CLASSIC"), "reading.max_file_mb"),
        "claim.ict": (_first_number_a_billion(climbs.icartt()), values),
        "claim.na": (_first_number_a_billion(climbs.ames()), values),
        "claim.txt": (_first_number_a_billion(climbs.obspack_text()), values),
        "claim.tar": (_tar_header(100 * BILLION) + bytes(10240), ratio),
        "claim.zip": (_declaring(zipped({"a.csv": b"1"}), 4 * BILLION), ratio),
    }
    folder.mkdir()
    for name, (content, _) in cases.items():
        (folder / name).write_bytes(content)
    os.truncate(folder / "oversized.csv", 3 * BILLION)  # sparse, so it takes no space
    return {folder / name: limit for name, (_, limit) in cases.items()}


class Run(NamedTuple):
    status: int
    output: str
    errors: str
    seconds: float
    cpu_seconds: float
    peak_bytes: int


def capped(scratch, *arguments, command=COMMAND):
    """Run a command whose processes can each allocate `CAP_BYTES` at most."""

    def limit():
        resource.setrlimit(resource.RLIMIT_DATA, (CAP_BYTES, CAP_BYTES))
        resource.setrlimit(resource.RLIMIT_CPU, (120, 120))

    output, errors, began = scratch / "output", scratch / "errors", time.monotonic()
    with output.open("w") as out, errors.open("w") as err:
        command = [*command, *map(str, arguments)]
        process = subprocess.Popen(command, stdout=out, stderr=err, preexec_fn=limit)
        _, ending, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(ending)
    spent = (time.monotonic() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024)
    return Run(process.returncode, output.read_text(), errors.read_text(), *spent)


def through_process(scratch, limits):
    """Return the run of `process` on all the files, and those not refused by their limit."""
    new_store(scratch / "home").database.close()
    run = capped(scratch, "process", *limits, "--home", scratch / "home", "--json")
    reasons = {problem["path"]: problem["reason"] for problem in json.loads(run.output)["problems"]}
    given = {path: reasons.get(str(path), "") for path in limits}
    return run, {path.name: reason for path, reason in given.items() if limits[path] not in reason}


def through_inspect(scratch, limits):
    """The same for `inspect`. One interpreter serves all files, as starting is most of the cost."""
    command = [sys.executable, "-P", "-c", _INSPECT_EACH]
    run = capped(scratch, scratch / "home", *limits, command=command)
    answers = zip(limits, run.output.split(), run.errors.splitlines(), strict=True)
    return run, {
        path.name: line
        for path, status, line in answers
        if status != "1" or limits[path] not in line
    }
