"""What a user can set about retrievals: part of the `[retrieval]` table of the settings."""

from itertools import pairwise
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from co2watch.retrieval.branches import MASKED
from co2watch.retrieval.scene import Window

# Saitoh et al. (2016), where they differ from the correlated prior's.
_PUBLISHED = {"co2_sd_percent": 2.5, "temperature_sd_k": 3.0, "water_sd_percent": 20.0}
_DEVIATIONS = (*_PUBLISHED, "ozone_sd_percent", "surface_sd_k", "emissivity_sd")


class RetrievalOptions(BaseModel):
    """Channels, prior deviations, and the limits beyond which a sounding is flagged."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    gosat_windows: tuple[Window, ...] = Field(
        ((690.0, 715.0), (715.0, 750.0), (790.0, 795.0), (930.0, 990.0), (1040.0, 1090.0)),
        min_length=1,
        description="The spectral windows of the GOSAT strategy, in cm-1, ascending",
    )
    masked: tuple[Window, ...] = Field(
        MASKED, description="Ranges to leave out, in cm-1; by default CO2's strongest Q branch"
    )
    prior: Literal["correlated", "published"] = Field(
        "correlated",
        description="The prior covariance: correlated, or published, with which CO2 stays near its "
        "prior. If this is not set and one of the next six is, it is published",
    )
    co2_sd_percent: float = Field(
        5.0,
        gt=0,
        le=25,
        description="Prior deviation of the whole CO2 profile. Published: 2.5, of each layer",
    )
    temperature_sd_k: float = Field(
        1.0, gt=0, description="Prior deviation of tropospheric temperature. Published: 3"
    )
    water_sd_percent: float = Field(
        30.0, gt=0, description="Prior deviation of water vapour. Published: 20"
    )
    ozone_sd_percent: float = Field(30.0, gt=0, description="Prior deviation of ozone")
    surface_sd_k: float = Field(10.0, gt=0, description="Prior deviation of surface temperature")
    emissivity_sd: float = Field(0.02, gt=0, description="Prior deviation of emissivity")
    climatology_temperature_sd_k: float = Field(
        4.0,
        gt=0,
        description="Correlated prior: takes the place of a smaller temperature_sd_k where the "
        "temperature is only a climatology's",
    )
    noise_k: float = Field(
        0.3, gt=0, description="Noise of a channel, in K at 280 K, where the file gives none"
    )
    max_iterations: int = Field(20, gt=0, description="Most steps of the solver, in each fit")
    gosat_convergence: float = Field(
        0.1,
        gt=0,
        description="GOSAT: a fit has converged once its next step, squared and in units of the "
        "posterior error, is below this for each unknown",
    )
    tes_convergence: float = Field(
        0.003, gt=0, description="TES: the same; tighter, as the second step inherits the first"
    )
    min_channel_share: float = Field(
        0.8, gt=0, le=1, description="Least share of the channels that must hold a usable radiance"
    )
    max_chi_square: float = Field(
        4.0, gt=0, description="Chi-square per channel above which a fit is flagged as poor"
    )
    max_cloud_fraction: float = Field(
        0.1, ge=0, le=1, description="GOSAT: the file's cloud fraction above which it is cloudy"
    )
    max_window_deficit_k: float = Field(
        5.0, gt=0, description="GOSAT: a window this much colder than under a clear sky is cloudy"
    )
    max_window_deficit_climatology_k: float = Field(
        15.0, gt=0, description="GOSAT: the same where the prior is only a climatology"
    )
    max_cloud_depth: float = Field(
        0.5, gt=0, description="TES: the retrieved optical depth above which it is cloudy"
    )
    # The deviations that chose the published prior. Not a setting, but workers must inherit it.
    prior_implied_by: tuple[str, ...] = ()

    @model_validator(mode="before")
    @classmethod
    def _choose_prior(cls, given: Any) -> Any:
        """Deviations without a named prior date from before the choice, and mean the published."""
        if not isinstance(given, dict):
            return given
        if "prior" not in given and (named := [name for name in _DEVIATIONS if name in given]):
            given = {**given, "prior": "published", "prior_implied_by": named}
        return {**_PUBLISHED, **given} if given.get("prior") == "published" else given

    def prior_notice(self) -> str:
        """Say that the published prior is in force though nobody named it, or return ""."""
        if not self.prior_implied_by:
            return ""
        names = ", ".join(f"retrieval.{name}" for name in self.prior_implied_by)
        return (
            f"the published prior is kept, because the settings give {names} and no "
            'retrieval.prior. With it CO2 stays near its prior. Set retrieval.prior = "correlated" '
            'to measure CO2, or "published" to keep it'
        )

    @field_validator("gosat_windows", "masked")
    @classmethod
    def _run_upwards(cls, ranges: tuple[Window, ...]) -> tuple[Window, ...]:
        for low, high in ranges:
            if not 0 < low < high:
                raise ValueError(f"[{low:g}, {high:g}] is not a range like [690, 715]")
        return ranges

    @field_validator("gosat_windows")
    @classmethod
    def _are_in_order(cls, windows: tuple[Window, ...]) -> tuple[Window, ...]:
        if any(below[1] > above[0] for below, above in pairwise(windows)):
            raise ValueError("the windows must ascend and not overlap")
        return windows
