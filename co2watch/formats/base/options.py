"""What a user can set about reading files: the `[reading]` table of the settings."""

from __future__ import annotations

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from co2watch.formats.base.globs import matches
from co2watch.formats.base.toml_file import describe
from co2watch.formats.base.zones import is_zone

# What a column of in-situ samples can hold, CO2 apart.
Role = Literal[
    "time",
    "start",
    "stop",
    "middle",
    "date",
    "year",
    "month",
    "day",
    "day_of_year",
    "hour",
    "minute",
    "second",
    "decimal_year",
    "latitude",
    "longitude",
    "pressure",
    "altitude",
    "pressure_altitude",
    "height_above_ground",
    "ground_altitude",
    "temperature",
    "campaign",
    "flight",
    "site",
    "profile",
    "flag",
    "zone",
    "north_south",
    "east_west",
    "fix",
    "depth",
]

# The formats that have a table of variables. Importing them for their names would slow start-up.
FORMATS_WITH_VARIABLES = (
    *(
        "cf-model",
        "ghg-cci",
        "gosat-l1b",
        "gosat2-swfp",
        "nies-swir-l2",
        "nies-swir-l3",
        "nies-tir-l2",
    ),
    *("oco-lite", "spectra-netcdf", "tes-l1b", "tes-lite"),
)


class ReadOptions(BaseModel):
    """Limits on input, and answers to what a file leaves ambiguous."""

    model_config = ConfigDict(frozen=True, extra="forbid", serialize_by_alias=True)

    max_file_mb: float = Field(2048, gt=0, description="Largest file, other than an archive")
    max_field_mb: float = Field(
        20_000, gt=0, description="Largest model field, which is read in pieces"
    )
    max_values: int = Field(100_000_000, gt=0, description="Most values in one array of a file")
    max_unpacked_mb: float = Field(
        8192, gt=0, description="Most that one archive may expand to, nested archives included"
    )
    max_unpack_ratio: float = Field(
        200, gt=1, description="Most that an archive may expand, as a multiple of its own size"
    )
    max_members: int = Field(10_000, gt=0, description="Most files in one archive")
    max_nesting: int = Field(3, gt=0, description="Deepest nesting of archives in archives")
    co2_columns: list[str] = Field(
        ["CO2.X", "CO2_DryMoleFrac_PICARRO", "CO2_MixingRatio_PICARRO"],
        description="Which CO2 column to take where a file has several, best first",
    )
    columns: dict[Role, str] = Field(
        {},
        description='For a role such as time, the in-situ column that holds it; "" for none',
    )
    units: dict[str, str] = Field(
        {}, description="For an in-situ column, its unit, where the file gives none or a wrong one"
    )
    good_flags: list[str] = Field(
        [], description="The values of a table's flag column that mark a valid sample"
    )
    fill_values: list[float] = Field(
        [], description="Numbers that stand for a missing value in in-situ files, beyond the usual"
    )
    spike_ppm: float = Field(
        25,
        ge=0,
        description="Drop a lone sample aloft this far from its neighbours; 0 keeps all",
    )
    sheet: str = Field(
        "", description="Which sheet to read where a workbook has samples on several"
    )
    time_zone: str = Field(
        "", description="The zone of times that do not state theirs, such as Asia/Tokyo or UTC+9"
    )
    max_position_gap_s: float = Field(
        1800, ge=0, description="How far in time a sample without a position may be from a fix"
    )
    date_order: Literal["unknown", "day-first", "month-first"] = Field(
        "unknown", description="How to read dates like 01/02/2024: day-first or month-first"
    )
    variables: dict[str, dict[str, str]] = Field(
        {}, description="For each satellite format, where its variables are, if not as usual"
    )

    for_: list[dict[str, Any]] = Field(
        [], alias="for", description="Reading settings for the paths that `match` a pattern"
    )

    def for_path(self, path: str) -> ReadOptions:
        """Return the options in force for a file's absolute POSIX path.

        Every entry that matches applies, and a later one wins. Tables merge key by key.
        """
        if not self.for_:
            return self
        values = self.model_dump(exclude={"for_"})
        for entry in self.for_:
            if matches(entry["match"], path):
                values = _merged(values, _without_match(entry))
        return ReadOptions.model_validate(values)

    @field_validator("for_", mode="before")
    @classmethod
    def _is_a_list(cls, entries: Any) -> Any:
        if isinstance(entries, dict):
            raise ValueError("write [[reading.for]], with two pairs of brackets")
        return entries

    @field_validator("for_")
    @classmethod
    def _entries_are_options(cls, entries: list[dict[str, Any]]) -> list[dict[str, Any]]:
        for number, entry in enumerate(entries, 1):
            pattern = entry.get("match")
            if not (isinstance(pattern, str) and pattern.strip()):
                raise ValueError(f'entry {number} needs a pattern, such as match = "japan/*.csv"')
            if "\\" in pattern or not pattern.isprintable():
                raise ValueError(f"entry {number} has a backslash in match; divide folders by /")
            if "for" in entry:
                raise ValueError(f"the entry for {pattern} cannot have entries of its own")
            try:
                cls.model_validate(_without_match(entry))
            except ValidationError as error:
                raise ValueError(f"in the entry for {pattern}, {describe(error)}") from None
        return entries

    @field_validator("variables")
    @classmethod
    def _names_formats(cls, tables: dict[str, dict[str, str]]) -> dict[str, dict[str, str]]:
        if unknown := sorted(tables.keys() - FORMATS_WITH_VARIABLES):
            raise ValueError(
                f"{unknown[0]!r} is not a format whose variables can be set "
                f"(known: {', '.join(FORMATS_WITH_VARIABLES)})"
            )
        return tables

    @field_validator("time_zone")
    @classmethod
    def _is_a_zone(cls, name: str) -> str:
        if name and not is_zone(name):
            raise ValueError(f"{name!r} is not a time zone like UTC, UTC+9 or Asia/Tokyo")
        return name


def _without_match(entry: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in entry.items() if key != "match"}


def _merged(general: Any, specific: Any) -> Any:
    if isinstance(general, dict) and isinstance(specific, dict):
        return general | {key: _merged(general.get(key), own) for key, own in specific.items()}
    return specific
