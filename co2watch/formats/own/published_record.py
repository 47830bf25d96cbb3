"""record.csv and annual.csv, and the same as netCDF by the CF and ACDD conventions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from co2watch.formats.own.cf_output import PPM, Variable, flags, small_cf_bytes
from co2watch.science.arrays import Times

SIMULATED = "simulated-"
_XCO2 = "dry_atmosphere_mole_fraction_of_carbon_dioxide"
_TIME = ("time",)
_NOT_STATED = "not stated"


class RecordMonth(NamedTuple):
    """A row of record.csv."""

    month: str
    co2_ppm: float
    uncertainty_ppm: float
    trend_ppm: float
    growth_ppm_per_year: float
    growth_uncertainty_ppm_per_year: float
    status: str
    products: str
    trend_uncertainty_ppm: float
    growth_status: str


class RecordYear(NamedTuple):
    """A row of annual.csv."""

    year: int
    co2_ppm: float
    uncertainty_ppm: float
    increase_ppm: float
    increase_uncertainty_ppm: float
    noaa_increase_ppm: float
    n_months: int
    status: str


# Column: long name, units, and the column of its error.
_FIGURES = {
    "co2_ppm": ("whole-atmosphere mean dry-air mole fraction of CO2", PPM, "uncertainty_ppm"),
    "trend_ppm": ("mean without its seasonal cycle, smoothed", PPM, "trend_uncertainty_ppm"),
    "growth_ppm_per_year": (
        "rate of change of the trend",
        f"{PPM} year-1",
        "growth_uncertainty_ppm_per_year",
    ),
    "increase_ppm": ("increase over the year before", PPM, "increase_uncertainty_ppm"),
    "noaa_increase_ppm": ("the same increase in NOAA's global surface series", PPM, ""),
    "n_months": ("number of months observed; the others are filled", "1", ""),
}
# CF has no name for a change of this quantity.
_STANDARD_NAMES = {"co2_ppm": _XCO2, "trend_ppm": _XCO2}
_FLAGS = {
    "status": ("complete", "preliminary", "thin", "filled"),
    "growth_status": ("none", "settled", "provisional"),
}


def months_to_netcdf(rows: Sequence[RecordMonth], created: str, about: Mapping[str, Any]) -> bytes:
    periods = np.array([row.month for row in rows], "datetime64[M]")
    return _to_netcdf(_columns(RecordMonth._fields, rows), periods, "monthly", created, about)


def years_to_netcdf(rows: Sequence[RecordYear], created: str, about: Mapping[str, Any]) -> bytes:
    periods = np.array([str(row.year) for row in rows], "datetime64[Y]")
    return _to_netcdf(_columns(RecordYear._fields, rows), periods, "annual", created, about)


def credits_to_acdd(citation: Mapping[str, str], credit: str) -> dict[str, str]:
    """Return the attributes for the `[citation]` settings. None is left for a reader to guess."""
    doi, publisher = citation["doi"], citation["institution"] or citation["creator"]
    attributes = {
        "creator_name": citation["creator"],
        "creator_email": citation["creator_email"],
        "creator_url": citation["creator_url"],
        "institution": citation["institution"],
        "publisher_name": publisher,
        "publisher_email": citation["creator_email"],
        "publisher_url": citation["creator_url"],
        "license": citation["licence"],
        "acknowledgement": credit,
        "id": doi or "whole-atmosphere-co2",
        "naming_authority": "org.doi" if doi else publisher,
        **({"metadata_link": f"https://doi.org/{doi}"} if doi else {}),
    }
    return {name: value or _NOT_STATED for name, value in attributes.items()}


def _columns(names: Sequence[str], rows: Sequence[Sequence[Any]]) -> dict[str, list[Any]]:
    return {name: [row[index] for row in rows] for index, name in enumerate(names)}


def _to_netcdf(
    columns: Mapping[str, list[Any]],
    periods: Times,
    how_often: str,
    created: str,
    about: Mapping[str, Any],
) -> bytes:
    edges = np.stack([periods, periods + 1], axis=-1).astype("datetime64[s]")
    days = edges.astype(np.float64) / 86400
    time = {"standard_name": "time", "long_name": "time", "calendar": "standard", "axis": "T"}
    time |= {"units": "days since 1970-01-01", "bounds": "time_bounds"}
    variables = {
        "time": (_TIME, days.mean(axis=1), time),
        "time_bounds": (("time", "bound"), days, {}),
        **_variables(columns),
        **_extent(),
    }
    unit, coverage = "M" if how_often == "monthly" else "Y", {}
    if periods.size:
        middles = edges[:, 0] + (edges[:, 1] - edges[:, 0]) // 2
        coverage = {
            "time_coverage_start": f"{middles[0]}Z",
            "time_coverage_end": f"{middles[-1]}Z",
            "time_coverage_duration": f"P{(periods[-1] - periods[0]).astype(int) + 1}{unit}",
        }
    is_simulated = any(status.startswith(SIMULATED) for status in columns["status"])
    return small_cf_bytes(
        variables,
        f"{'SIMULATED DATA: ' * is_simulated}Whole-atmosphere {how_often} mean CO2",
        created,
        Conventions="CF-1.8, ACDD-1.3",
        summary=(
            f"The {how_often} mean dry-air mole fraction of CO2 in the whole atmosphere, from "
            "bias-corrected satellite columns. The products are joined at the level of one of them."
        ),
        comment="Errors are one sigma. They leave out any bias of the product that sets the level.",
        keywords="EARTH SCIENCE > ATMOSPHERE > ATMOSPHERIC CHEMISTRY > CARBON DIOXIDE",
        references="NIES GOSAT Project, whole-atmosphere monthly mean CO2, method note (2016)",
        project="co2watch",
        processing_level="Level 4",
        standard_name_vocabulary="CF Standard Name Table v93",
        date_created=created,
        time_coverage_resolution=f"P1{unit}",
        geospatial_bounds="POLYGON ((-90 -180, 90 -180, 90 180, -90 180, -90 -180))",
        geospatial_bounds_crs="EPSG:4326",
        geospatial_bounds_vertical_crs="air pressure in hPa",
        geospatial_lat_min=-90.0,
        geospatial_lat_max=90.0,
        geospatial_lon_min=-180.0,
        geospatial_lon_max=180.0,
        geospatial_vertical_min=0.0,
        geospatial_vertical_max=1013.25,
        geospatial_vertical_units="hPa",
        geospatial_vertical_positive="down",
        **coverage,
        **about,
    )


def _extent() -> dict[str, Variable]:
    """The edges of what is averaged, as coordinates, which is where catalogues look for them."""
    axes = {
        "latitude": ([-90.0, 90.0], "latitude", {"units": "degrees_north"}),
        "longitude": ([-180.0, 180.0], "longitude", {"units": "degrees_east"}),
        "pressure": ([1013.25, 0.0], "air_pressure", {"units": "hPa", "positive": "down"}),
    }
    return {
        name: (
            (name,),
            np.array(edges),
            {"standard_name": standard, "long_name": f"limits in {name}", **more},
        )
        for name, (edges, standard, more) in axes.items()
    }


def _variables(columns: Mapping[str, list[Any]]) -> dict[str, Variable]:
    variables: dict[str, Variable] = {}
    for name, (long_name, units, error) in _FIGURES.items():
        if name not in columns:
            continue
        own = {"long_name": long_name, "units": units}
        own["coverage_content_type"] = "physicalMeasurement" if error else "auxiliaryInformation"
        of_error = own | {"long_name": f"standard error of {name}"}
        of_error["coverage_content_type"] = "qualityInformation"
        if standard_name := _STANDARD_NAMES.get(name):
            own["standard_name"] = standard_name
            of_error["standard_name"] = f"{standard_name} standard_error"
        values = np.array(columns[name], np.int32 if name == "n_months" else np.float64)
        variables[name] = (_TIME, values, own | ({"ancillary_variables": error} if error else {}))
        if error:
            variables[error] = (_TIME, np.array(columns[error], np.float64), of_error)
    for name, meanings in _FLAGS.items():
        if name in columns:
            codes = [meanings.index(one.removeprefix(SIMULATED) or "none") for one in columns[name]]
            variables[name] = (_TIME, np.array(codes, np.int8), flags(name, meanings))
    if "products" in columns:
        about = {"long_name": "products that made the month"}
        variables["products"] = (_TIME, np.array(columns["products"], object), about)
    return variables
