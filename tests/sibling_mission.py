"""Column products that see one atmosphere, with no aircraft: some granules of each a month."""

from datetime import date

import numpy as np

from co2watch.simulate import oco, swir

SWIR, OCO, L3 = "gosat-swir", "oco2", "gosat-swir-l3"


def write_months(folder, product, months, ppm=0.0, *, days=(15,), seed=0, **options):
    """Write these months, counted from January 2019. `ppm` is a bias, or gives each month's."""
    folder.mkdir(parents=True, exist_ok=True)
    written = []
    for month in months:
        bias_ppm = ppm(month) if callable(ppm) else ppm
        for day in (date(2019 + month // 12, month % 12 + 1, number) for number in days):
            if product == OCO:
                path = oco.write_oco(folder, day, bias_ppm=bias_ppm, seed=seed, **options)
            else:
                write = swir.write_l2 if product == SWIR else swir.write_l3
                path = write(folder, day, offset_ppm=bias_ppm, seed=seed, **options)
            written.append(path)
    return written


def wandering_ppm(random, n_months, noise_ppm=0.15, correlation=0.3, amplitude_ppm=0.3):
    """Return a product's own error by month, which no number of soundings averages out."""
    noise = random.normal(size=n_months)
    for month in range(1, n_months):
        noise[month] = correlation * noise[month - 1] + np.sqrt(1 - correlation**2) * noise[month]
    cycle = np.sin(2 * np.pi * (np.arange(n_months) / 12 + random.random()))
    return random.normal(0, 0.5) + noise_ppm * noise + amplitude_ppm * cycle
