"""A small simulated mission whose bias may step or drift: one granule and three flights a month."""

from datetime import date

from co2watch.simulate import aircraft, tir
from co2watch.simulate.mission import SITES

PLACES = list(SITES.values())
BIAS_PPM = -2.0


def day_of(month):
    return date(2013 + month // 12, month % 12 + 1, 15)


def write_mission(
    folder, months, *, step_ppm=0.0, drift_ppm_per_year=0.0, onset=30, version="V01.00", seed=0
):
    """Write these months, counted from January 2013, and return the files."""
    folder.mkdir(parents=True, exist_ok=True)
    flights = folder / f"flights_{months[0]}_{months[-1]}.csv"
    written = [aircraft.write_flights(flights, map(day_of, months), PLACES, seed=seed)]
    for month in months:
        shift_ppm = (step_ppm + drift_ppm_per_year * (month - onset + 1) / 12) * (month >= onset)
        where = {"places": PLACES, "n": 0, "seed": seed}
        bias_ppm = BIAS_PPM + shift_ppm
        written.append(
            tir.write_tir(folder, day_of(month), bias_ppm=bias_ppm, version=version, **where)
        )
    return written
