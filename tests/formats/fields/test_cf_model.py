import itertools

import numpy as np
import pytest
import xarray as xr

from co2watch.errors import InputError
from co2watch.formats.base.options import ReadOptions
from co2watch.formats.base.source import Source
from co2watch.formats.fields import cf_model

MAP = ("time", "lat", "lon")
MOLE_FRACTION = "mole_fraction_of_carbon_dioxide_in_air"
XCO2 = 400 + np.arange(24.0).reshape(2, 3, 4)
SURFACE_PA = 70_000 + 1000 * np.arange(24.0).reshape(2, 3, 4)
# Three layers from the top down, with the lowest 10 ppm above the others.
EXCESS = xr.DataArray([0.0, 0.0, 10.0], dims="lev")
A_EDGES_PA, B_EDGES = np.array([0, 20_000.0, 10_000, 0]), np.array([0, 0.1, 0.6, 1])
LOWEST_LAYERS_SHARE = (0.4 * SURFACE_PA - 10_000) / SURFACE_PA


def column_field(name="xco2", **attributes):
    return xr.Dataset(
        {name: (MAP, XCO2.copy(), {"units": "ppm", **attributes})},
        {
            "time": ("time", [14.0, 45.0], {"units": "days since 2020-01-01"}),
            "lat": [-60.0, 0, 60],
            "lon": [-180.0, -90, 0, 90],
        },
    )


def level_field(values=(1.0, 2.0, 3.0), **attributes):
    field = column_field("co2")
    field["co2"] = (field.co2 + EXCESS).assign_attrs(units="ppm")
    return field.assign_coords(lev=("lev", np.array(values), attributes))


def with_surface(field):
    return field.assign(ps=(MAP, SURFACE_PA, {"units": "Pa"}))


def middles(edges):
    return (edges[1:] + edges[:-1]) / 2


def hybrid_field():
    field = with_surface(level_field(formula_terms="ap: ap b: b ps: ps", units="hPa"))
    return field.assign(
        ap=("lev", middles(A_EDGES_PA), {"units": "Pa"}), b=("lev", middles(B_EDGES))
    )


def hybrid_pressure_pa(a, b):
    return xr.DataArray(
        a[:, None, None] + b[:, None, None] * SURFACE_PA[:, None],
        dims=("time", "lev", "lat", "lon"),
    )


@pytest.fixture
def read(tmp_path):
    def write_and_read(field, options=None, **saving):
        field.to_netcdf(tmp_path / "field", engine="netcdf4", **saving)
        with Source(tmp_path / "field", options=options) as source:
            return cf_model.read(source) if cf_model.recognise(source) else None

    return write_and_read


@pytest.mark.parametrize("order", list(itertools.permutations(MAP)))
def test_axes_may_come_in_any_order_and_direction(read, order):
    backwards = column_field().isel(dict.fromkeys(MAP, slice(None, None, -1)))
    result = read(backwards.transpose(*order))
    np.testing.assert_array_equal(result.xco2, XCO2.astype(np.float32), strict=True)
    assert result.latitude.values.tolist() == [-60, 0, 60]


@pytest.mark.parametrize("step", [1, -1])
def test_longitudes_to_360_lose_their_repeated_column(read, step):
    field = column_field().isel(lon=[2, 3, 0, 1, 2]).assign_coords(lon=[0.0, 90, 180, 270, 360])
    result = read(field.isel(lon=slice(None, None, step)))
    np.testing.assert_array_equal(result.xco2, XCO2)
    assert result.longitude.values.tolist() == [-180, -90, 0, 90]


def test_odd_names_are_known_by_their_attributes(read):
    field = column_field("tracer", standard_name=MOLE_FRACTION, long_name="Column mean")
    field.lat.attrs["units"], field.lon.attrs["standard_name"] = "degrees_N", "longitude"
    result = read(field.rename(lat="j", lon="i", time="n"), format="NETCDF3_CLASSIC")
    np.testing.assert_array_equal(result.xco2, XCO2)


def test_flat_field_is_a_column_only_if_the_file_or_a_setting_says_so(read):
    with pytest.raises(InputError, match=r"single level.*reading\.variables\.cf-model"):
        read(column_field("co2"))
    told = ReadOptions(variables={"cf-model": {"xco2": "co2"}})
    np.testing.assert_array_equal(read(column_field("co2"), told).xco2, XCO2)


def test_packed_mass_mixing_ratios_with_fills_are_read(read):
    field = column_field("XCO2", units="kg kg**-1")
    field.XCO2.values *= 44.0095 / 28.9647e6
    field.XCO2[0, 0, 0] = np.nan
    packing = {"dtype": "i2", "scale_factor": 1e-9, "add_offset": 6.2e-4, "_FillValue": -32767}
    result = read(field, encoding={"XCO2": packing})
    np.testing.assert_allclose(result.xco2, np.where(XCO2 > 400, XCO2, np.nan), atol=1e-3)
    assert result.rejected == {"no CO2 value": 1}


def test_a_mean_stamped_at_its_end_stays_in_its_month(read):
    stamps = {"units": "days since 2020-01-01", "calendar": "noleap", "bounds": "span"}
    field = column_field().assign_coords(time=("time", [31.0, 59.0], stamps))
    field["span"] = (("time", "two"), [[0.0, 31], [31, 59]])
    result = read(field.assign_attrs(source="A model", version=3, co2watch_simulated=""))
    assert result.slot == "A model 2020-01-16T12:00:00/2020-02-15T00:00:00"
    assert (result.attrs["product"], result.version, result.simulated) == ("model", "3", True)


@pytest.mark.parametrize("order", [[0, 1, 2], [2, 1, 0], [1, 2, 0]])
@pytest.mark.parametrize(("units", "scale"), [("Pa", 100), ("millibars", 1)])
def test_pressure_levels_are_weighted_by_mass(read, order, units, scale):
    result = read(level_field(scale * np.array([100.0, 600, 1000]), units=units).isel(lev=order))
    np.testing.assert_allclose(result.xco2, XCO2 + 5 * 0.4)
    np.testing.assert_allclose(result.pressure[1, :, 2, 3], [1000, 600, 100], rtol=1e-6)
    assert result.co2[0, :, 0, 0].values.tolist() == [410, 400, 400]
    assert result.co2.dtype == result.pressure.dtype == np.float32
    assert "no surface pressure" in result.notes[0]


def test_levels_under_the_ground_do_not_count(read):
    result = read(with_surface(level_field([100.0, 605, 805], units="hPa")))
    excess = (5 * 20_000 + 10 * (SURFACE_PA - 80_500)) / SURFACE_PA
    np.testing.assert_allclose(result.xco2, XCO2 + excess * (SURFACE_PA > 80_500), atol=1e-4)


@pytest.mark.parametrize("form", ["ap", "a and p0", "pressure variable"])
def test_hybrid_levels_follow_the_surface(read, form):
    field, pressure = hybrid_field(), hybrid_pressure_pa(middles(A_EDGES_PA), middles(B_EDGES))
    if form == "a and p0":
        field = field.assign(a=("lev", middles(A_EDGES_PA) / 1e5), P0=((), 1e5, {"units": "Pa"}))
        field.lev.attrs["formula_terms"] = "a: a b: b p0: P0 ps: ps"
    elif form == "pressure variable":
        field = with_surface(level_field()).assign(pfull=pressure.assign_attrs(units="Pa"))
    result = read(field.isel(lat=[2, 1, 0]))
    np.testing.assert_allclose(result.pressure, pressure[:, ::-1] / 100, rtol=1e-6)
    share = 1 - pressure[:, 1:].mean("lev").values / SURFACE_PA
    np.testing.assert_allclose(result.xco2, XCO2 + 10 * share, atol=1e-4)


def test_sigma_levels_follow_the_surface(read):
    field = with_surface(level_field([0.1, 0.5, 0.9], formula_terms="sigma: lev ps: ps"))
    np.testing.assert_allclose(read(field).xco2, XCO2 + 3, atol=1e-4)


def test_hybrid_bounds_give_each_layer_its_true_mass(read):
    field = hybrid_field()
    field.lev.attrs["bounds"] = "lev_b"
    for name, edges in {"lev_b": np.arange(4.0), "ap_b": A_EDGES_PA, "b_b": B_EDGES}.items():
        field[name] = (("lev", "two"), np.column_stack([edges[:-1], edges[1:]]))
    field.lev_b.attrs["formula_terms"] = "ap: ap_b b: b_b ps: ps"
    np.testing.assert_allclose(read(field).xco2, XCO2 + 10 * LOWEST_LAYERS_SHARE, atol=1e-4)


def test_pressure_at_layer_edges_gives_each_layer_its_true_mass(read):
    edges = hybrid_pressure_pa(A_EDGES_PA, B_EDGES).rename(lev="edge").assign_attrs(units="Pa")
    result = read(level_field().assign(pressure=edges))
    np.testing.assert_allclose(result.xco2, XCO2 + 10 * LOWEST_LAYERS_SHARE, atol=1e-4)


def test_the_models_own_column_is_preferred_to_levels_and_tracers(read):
    fossil = column_field("xco2_ff", standard_name=MOLE_FRACTION, long_name="fossil column")
    result = read(level_field().assign(xco2_ff=fossil.xco2_ff, xco2=column_field().xco2))
    np.testing.assert_array_equal(result.xco2, XCO2)
    assert result.notes == ["read xco2 in preference to co2, xco2_ff"]


def test_other_gases_and_soundings_are_not_recognised(read):
    assert read(column_field("ch4")) is None
    assert read(column_field().isel(lat=0, lon=0)) is None


REFUSALS = {
    "xco2, tcco2": column_field().assign(tcco2=column_field().xco2),
    "unknown units 'kg m-2'": column_field(units="kg m-2"),
    "physically impossible": column_field(units="mol/mol"),
    "no valid CO2": column_field().where(False),
    "latitude axis holds 0.0 more than once": column_field().assign_coords(lat=[0.0, 0, 60]),
    "time has the units ''": column_field().assign_coords(time=[1, 2]),
    "single level": level_field().isel(lev=[0]),
    "is CO2 at a single": column_field("co2", long_name="Surface CO2"),
    "no usable vertical coordinate": level_field(units="m"),
    "no usable vertical": level_field([100.0, 500, 900], units="hPa", long_name="hybrid level"),
    "span only 1000 to 850 hPa": level_field([850.0, 925, 1000], units="hPa"),
    "need ps": hybrid_field().drop_vars("ps"),
    "varies along member and lev": level_field().expand_dims(member=2),
    "surface pressure is outside": level_field([100.0, 500, 900], units="hPa").assign(
        ps=(MAP, SURFACE_PA, {"units": "hPa"})
    ),
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_an_unusable_field_is_refused_with_the_cause(read, cause):
    with pytest.raises(InputError, match=cause):
        read(REFUSALS[cause])


def test_a_field_over_the_size_limit_is_refused(read):
    with pytest.raises(InputError, match="xco2 has 24 values"):
        read(column_field(), ReadOptions(max_values=23))


def test_cams_reads_as_xarray_reads_it(real_data):
    path = real_data / "model" / "cams_xco2_2020_monthly.nc"
    with Source(path) as source:
        result = cf_model.read(source)
    with xr.open_dataset(path) as cams:
        expected = cams.tcco2.sel(latitude=result.latitude, longitude=result.longitude % 360)
        np.testing.assert_array_equal(result.xco2, expected)
        np.testing.assert_array_equal(result.time, cams.valid_time)
    assert result.xco2.shape == (12, 241, 480)
