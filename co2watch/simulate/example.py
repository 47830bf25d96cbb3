"""The tutorial's files: two products, one bad day, and a version that no set covers."""

from __future__ import annotations

from datetime import date, timedelta
from pathlib import Path

import numpy as np

from co2watch.simulate import swir

BAD_DAY = date(2023, 2, 15)


def write_example(folder: Path) -> list[Path]:
    """Write the folders monthly/, daily/ and other-version/."""
    monthly, daily, other = (folder / name for name in ("monthly", "daily", "other-version"))
    for one in (monthly, daily, other):
        one.mkdir(parents=True, exist_ok=True)
    months = np.arange("2021-01", "2023-03", dtype="datetime64[M]")
    days = [date(2023, 1, 1) + timedelta(days=number) for number in range(0, 70, 3)]
    return [
        *(swir.write_l3(monthly, str(month), n=4000, offset_ppm=0.45) for month in months),
        *(swir.write_l2(daily, day, offset_ppm=1.8 * (day == BAD_DAY)) for day in days),
        *(
            swir.write_l2(
                other,
                date(2022, 11, day),
                version="V02.90",
                n=1000,
                offset_ppm=-0.6,
                ocean_offset_ppm=-2,
            )
            for day in (4, 12, 19, 27)
        ),
    ]
