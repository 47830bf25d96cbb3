"""The `[record]` and `[citation]` tables."""

import re
from typing import Annotated

from pydantic import AfterValidator, Field, field_validator

from co2watch.settings.section import Section

Line = Annotated[str, Field(max_length=2000), AfterValidator(lambda text: " ".join(text.split()))]


class RecordSettings(Section):
    """How the products are joined into one record."""

    reference_product: str = Field(
        "gosat-swir",
        description="Product that sets the level; if it has no month, the one with the most",
    )


class CitationSettings(Section):
    """Who publishes the record, for its netCDF files, the bulletin and releases."""

    creator: Line = Field("", description="Person or group to be cited")
    creator_email: Line = Field("", description="Where users of the record can write")
    creator_url: Line = Field("", description="The creator's web address")
    institution: Line = Field("", description="The creator's institution, which is the publisher")
    licence: Line = Field("", description="Terms of use, such as CC-BY-4.0")
    doi: Line = Field("", description="The record's DOI, such as 10.1234/abcd")
    credit: Line = Field("", description="Acknowledgement, added to that of the data's providers")

    @field_validator("doi")
    @classmethod
    def _bare_doi(cls, text: str) -> str:
        doi = re.sub(r"(?i)^((https?://)?(dx\.)?doi\.org/|doi: ?)", "", text)
        if text and not re.fullmatch(r"10\.[0-9.]+/\S+", doi):
            raise ValueError("is not a DOI such as 10.1234/abcd")
        return doi
