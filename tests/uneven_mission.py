"""A simulated mission that is as awkward as a real one.

An overpass's soundings share an error, and so does each flight. One band has most of the data,
overpasses differ in size, and a second aircraft often flies near the first.
"""

from datetime import date, timedelta

import numpy as np

from co2watch.simulate import aircraft, oco

# Each site, with the chance that it is flown on a day, and its bias in the DRIFTING version.
SITES = {
    "LEF": ((45.9, -90.3), 0.9, 0.9),
    "NRT": ((35.8, 140.4), 0.9, -0.9),
    "DEL": ((28.6, 77.1), 0.7, 0.3),
    "SYD": ((-33.9, 151.2), 0.35, -0.3),
}
STEADY, DRIFTING = "11.1.00", "11.2.00"
BIAS_PPM, DRIFT_PPM_PER_YEAR = 0.7, 0.4
OVERPASS_PPM, FLIGHT_PPM, NOISE_PPM = 0.8, 0.3, 0.8
FIRST_DAY = date(2016, 1, 9)


def write_mission(folder, n_days=96, step_days=15, seed=0):
    """The STEADY version has BIAS_PPM everywhere. The other has the sites' biases and the drift."""
    folder.mkdir()
    random = np.random.default_rng(seed)
    for number in range(n_days):
        day = FIRST_DAY + timedelta(days=number * step_days)
        flown = [site for site in SITES.values() if random.random() < site[1]]
        if not flown:
            continue
        places = [place for place, _, _ in flown]
        nearby = [(north + 1.5, east - 1.5) for north, east in places if random.random() < 0.5]
        for name, own, hour in (("first", places, 12), ("second", nearby, 14)):
            if own:
                path = folder / f"{name}_{day}.csv"
                aircraft.write_flights(
                    path, [day], own, hour=hour, seed=seed, profile_error_ppm=FLIGHT_PPM
                )
        drift_ppm = DRIFT_PPM_PER_YEAR * (number - n_days / 2) * step_days / 365.25
        biases = {STEADY: BIAS_PPM, DRIFTING: np.array([site[2] for site in flown]) + drift_ppm}
        for version, bias_ppm in biases.items():
            oco.write_oco(
                folder,
                day,
                version=version,
                bias_ppm=by_place(places, bias_ppm + random.normal(0, OVERPASS_PPM, len(places))),
                n=0,
                places=places,
                per_place=2 + int(random.geometric(1 / 15)),
                noise_ppm=NOISE_PPM,
                seed=seed,
            )
    return folder


def by_place(places, values_ppm):
    latitudes = np.array([north for north, _ in places])
    return lambda time, latitude, layer: values_ppm[
        np.abs(latitude[..., None] - latitudes).argmin(-1)
    ]
