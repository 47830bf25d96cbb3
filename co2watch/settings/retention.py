"""The `[retention]` table."""

from pydantic import Field

from co2watch.settings.section import Section


class RetentionSettings(Section):
    """How long things are kept that would otherwise grow without bound."""

    revisions: int = Field(100, ge=2, description="Newest revisions of a publication, always kept")
    daily_days: int = Field(90, ge=0, description="Days for which a day's last revision is kept")
    monthly_years: int = Field(
        10, ge=0, description="Years for which a month's last revision is kept"
    )
    keep_all_revisions: bool = Field(False, description="Remove no revision and no provenance")
    orphan_hours: float = Field(
        24, ge=0, description="Age from which an archive entry that nothing names is removed"
    )
    log_mb: float = Field(10, gt=0, description="Size at which a log file in the home is rotated")
    interval_seconds: float = Field(600, gt=0, description="Interval of rounds of removal")
