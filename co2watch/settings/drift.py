"""The `[drift]` table."""

from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field, PositiveFloat
from pydantic_settings import NoDecode

from co2watch.settings.section import Section, listed

Edges = Annotated[
    list[PositiveFloat],
    NoDecode,
    BeforeValidator(listed),
    AfterValidator(lambda edges: sorted(set(edges), reverse=True)),
]


class DriftSettings(Section):
    """How the residual bias is watched."""

    years_between_false_alarms: float = Field(
        5, ge=1, le=1000, description="For the service as a whole, however many series it watches"
    )
    layer_edges_hpa: Edges = Field(
        [700, 400, 200], min_length=1, description="Layers between these pressures are pooled"
    )
    noise_floor_ppm: float = Field(
        0.2, ge=0, description="Least monthly noise assumed against aircraft and ground stations"
    )
    indirect_noise_floor_ppm: float = Field(
        0.5, ge=0, description="The same against a model or NOAA's series, which wander themselves"
    )
    sibling_noise_floor_ppm: float = Field(
        0.25, ge=0, description="The same against another product, surface or gain"
    )
    against_model: bool = Field(True, description="Also test against delivered model fields")
    against_noaa: bool = Field(True, description="Also test against NOAA's delivered global series")
    against_siblings: bool = Field(
        True, description="Also test column products against each other, and by surface and gain"
    )
