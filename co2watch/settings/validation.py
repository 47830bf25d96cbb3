"""The `[validation]` table."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator
from pydantic_settings import NoDecode

from co2watch.formats.base.products import unknown_product
from co2watch.science.pairs import SAME_PLACE_KM, Rule
from co2watch.settings.section import Section, listed


def _short(name: str) -> str:
    if not 0 < len(name.encode()) <= 32 or name == "all":
        raise ValueError("a name takes 1 to 32 bytes, and cannot be 'all'")
    return name


Name = Annotated[str, AfterValidator(_short)]
Latitude = Annotated[float, Field(ge=-90, le=90)]
Longitude = Annotated[float, Field(ge=-180, le=360)]
Rules = Annotated[list[Rule], NoDecode, BeforeValidator(listed)]

_COLUMN_ONLY = (Rule.FITTED_CURVE, Rule.GROUND_COLUMN)
# Each product is validated as in its own paper, unless `rules` says otherwise.
_PUBLISHED_RULES = {
    "gosat-tir": [Rule.RADIUS, Rule.LEVEL_FLIGHT],
    "tes": [Rule.AVERAGED_BOX, Rule.TEMPERATURE],
}


class OwnSite(Section):
    code: Name
    latitude: Latitude
    longitude: Longitude
    elevation_m: float | None = Field(None, ge=-500, le=9000)


class Area(Section):
    """A box for the level-flight rule. It runs eastwards from `west`, over the date line too."""

    name: Name
    south: Latitude
    north: Latitude
    west: Longitude
    east: Longitude

    @model_validator(mode="after")
    def _has_extent(self) -> Self:
        if self.north <= self.south or self.east == self.west:
            raise ValueError(f"the area {self.name} is empty")
        return self


class ValidationSettings(Section):
    """How soundings are compared with in-situ and ground-based measurements."""

    rules: dict[str, Rules] = Field({}, description="For a product, its own list of rules")
    column_rules: Rules = Field(
        [Rule.SAME_DAY_BOX, Rule.GROUND_COLUMN], description="Rules for other column products"
    )
    profile_rules: Rules = Field(
        [Rule.RADIUS], description="Rules for other profile products than gosat-tir and tes"
    )
    sites: list[OwnSite] = Field([], description="Sites beyond, or instead of, the shipped ones")
    site_km: float = Field(
        50, gt=0, description="A profile takes the nearest site this close to its lowest sample"
    )
    overpass_km: float = Field(
        SAME_PLACE_KM, ge=0, description="References this close, on one day, share an overpass"
    )
    tower_km: float = Field(50, ge=0, description="A tower this close to the site is used")
    tower_mean_minutes: float = Field(
        10, ge=0, le=720, description="A tower's values this close in time are averaged"
    )
    tower_nearest_minutes: float = Field(
        60, ge=0, le=720, description="Failing those, its nearest value this close is used"
    )
    min_span_m: float = Field(2000, gt=0, description="Least height that a profile must span")
    min_samples: int = Field(5, ge=2, description="Fewest samples in a profile")
    max_uncertainty_ppm: float = Field(
        1, gt=0, description="An aircraft's XCO2 counts only with an uncertainty under this"
    )
    boundary_layer_sd_ppm: float = Field(
        2.89, ge=0, description="Its uncertainty: that of a boundary layer with a sample in it"
    )
    unsampled_boundary_layer_sd_ppm: float = Field(15, ge=0, description="The same without one")
    sampled_sd_ppm: float = Field(0.4, ge=0, description="The same for the sampled range above")
    unsampled_troposphere_sd_ppm: float = Field(
        1.73, ge=0, description="The same for the unsampled troposphere"
    )
    stratosphere_sd_ppm: float = Field(
        1.73, ge=0, description="The same for the unsampled stratosphere"
    )
    upper_troposphere: Literal["top", "ramp"] = Field(
        "top", description="Above the top sample: hold it (top), or ramp to nearby cruise data"
    )
    stratosphere: Literal["age", "model", "prior", "top"] = Field(
        "age", description="The stratosphere: age, model, prior or top"
    )
    record: Literal["noaa", "inoue"] = Field(
        "noaa", description="The tropospheric record that the age of air lags: noaa or inoue"
    )
    box_degrees: float = Field(5, gt=0, le=90, description="same-day-box, fitted-curve: half width")
    curve_min_profiles: int = Field(12, ge=6, description="fitted-curve: fewest profiles at a site")
    curve_margin_days: float = Field(30, ge=0, description="fitted-curve: reach past its period")
    radius_km: float = Field(300, gt=0, description="radius: distance from the site")
    radius_hours: float = Field(72, gt=0, le=744, description="radius: time from the profile")
    areas: list[Area] = Field([], description="level-flight: areas; none means a regular grid")
    cruise_min_m: float = Field(8000, ge=0, description="level-flight: least height of a cruise")
    cruise_layer_m: float = Field(1000, gt=0, description="level-flight: reach in height")
    average_latitude: float = Field(5, gt=0, description="averaged-box: half height, degrees")
    average_longitude: float = Field(10, gt=0, description="averaged-box: half width, degrees")
    average_days: float = Field(15, gt=0, le=92, description="averaged-box: time from the profile")
    average_days_apart: float = Field(7, gt=0, description="averaged-box: between the mean times")
    max_cloud_depth: float = Field(
        0.5, gt=0, description="averaged-box, temperature: cloud optical depth must be under this"
    )
    temperature_days: float = Field(
        5, gt=0, le=92, description="temperature: time from the profile"
    )
    temperature_latitude: float = Field(10, gt=0, description="temperature: latitude scale")
    temperature_longitude: float = Field(30, gt=0, description="temperature: longitude scale")
    temperature_k: float = Field(2, gt=0, description="temperature: scale at 500 hPa")
    ground_degrees: float = Field(2, gt=0, le=90, description="ground-column: half width")
    ground_minutes: float = Field(30, gt=0, le=720, description="ground-column: half window")

    @field_validator("rules")
    @classmethod
    def _names_products(cls, rules: dict[str, Rules]) -> dict[str, Rules]:
        if slip := next(filter(None, map(unknown_product, rules)), ""):
            raise ValueError(slip)
        return rules

    @field_validator("sites", "areas")
    @classmethod
    def _names_each_once(cls, entries: list[OwnSite | Area]) -> list[OwnSite | Area]:
        seen = set()
        for entry in entries:
            name = entry.code if isinstance(entry, OwnSite) else entry.name
            if (folded := name.strip().casefold()) in seen:
                raise ValueError(f"{name} is given twice; remove or rename one")
            seen.add(folded)
        return entries

    @model_validator(mode="after")
    def _rules_suit_their_products(self) -> Self:
        chosen = {"column_rules": self.column_rules, "profile_rules": self.profile_rules}
        for name, rules in (chosen | self.rules).items():
            if name in ("profile_rules", *_PUBLISHED_RULES):
                if wrong := [rule for rule in rules if rule in _COLUMN_ONLY]:
                    raise ValueError(f"{name}: {wrong[0]} compares columns, not profiles")
            elif name == "column_rules" and Rule.LEVEL_FLIGHT in rules:
                raise ValueError(f"{name}: {Rule.LEVEL_FLIGHT} compares layers, not columns")
        return self

    def rules_for(self, product: str, *, has_layers: bool) -> list[Rule]:
        fallback = self.profile_rules if has_layers else self.column_rules
        chosen = (_PUBLISHED_RULES | self.rules).get(product, fallback)
        unfit = _COLUMN_ONLY if has_layers else (Rule.LEVEL_FLIGHT,)
        return [rule for rule in Rule if rule in chosen and rule not in unfit]
