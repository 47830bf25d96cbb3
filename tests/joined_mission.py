"""Three products of a known atmosphere, as box means: with offsets, gaps and a hand-over.

The truth has its own cycle and El Ninos, and each box an error that lasts, as real ones do.
"""

import numpy as np

from co2watch.pipeline.record.assemble import assemble
from co2watch.science.boxes import SHAPE, BoxSums
from co2watch.science.whole_atmosphere import monthly_mean
from co2watch.settings import Settings
from co2watch.store.models import MonthMean

START, FLAT = np.datetime64("2010-01"), np.zeros((12, *SHAPE))
# Months, constant offset, and amplitude of the seasonal one. The last meets only the second.
PRODUCTS = {
    "gosat-swir": (np.r_[0:20, 23:48], 0.0, 0.0),
    "oco2": (np.r_[30:70, 72:90], 0.8, 0.3),
    "gosat2": (np.r_[82:120], -1.1, 0.0),
}
JOINS = (30, 48, 82, 90)  # the first month of each new mix of products


def truth_ppm(steps):
    return 388 + 0.19 * steps + 0.4 * np.sin(steps / 7) + 1.4 * np.sin(np.pi * (steps + 1) / 6)


def stored_month(product, step, boxes_ppm, days=2**31 - 1, simulated=False):
    counts = np.where(np.isfinite(boxes_ppm), 50, 0)
    mean = monthly_mean(BoxSums(counts, np.nan_to_num(boxes_ppm) * counts), FLAT[0])
    return MonthMean(
        product=product,
        month=str(START + step),
        co2_ppm=mean.co2_ppm,
        uncertainty_ppm=mean.uncertainty_ppm,
        n_boxes=mean.n_boxes,
        days=days,
        simulated=simulated,
        fields=np.array([mean.field_ppm, mean.observed_ppm, counts], "<f8").tobytes(),
    )


def stored_months(seed, products=PRODUCTS):
    random, rows = np.random.default_rng(seed), []
    for product, (steps, offset_ppm, wave_ppm) in sorted(products.items()):
        lasting_ppm = np.full(SHAPE, np.nan)
        lasting_ppm[4:14] = random.normal(0, 0.3, (10, 6))
        for step in steps:
            level_ppm = truth_ppm(step) + offset_ppm + wave_ppm * np.cos(np.pi * step / 6)
            boxes_ppm = level_ppm + lasting_ppm + random.normal(0, 0.6, SHAPE)
            rows.append(stored_month(product, step, boxes_ppm))
    return rows


def record_of(rows, **tables):
    return assemble(rows, Settings.model_construct(**tables), FLAT, {})
