"""Two days over Park Falls, on which each way of having pairs, or none, happens once."""

from datetime import date, timedelta

import numpy as np

from co2watch.simulate import aircraft, ground, oco, tes, tir

DAY, PARK_FALLS = date(2015, 7, 14), (45.9, -90.3)
NEXT_YEAR = DAY + timedelta(days=300)
FARTHER, BEYOND_THE_BOX = (42.2, -90.3), (33.0, -90.3)
OUTLIER_PPM = 12.0


def one_outlier(time, latitude, layer):
    return np.where(np.arange(len(latitude)) == 7, OUTLIER_PPM, 0).reshape(np.shape(latitude))


def write_files(folder):
    def fly(name, day, place, **options):
        return aircraft.write_flights(folder / f"{name}.csv", [day], [place], **options)

    folder.mkdir(exist_ok=True)
    near = {"n": 0, "places": [PARK_FALLS]}
    fly("Über-LEF", DAY, PARK_FALLS, hour=12.6)
    fly("farther", DAY, FARTHER, hour=13)
    fly("beyond", DAY, BEYOND_THE_BOX)
    fly("no-granule", DAY + timedelta(days=100), PARK_FALLS)
    fly("next-year", NEXT_YEAR, PARK_FALLS)
    high = fly("high", DAY, (48.5, -90.3))
    lines = high.read_text().splitlines()
    kept = (line for line in lines[2:] if float(line.split(",")[5]) > 5)
    high.write_text("\n".join([*lines[:2], *kept]) + "\n")
    ground.write_tccon(folder, [DAY], PARK_FALLS)
    oco.write_oco(folder, DAY, per_place=60, bias_ppm=one_outlier, **near)
    oco.write_oco(folder, NEXT_YEAR, per_place=10, bias_ppm=2, **near)
    tir.write_tir(folder, NEXT_YEAR, bias_ppm=-5, **near)
    tes.write_tes(folder, NEXT_YEAR, per_place=1, **near)
    return folder
