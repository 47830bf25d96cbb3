"""Turn a Dataset of spectra into the retrieval's observations, and its results into a Dataset."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from co2watch.data.atmospheres import HALOCARBONS, halocarbon_ppm
from co2watch.formats.base.schema import GASES, SURFACES
from co2watch.formats.own.retrieved_l2 import VARIABLES, WEATHER_PRIORS
from co2watch.pipeline.retrieving.priors import with_priors
from co2watch.retrieval import planck
from co2watch.retrieval.budget import CAUSES
from co2watch.retrieval.scene import Atmosphere, Instrument
from co2watch.retrieval.sounding import Observation, Retrieved
from co2watch.science.arrays import Integers

CLEAR_WINDOW = (899.0, 903.0)  # cm-1, between the water lines
SEA_EMISSIVITY, LAND_EMISSIVITY = 0.985, 0.97
_BIAS_SCENE_K = 280.0


def observations(
    spectra: xr.Dataset, channels: Integers, absorbers: Collection[str] = ()
) -> Iterator[Observation]:
    """Yield each sounding on these of its channels, with any halocarbons among the absorbers."""
    if "weather_prior" not in spectra:
        spectra = with_priors(spectra)
    columns = {str(name): variable.values for name, variable in spectra.variables.items()}
    wavenumber = columns.pop("wavenumber")
    clear = (wavenumber >= CLEAR_WINDOW[0]) & (wavenumber <= CLEAR_WINDOW[1])
    for index in range(spectra.sizes["sounding"]):
        own = {name: values[index] for name, values in columns.items()}
        edges_hpa = own["pressure_edges"][np.isfinite(own["pressure_edges"])]
        layers = slice(edges_hpa.size - 1)
        ppm = {gas: own[f"prior_{gas}"][layers] for gas in GASES}
        for gas in sorted(HALOCARBONS.keys() & absorbers):
            ppm[gas] = halocarbon_ppm(gas, (edges_hpa[1:] + edges_hpa[:-1]) / 2)
        over_land = not own.get("land_fraction", np.nan) < 0.5  # unknown counts as land
        window_k = planck.brightness_temperature_k(wavenumber[clear], own["radiance"][clear])
        window_k = window_k[np.isfinite(window_k)]
        hinge_wavenumber, hinge_emissivity = _emissivity(own, over_land=over_land)
        yield Observation(
            radiance=own["radiance"][channels].astype(np.float64),
            noise=own["noise"][channels].astype(np.float64) if "noise" in own else None,
            zenith_deg=float(own["zenith"]),
            prior=Atmosphere(edges_hpa, own["temperature"][layers], ppm),
            surface_k=float(own["surface_temperature"]),
            prior_is_weather=WEATHER_PRIORS[own["weather_prior"]] != "climatology",
            hinge_wavenumber=hinge_wavenumber,
            hinge_emissivity=hinge_emissivity,
            over_land=over_land,
            cloud_fraction=float(own.get("cloud_fraction", np.nan)),
            window_k=float(np.median(window_k)) if window_k.size else np.nan,
        )


def _emissivity(own: dict[str, Any], *, over_land: bool) -> Any:
    if "hinge_emissivity" in own:
        hinges = np.array([own["hinge_wavenumber"], own["hinge_emissivity"]], np.float64)
        hinges = hinges[:, np.isfinite(hinges).all(axis=0)]
        if hinges.size:
            return hinges[:, np.argsort(hinges[0])]
    return np.array([[900.0], [LAND_EMISSIVITY if over_land else SEA_EMISSIVITY]])


def collect(
    spectra: xr.Dataset, instrument: Instrument, results: Sequence[Retrieved]
) -> xr.Dataset:
    """Return the soundings' results under the names of the L2 file."""
    nu = instrument.wavenumber
    in_window = np.array([(nu >= low) & (nu <= high) for low, high in instrument.windows]).T
    per_kelvin = in_window * planck.radiance_per_kelvin(nu, _BIAS_SCENE_K)[:, None]
    rows = [
        {
            "co2": one.co2_ppm,
            "co2_prior": one.prior_ppm,
            "pressure": one.pressure_hpa,
            "pressure_edges": one.edges_hpa,
            "averaging_kernel": one.kernel,
            **{f"{part}_error": one.errors_ppm[part] for part in CAUSES},
            "co2_per_kelvin": one.gain @ per_kelvin,
            "dof": one.dof,
            "residual_rms_k": one.residual_rms_k,
            "chi_square": one.chi_square,
            "iterations": one.iterations,
            "temperature_500": one.temperature_500_k,
            "cloud_optical_depth": one.cloud_depth,
            "dof_co2_alone": one.dof_co2_alone,
            "co2_mid_troposphere": one.mid_troposphere.co2_ppm,
            "co2_mid_troposphere_prior": one.mid_troposphere.prior_ppm,
            "co2_mid_troposphere_error": one.mid_troposphere.error_ppm,
            "co2_mid_troposphere_noise": one.mid_troposphere.errors_ppm["measurement"],
            "co2_mid_troposphere_kernel": one.mid_troposphere.kernel,
        }
        for one in results
    ]
    variables: dict[str, Any] = {
        name: (dims, np.array([row[name] for row in rows], np.float32))
        for name, (dims, _, _) in VARIABLES.items()
        if rows[0][name] is not None
    }
    land = (
        spectra["land_fraction"].values
        if "land_fraction" in spectra
        else np.full(len(rows), np.nan)
    )
    kinds = [SURFACES.index(name) for name in ("ocean", "land", "mixed", "unknown")]
    surface = np.select([land == 0, land >= 0.6, land > 0], kinds[:3], kinds[3])
    kept = ("time", "latitude", "longitude", "weather_prior", "co2_prior_source")
    return xr.Dataset(
        {
            **variables,
            **{name: ("sounding", spectra[name].values) for name in kept},
            "surface": ("sounding", surface),
            "converged": ("sounding", [one.converged for one in results]),
            "quality": ("sounding", [int(one.quality) for one in results]),
        }
    )
