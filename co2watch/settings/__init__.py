"""Settings: CO2WATCH_* variables override the home's co2watch.toml, and that the defaults."""

from __future__ import annotations

import difflib
import hashlib
import json
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    BaseModel,
    BeforeValidator,
    Field,
    PositiveFloat,
    ValidationError,
    field_validator,
)
from pydantic_settings import (
    BaseSettings,
    NoDecode,
    PydanticBaseSettingsSource,
    SettingsConfigDict,
    SettingsError,
)

from co2watch.errors import InputError, UsageError
from co2watch.formats.base.options import ReadOptions
from co2watch.formats.base.toml_file import describe, read_toml, spelled
from co2watch.settings.drift import DriftSettings
from co2watch.settings.mean import MeanSettings
from co2watch.settings.quality import QualitySettings
from co2watch.settings.record import CitationSettings, RecordSettings
from co2watch.settings.retention import RetentionSettings
from co2watch.settings.retrieval import RetrievalSettings
from co2watch.settings.section import listed
from co2watch.settings.slips import meant, wrong_paths
from co2watch.settings.sources import Sources
from co2watch.settings.validation import ValidationSettings

FILE_NAME = "co2watch.toml"
# The supervisor hands its settings to its parts in this variable, so that a part restarted after
# an edit of the file cannot disagree with the others.
INHERITED = "CO2WATCH_INHERITED_SETTINGS"

_DATABASE_URL = spelled(
    r"(postgres(ql)?(\+\w+)?://.*)?",
    "must start with postgresql://, as in postgresql://USER@HOST/NAME, or be empty",
)
_BROKER_URL = spelled(
    r"((rediss?|unix)://.+)?", "must start with redis://, rediss:// or unix://, or be empty"
)
_TOKEN = spelled(r"([!-~]{16,})?", "needs 16 or more ASCII characters, and no space")
_WEBHOOK_URL = spelled(
    r"(https?://[!-~]+)?", "must start with http:// or https:// and have no space, or be empty"
)


def _addresses(value: Any) -> Any:
    """In a variable, spaces part the addresses, as one address may hold commas."""
    if isinstance(value, str):
        return json.loads(value) if value.startswith("[") else value.split()
    return value


class Settings(BaseSettings):
    """Everything that an operator can set."""

    model_config = SettingsConfigDict(
        env_prefix="CO2WATCH_",
        env_nested_delimiter="__",
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
    )

    home: Path = Path("co2watch-home")
    inbox: Path = Field(Path("inbox"), description="Folder to watch; relative to the home")
    ignore: Annotated[list[str], NoDecode, BeforeValidator(listed)] = Field(
        [], description="Patterns of paths that are not read, such as *.md5 or **/flags/*"
    )
    database_url: Annotated[str, _DATABASE_URL] = Field(
        "",
        repr=False,
        description="postgresql://USER@HOST/NAME; empty means SQLite in the home",
    )
    broker_url: Annotated[str, _BROKER_URL] = Field(
        "",
        repr=False,
        description="redis://, rediss:// or unix:// address; empty means a broker of our own",
    )
    host: str = Field("127.0.0.1", description="Address on which `serve` listens")
    port: int = Field(8420, ge=0, le=65535, description="HTTP port; 0 takes a free one")
    token: Annotated[str, _TOKEN] = Field(
        "",
        repr=False,
        description="Secret of 16 or more ASCII characters. Without it, HTTP can only read",
    )
    upload_limit_mb: float = Field(200, gt=0, description="Largest file that HTTP accepts")
    webhook_url: Annotated[str, _WEBHOOK_URL] = Field(
        "",
        repr=False,
        description="Address to which each change of an alarm is posted as JSON",
    )
    notify: Annotated[list[str], NoDecode, BeforeValidator(_addresses)] = Field(
        [], repr=False, description="Apprise addresses for alarms, held files and lasting problems"
    )
    notify_after_seconds: float = Field(
        900, ge=0, description="How long a problem must last before `notify` is told"
    )
    late_hours: dict[str, PositiveFloat] = Field(
        {}, description="By product: it is late after this long without a new day"
    )
    sources: Sources = Field([], description="Remote folders to poll; see sources.md")
    stale_input_hours: float = Field(
        72,
        gt=0,
        description="The dashboard and Prometheus warn when no file has arrived for this long",
    )
    stalled_seconds: float = Field(
        900, gt=0, description="Both warn when work or a publication has waited this long"
    )
    workers: int = Field(2, ge=1, description="Worker processes")
    settle_seconds: float = Field(2, ge=0, description="How long a new file must stay unchanged")
    incomplete_seconds: float = Field(
        15, ge=0, description="How long a truncated file may stay unchanged before it is refused"
    )
    open_file_seconds: float = Field(
        600, ge=0, description="How long to wait for an unchanging file that a writer holds open"
    )
    rescan_seconds: float = Field(30, gt=0, description="Interval of full scans of the inbox")
    polling: Literal["auto", "always", "never"] = Field(
        "auto", description="Scan instead of using file events; auto does on NFS, SMB and the like"
    )
    poll_seconds: float = Field(5, gt=0, description="Pause between scans when polling")
    publish_seconds: float = Field(1, gt=0, description="Interval of looks for changed results")
    reconcile_seconds: float = Field(2, gt=0, le=30, description="Interval of ledger repairs")
    read_timeout_seconds: float = Field(
        30, gt=0, description="Time limit for reading a file, and as much again for each 50 MB"
    )
    step_timeout_seconds: float = Field(600, gt=0, description="Time limit for every other step")
    stuck_seconds: float = Field(
        60,
        gt=0,
        description="A part silent for this long is restarted; the watcher gets ten times that",
    )
    shutdown_seconds: float = Field(
        20, ge=0, description="How long `work` lets running jobs finish after SIGTERM"
    )
    frozen_writer_seconds: float = Field(
        20, ge=1, description="PostgreSQL ends a write transaction that is silent for this long"
    )
    probe_file: Path | None = Field(
        None, description="File that a part keeps touching, for `probe`"
    )
    max_attempts: int = Field(3, ge=1, description="Tries before a file is quarantined")
    log_level: Literal["debug", "info", "warning", "error"] = Field(
        "info", description="debug, info, warning or error"
    )
    log_format: Literal["auto", "json", "text"] = Field(
        "auto", description="json or text; auto is text on a terminal"
    )
    reading: ReadOptions = ReadOptions()
    mean: MeanSettings = MeanSettings()
    record: RecordSettings = RecordSettings()
    citation: CitationSettings = CitationSettings()
    validation: ValidationSettings = ValidationSettings()
    quality: QualitySettings = QualitySettings()
    retrieval: RetrievalSettings = RetrievalSettings()
    drift: DriftSettings = DriftSettings()
    retention: RetentionSettings = RetentionSettings()

    @classmethod
    def settings_customise_sources(
        cls,
        settings_cls: type[BaseSettings],
        init_settings: PydanticBaseSettingsSource,
        env_settings: PydanticBaseSettingsSource,
        dotenv_settings: PydanticBaseSettingsSource,
        file_secret_settings: PydanticBaseSettingsSource,
    ) -> tuple[PydanticBaseSettingsSource, ...]:
        return env_settings, init_settings

    @field_validator("ignore")
    @classmethod
    def _are_patterns(cls, patterns: list[str]) -> list[str]:
        for pattern in patterns:
            if "\\" in pattern or not pattern.isprintable():
                raise ValueError(f"{pattern} has a backslash; divide folders by /")
        return [pattern for pattern in patterns if pattern.strip()]

    @field_validator("probe_file", mode="before")
    @classmethod
    def _blank_is_none(cls, value: Any) -> Any:
        return value or None

    @property
    def inbox_folder(self) -> Path:
        return self.home / self.inbox

    @property
    def spectroscopy_folder(self) -> Path:
        return self.home / self.retrieval.spectroscopy

    @property
    def uploads(self) -> Path:
        """Files that came by HTTP. The inbox is not ours to write to."""
        return self.home / "uploads"

    @property
    def fetched(self) -> Path:
        """A folder of files for each source."""
        return self.home / "fetched"

    @property
    def published(self) -> Path:
        return self.home / "published"

    @property
    def state(self) -> Path:
        return self.home / "state"

    @property
    def own_climatology(self) -> Path:
        """The gap-filling table that replaces the shipped one, if it exists."""
        return self.home / "climatology.csv"

    @property
    def broker_socket(self) -> Path:
        """In the home, unless that path is too long for a socket or too odd for a URL."""
        path = self.state / "broker" / "socket"
        if re.fullmatch(r"[A-Za-z0-9_./-]{1,100}", str(path)):
            return path
        digest = hashlib.sha256(os.fsencode(self.home)).hexdigest()[:16]
        # Not TMPDIR: every process that uses this home must arrive at the same place.
        return Path("/tmp", f"co2watch-{os.getuid()}-{digest}", "socket")

    @property
    def broker_address(self) -> str:
        return self.broker_url or f"unix://{self.broker_socket}"

    def read_limit_seconds(self, size_bytes: int) -> float:
        return self.read_timeout_seconds * (1 + size_bytes / 50e6)


def load_settings(home: Path | None = None, **flags: Any) -> Settings:
    """Return the settings of a home. Flags that are not None override all else."""
    home = (home or Path(os.environ.get("CO2WATCH_HOME") or "co2watch-home")).expanduser().resolve()
    file = home / FILE_NAME
    try:
        if INHERITED in os.environ:
            values = json.loads(os.environ[INHERITED])
        else:
            values = read_toml(file) if file.exists() else {}
        unknown = sorted(set(values) - set(Settings.model_fields))
        if unknown:
            raise InputError(f"{', '.join(unknown)}: no such setting{_meant(unknown)}", str(file))
        settings = Settings(**values)
        if wrong := "; ".join(wrong_paths(settings)):
            raise UsageError(f"{file} or a CO2WATCH_* variable: {wrong}")
    except InputError as error:
        raise UsageError(str(error)) from None
    except ValidationError as error:
        extra = [one["loc"] for one in error.errors() if one["type"] == "extra_forbidden"]
        hint = _meant([".".join(map(str, key)) for key in extra])
        raise UsageError(f"{file} or a CO2WATCH_* variable: {describe(error)}{hint}") from None
    except SettingsError as error:
        raise UsageError(f"a CO2WATCH_* variable: {error}") from None
    given = {name: value for name, value in flags.items() if value is not None}
    return settings.model_copy(update={"home": home, **given})


def _meant(keys: list[str]) -> str:
    return meant(keys, [f"{table}.{name}".lstrip(".") for table, name, _, _ in documented()])


def misspelt_variables() -> Iterator[tuple[str, str]]:
    """Yield each CO2WATCH_* variable that is nearly a setting, with that setting's variable."""
    known = [f"{table}__{name}".lstrip("_").upper() for table, name, _, _ in documented()]
    for variable in os.environ:
        name = variable.upper().removeprefix("CO2WATCH_")
        if name != variable.upper() and name.lower().split("__")[0] not in Settings.model_fields:
            for close in difflib.get_close_matches(name, known, 1, 0.8):
                yield variable, f"CO2WATCH_{close}"


def documented(
    model: type[BaseModel] = Settings, table: str = ""
) -> Iterator[tuple[str, str, str, str]]:
    """Yield each setting's table, name, default in TOML, and description."""
    for name, spec in model.model_fields.items():
        if isinstance(spec.default, BaseModel):
            yield from documented(type(spec.default), f"{table}.{name}".lstrip("."))
        elif spec.description:
            default = spec.get_default(call_default_factory=True)
            text = json.dumps("" if default is None else default, default=str)
            yield table, spec.alias or name, text, spec.description


def template() -> str:
    """Return a settings file in which every default stands as a comment."""
    lines = ["# co2watch settings. Remove the # before a line, and before its [table], to set it."]
    current = ""
    for table, name, default, description in documented():
        if table != current:
            lines += ["", f"# [{table}]"]
            current = table
        lines.append(f"# {name} = {default}  # {description}")
    return "\n".join(lines) + "\n"
