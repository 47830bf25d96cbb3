"""Instruments and scenes for checking forward models. Tuning has seen none of these atmospheres."""

from functools import cache

import numpy as np

from co2watch.retrieval.branches import MASKED
from co2watch.retrieval.planck import brightness_temperature_k
from co2watch.retrieval.reference import Reference
from co2watch.retrieval.scene import Atmosphere, Instrument, Scene
from tests.spectra import GOSAT_WINDOWS, hitran_tables

STANDARD = (
    "afgl_1986-tropical",
    "afgl_1986-midlatitude_summer",
    "afgl_1986-midlatitude_winter",
    "afgl_1986-subarctic_summer",
    "afgl_1986-subarctic_winter",
    "afgl_1986-us_standard",
    "mipas_2007-tropical",
    "mipas_2007-midlatitude_day",
    "mipas_2007-polar_summer",
    "mipas_2007-polar_winter",
)
GASES = ("h2o", "co2", "o3")
KCARTA = "spectra/kcarta_umbc20_mono.nc"


def instrument(windows, spacing=0.1995, max_path_cm=2.5, apodisation="none", masked=MASKED):
    wavenumber = spacing * np.arange(round(1200 / spacing))
    kept = within(wavenumber, windows) & ~within(wavenumber, masked)
    return Instrument(wavenumber[kept], max_path_cm, apodisation, tuple(windows))


def within(wavenumber, ranges):
    inside = np.zeros(wavenumber.size, bool)
    for low, high in ranges:
        inside |= (wavenumber >= low) & (wavenumber <= high)
    return inside


@cache
def _standard(name):
    import joseki

    data = joseki.make(identifier=name)
    profiles = {gas: 1e6 * data[f"x_{gas.upper()}"].to_numpy() for gas in GASES}
    return np.log(data.p.to_numpy() / 100), data.t.to_numpy(), profiles


def varied_scene(number, windows, layers=77):
    """A perturbed standard atmosphere. Every third is cloudy, and every fourth on a mountain."""
    random = np.random.default_rng([7, number])
    log_p, kelvin, ppm = _standard(STANDARD[number % len(STANDARD)])
    surface_hpa = random.uniform(600, 900) if number % 4 == 3 else random.uniform(980, 1035)
    edges = np.linspace(surface_hpa**0.25, 0.1**0.25, layers + 1) ** 4
    middle = np.log((edges[:-1] + edges[1:]) / 2)

    def layered(values):
        return np.interp(-middle, -log_p, values)

    def waves():
        phases = middle[:, None] * random.uniform(0.3, 6, 6) + random.uniform(0, 7, 6)
        return np.sin(phases).sum(axis=1) / np.sqrt(3)

    temperature = layered(kelvin) + 3 * waves()
    gases = {
        "h2o": np.exp(layered(np.log(ppm["h2o"])) + 0.3 * waves()),
        "co2": random.uniform(360, 450) * (1 + 0.01 * waves()),
        "o3": np.exp(layered(np.log(ppm["o3"])) + 0.2 * waves()),
    }
    hinges = np.array([700.0, 769, 826, 926, 1000, 1075, 1099, 1163])
    land = number % 2 == 1
    return Scene(
        atmosphere=Atmosphere(edges, temperature, gases),
        zenith_deg=random.uniform(0, 60),
        surface_k=temperature[0] + random.normal(2, 4) + random.normal(0, 1, len(windows)),
        hinge_wavenumber=hinges,
        hinge_emissivity=random.uniform(0.9 if land else 0.975, 0.99, hinges.size),
        emissivity_offset=random.normal(0, 0.005, len(windows)),
        cloud_depth=10 ** random.uniform(-1.5, 1) if number % 3 == 2 else 0.0,
        cloud_hpa=random.uniform(0.2, 0.9) * surface_hpa,
    )


def umbc_scene(path, profile, windows):
    """The atmosphere stored beside UMBC's kCARTA or CrIS spectra."""
    import netCDF4

    with netCDF4.Dataset(path) as file:
        file.set_auto_mask(False)
        data = {name: v[profile] for name, v in file.variables.items() if "profile" in v.dimensions}
    count = int(data["nlevs"]) - 1
    edges, height_km = data["p_level"][count::-1].copy(), data["z_level"][count::-1] / 1000
    gravity = 9.80665 / (1 + (height_km[:-1] + height_km[1:]) / 2 / 6371) ** 2
    columns = {gas: data[f"{gas}_layer"][count - 1 :: -1] for gas in GASES}
    dry = (-np.diff(edges) * 1e-2 / gravity * 6.02214e23 - columns["h2o"] * 0.018015) / 0.028965
    edges[0] = data["p_surface"]
    if "scan_angle" in data:
        sine = np.sin(np.radians(data["scan_angle"])) * (1 + data["z_observer"] / 6371e3)
        data["satellite_zenith"] = np.degrees(np.arcsin(sine))
    ppm = {gas: 1e6 * column / dry for gas, column in columns.items()}
    return Scene(
        atmosphere=Atmosphere(edges, data["t_layer"][count - 1 :: -1], ppm),
        zenith_deg=float(data["satellite_zenith"]),
        surface_k=np.full(len(windows), data["t_surface"]),
        hinge_wavenumber=data["emissivity_wavenumber"],
        hinge_emissivity=data["emissivity"],
        emissivity_offset=np.zeros(len(windows)),
    )


def kcarta_monochromatic(real_data):
    import netCDF4

    with netCDF4.Dataset(real_data / KCARTA) as file:
        file.set_auto_mask(False)
        return file["wavenumber"][:], file["radiance"][:].astype(float)


def kcarta_errors_k(real_data):
    """The reference model minus kCARTA, in each GOSAT window's unmasked channels."""
    channels = instrument(GOSAT_WINDOWS)
    scene = umbc_scene(real_data / KCARTA, 0, GOSAT_WINDOWS)
    ours = Reference(hitran_tables(real_data), channels).radiance(scene)
    errors = error_k(
        channels, ours, through_interferometer(*kcarta_monochromatic(real_data), channels)
    )
    return {window: errors[within(channels.wavenumber, [window])] for window in GOSAT_WINDOWS}


def error_k(channels, radiance, truth):
    ours, true = (brightness_temperature_k(channels.wavenumber, r) for r in (radiance, truth))
    return ours - true


def through_interferometer(wavenumber, radiance, channels):
    """Apply a whole, unfaded sinc, by cutting off the interferogram."""
    mirrored = np.concatenate([radiance, radiance[-2:0:-1]])
    interferogram = np.fft.rfft(mirrored)
    path_cm = np.fft.rfftfreq(mirrored.size, (wavenumber[-1] - wavenumber[0]) / (radiance.size - 1))
    interferogram *= np.clip((channels.max_path_cm - path_cm) / path_cm[1] + 0.5, 0, 1)
    return np.interp(channels.wavenumber, wavenumber, np.fft.irfft(interferogram)[: radiance.size])
