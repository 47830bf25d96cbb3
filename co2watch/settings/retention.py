"""The `[retention]` table."""

from pydantic import Field

from co2watch.settings.section import Section


class RetentionSettings(Section):
    """How long things are kept that would otherwise grow without bound."""

    revisions: int = Field(100, ge=2, description="Newest revisions of a publication, always kept")
