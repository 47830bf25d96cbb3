"""Black-body spectra, and where they were seen, for the tests of the readers of spectra."""

import numpy as np

from co2watch.formats.base.options import ReadOptions
from co2watch.formats.registry import read_file
from co2watch.retrieval import planck
from co2watch.simulate.l1b_files import Geometry

KELVIN = np.array([[285.0], [250.0], [300.0]])


def geometry(**changes):
    times = ["2015-03-01T04:05:06.25", "2015-03-01T04:05:10.5", "2015-03-01T04:05:15"]
    where = Geometry(
        np.array(times, "datetime64[ms]"),
        np.array([35.5, -12.25, 60.0]),
        np.array([139.5, 200.0, -70.0]),
        np.array([0.0, 12.0, 30.0]),
    )
    return where._replace(**{name: np.array(values) for name, values in changes.items()})


def kelvin(data):
    return planck.brightness_temperature_k(data.wavenumber.values, data.radiance.values)


def read(path, name="", **overrides):
    return read_file(path, options=ReadOptions(variables={name: overrides} if name else {}))


def noted(data, words):
    return any(words in note for note in data.attrs["notes"])


def assert_as_written(data):
    where = geometry()
    assert np.abs(data.time.values - where.time).max() < np.timedelta64(2, "us")
    assert data.latitude.values.tolist() == where.latitude.tolist()
    assert data.longitude.values.tolist() == [139.5, -160, -70]
    np.testing.assert_allclose(data.zenith, where.zenith_deg, atol=1e-9)
    assert data.good.values.all()
    assert np.abs(kelvin(data) - KELVIN).max() < 1e-3
