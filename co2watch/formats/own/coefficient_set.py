"""Coefficient sets: immutable data files that say how to correct a product."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Sequence
from datetime import date
from fnmatch import fnmatchcase
from functools import cached_property
from itertools import combinations
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import tomli_w
from pydantic import (
    AfterValidator,
    AliasChoices,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from co2watch.errors import InputError
from co2watch.formats.base.products import unknown_product
from co2watch.formats.base.toml_file import describe, read_toml, spelled
from co2watch.science.bands import SEASON_MONTHS
from co2watch.science.corrections import MAP_DEGREES

# No CO2 product is this far out: a larger number is a slip of the unit or the decimal point.
MAX_BIAS_PPM = 50.0
Bias = Annotated[float, Field(ge=-MAX_BIAS_PPM, le=MAX_BIAS_PPM)]


def _one_or_many(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


Names = Annotated[list[str], BeforeValidator(_one_or_many), Field(min_length=1)]
# The products that hold profiles, by the start of their names.
PROFILE_PRODUCTS = ("gosat-tir", "tes")
MAX_ROWS = 5000


def _south_to_north(latitudes: tuple[float, float]) -> tuple[float, float]:
    if not -90 <= latitudes[0] < latitudes[1] <= 90:
        raise ValueError("must be [south, north], within -90 to 90")
    return latitudes


Latitudes = Annotated[tuple[float, float], AfterValidator(_south_to_north)]


class _Strict(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, str_strip_whitespace=True
    )


class Provider(_Strict):
    """Take the corrected value that the provider put in the granule."""

    form: Literal["provider"]


class Constant(_Strict):
    """Subtract one bias."""

    form: Literal["constant"]
    bias_ppm: Bias


class SceneRow(_Strict):
    """The bias over one surface at one gain. Without either, it holds for all."""

    surface: Literal["land", "ocean", "mixed"] | None = None
    gain: Literal["H", "M", "L"] | None = None
    bias_ppm: Bias
    standard_error_ppm: float | None = Field(None, ge=0)  # for the reader; it changes no figure

    def overlaps(self, other: SceneRow) -> bool:
        pairs = (self.surface, other.surface), (self.gain, other.gain)
        return all(ours == theirs or None in (ours, theirs) for ours, theirs in pairs)


def _distinct(rows: list[Any]) -> list[Any]:
    for (i, first), (j, second) in combinations(enumerate(rows), 2):
        if first.overlaps(second):
            raise ValueError(f"rows {i} and {j}, counted from 0, give two biases for one cell")
    return rows


class SurfaceGain(_Strict):
    """Subtract a bias by surface and gain from columns. Other soundings stay uncovered."""

    form: Literal["surface-gain"]
    rows: Annotated[list[SceneRow], Field(min_length=1, max_length=9), AfterValidator(_distinct)]


class Polynomial(_Strict):
    """Subtract c0 + c1 t + c2 t^2 ..., t in days since the epoch and held outside a period."""

    form: Literal["polynomial"]
    epoch: date
    bias_ppm: list[Bias] = Field(min_length=1, max_length=8)
    hold_before: date | None = None
    hold_after: date | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.hold_before and self.hold_after and self.hold_after < self.hold_before:
            raise ValueError("hold_after is earlier than hold_before")
        return self


class Row(_Strict):
    """The biases of some layers in one band. Without a year, season or side it holds for all."""

    year: int | None = Field(None, ge=1957, le=2200)
    season: Literal["DJF", "MAM", "JJA", "SON", "JF"] | None = None
    latitudes: Latitudes
    side: Literal["troposphere", "stratosphere"] | None = None
    layers: list[Annotated[int, Field(ge=1, le=1000)]] = Field(min_length=1)
    bias_ppm: Bias | list[Bias]

    @model_validator(mode="after")
    def _one_bias_a_layer(self) -> Self:
        if len(set(self.layers)) < len(self.layers):
            raise ValueError("names a layer twice")
        if isinstance(self.bias_ppm, list) and len(self.bias_ppm) != len(self.layers):
            raise ValueError(f"has {len(self.bias_ppm)} biases for {len(self.layers)} layers")
        return self

    def overlaps(self, other: Row) -> bool:
        return (
            (self.year == other.year or None in (self.year, other.year))
            and self.latitudes[0] < other.latitudes[1]
            and other.latitudes[0] < self.latitudes[1]
            and (self.side == other.side or None in (self.side, other.side))
            and not set(self.months).isdisjoint(other.months)
            and not set(self.layers).isdisjoint(other.layers)
        )

    @property
    def months(self) -> Sequence[int]:
        return SEASON_MONTHS[self.season] if self.season else range(1, 13)


Rows = Annotated[list[Row], Field(max_length=MAX_ROWS), AfterValidator(_distinct)]


class Table(_Strict):
    """Subtract a bias by layer, latitude band, season and year. Other cells stay uncorrected."""

    form: Literal["table"]
    # From this latitude to either pole, the stratosphere is mostly prior outside summer.
    mostly_prior_poleward_of: float | None = Field(None, ge=0, le=90)
    rows: Rows = Field(min_length=1)


class MapCell(_Strict):
    """The bias in a cell of 5 x 5 degrees, before the kernel acts on it."""

    south: int = Field(ge=-90, lt=90, multiple_of=MAP_DEGREES)
    west: int = Field(ge=-180, lt=180, multiple_of=MAP_DEGREES)
    bias_ppm: Bias


class Tes(_Strict):
    """Add the terms of Kulawik et al. (2013) and subtract a map, all through the scaled kernel.

    The residual table is then subtracted as it stands.
    """

    form: Literal["tes"]
    valid_latitudes: Latitudes = (-90, 90)
    add_fraction: float = Field(0, ge=-0.1, le=0.1)
    fraction_from: date | None = None
    add_ppm_per_year: float = Field(0, ge=-5, le=5)
    zero_year: float | None = Field(None, ge=1957, le=2200)
    map: list[MapCell] = []
    residual: Rows = []

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.add_ppm_per_year and self.zero_year is None:
            raise ValueError("add_ppm_per_year needs zero_year")
        if len({(cell.south, cell.west) for cell in self.map}) < len(self.map):
            raise ValueError("the map names a cell twice")
        return self


Correction = Provider | Constant | SurfaceGain | Polynomial | Table | Tes


_NAME = spelled(
    r"[A-Za-z0-9][A-Za-z0-9._-]{0,99}",
    "use only letters, digits, dots, hyphens and underscores, and no space: up to 100 characters, "
    "the first a letter or a digit",
)


class CoefficientSet(_Strict):
    """A correction, the data that it covers, and where it comes from."""

    name: Annotated[str, _NAME]
    products: Names = Field(validation_alias=AliasChoices("products", "product"))
    versions: Names = Field(validation_alias=AliasChoices("versions", "version"))
    start: date | None = None
    end: date | None = None
    source: str = Field(min_length=1)
    correction: Correction = Field(discriminator="form")

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.start and self.end and self.end < self.start:
            raise ValueError("end is earlier than start")
        return self

    @model_validator(mode="after")
    def _form_suits_products(self) -> Self:
        suited = {"table": PROFILE_PRODUCTS, "tes": ("tes",)}.get(self.correction.form)
        for product in self.products:
            if isinstance(self.correction, SurfaceGain) and product.startswith(PROFILE_PRODUCTS):
                raise ValueError(f"the form surface-gain corrects columns, not {product}")
            if suited and not product.startswith(suited):
                raise ValueError(
                    f"the form {self.correction.form} corrects the profiles of "
                    f"{' and '.join(suited)}, not {product}"
                )
        return self

    @cached_property
    def canonical(self) -> str:
        """The set as JSON that is the same however its file was laid out."""
        return self.model_dump_json(exclude_defaults=True)

    @cached_property
    def sha256(self) -> str:
        return hashlib.sha256(self.canonical.encode()).hexdigest()

    def covers_version(self, product: str, version: str) -> bool:
        return any(fnmatchcase(product, pattern) for pattern in self.products) and any(
            fnmatchcase(version.upper(), pattern.upper()) for pattern in self.versions
        )

    def covers_day(self, day: date) -> bool:
        return (self.start or day) <= day <= (self.end or day)

    def overlaps(self, first: date, last: date) -> bool:
        return (self.start or last) <= last and (self.end or first) >= first


def read_set(path: Path) -> CoefficientSet:
    """Return the set in a TOML file."""
    try:
        coefficients = CoefficientSet.model_validate(read_toml(path))
    except ValidationError as error:
        raise InputError(f"is not a coefficient set: {describe(error)}", str(path)) from None
    for product in coefficients.products:
        if not set(product) & set("*?[") and (slip := unknown_product(product)):
            raise InputError(f"is not a coefficient set: {slip}", str(path))
    return coefficients


def to_toml(coefficients: CoefficientSet) -> str:
    """Return the set as a file, with each row of a table or map on one line."""
    content = coefficients.model_dump(exclude_defaults=True)
    form = content["correction"]
    tables = {key: form.pop(key) for key in ("rows", "map", "residual") if key in form}
    text = tomli_w.dumps(content)  # which ends inside [correction]
    for key, rows in tables.items():
        text += f"{key} = [\n{''.join(map(_line, rows))}]\n"
    return text


def _line(row: dict[str, Any]) -> str:
    pairs = ", ".join(f"{key} = {json.dumps(value)}" for key, value in row.items())
    return f"    {{ {pairs} }},\n"
