"""The `[quality]` table."""

from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field, PositiveFloat
from pydantic_settings import NoDecode

from co2watch.settings.section import Section, listed


def _three_levels(limits: list[float]) -> list[float]:
    if len(limits) != 3 or limits != sorted(limits):
        raise ValueError("takes three limits, smallest first: goal, breakthrough and threshold")
    return limits


Limits = Annotated[
    list[PositiveFloat], NoDecode, BeforeValidator(listed), AfterValidator(_three_levels)
]


class QualitySettings(Section):
    """What column products are held against. The defaults are WMO's for XCO2 (OSCAR no. 875)."""

    precision_ppm: Limits = Field(
        [0.6, 1, 1.6], description="Goal, breakthrough and threshold for twice the precision"
    )
    accuracy_ppm: Limits = Field(
        [0.6, 1, 1.6], description="The same for twice the relative accuracy"
    )
    stability_ppm_per_decade: Limits = Field(
        [0.1, 0.15, 0.2], description="The same for the whole 95 % interval of the drift"
    )
    min_overpasses: int = Field(10, ge=2, description="Fewest overpasses for a verdict or a drift")
    min_group_overpasses: int = Field(
        5, ge=2, description="Fewest for a site, season or year to be compared with others"
    )
    min_sites: int = Field(3, ge=2, description="Fewest such sites for the relative accuracy")
    min_years: float = Field(3, gt=0, description="Shortest record for a drift")
