"""The `[[sources]]` tables: remote folders that the service polls."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Annotated, Any, Self
from urllib.parse import SplitResult, unquote, urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from co2watch.formats.base.toml_file import spelled
from co2watch.settings.section import Section

SCHEMES = ("sftp", "http", "https", "s3")
# What may stand in braces in a path or a pattern, and how many digits it has.
DATE_FIELDS = {"year": 4, "yy": 2, "month": 2, "day": 2, "doy": 3}
SECRETS = ("password", "token")
_NAME = spelled(
    r"[A-Za-z0-9][A-Za-z0-9_.-]{0,59}",
    "use only ASCII letters, digits, dots, hyphens and underscores: up to 60 characters, "
    "the first a letter or a digit",
)
_ONLY_FOR = {
    "sftp": ("key_file", "known_hosts", "host_key"),
    "s3": ("endpoint", "region"),
}


def _date_fields_are_known(text: str) -> str:
    for name in re.findall(r"\{([^{}]*)\}", text):
        if name not in DATE_FIELDS:
            raise ValueError(f"{{{name}}} is none of {', '.join(f'{{{n}}}' for n in DATE_FIELDS)}")
    return text


class Source(Section):
    """A remote folder. Paths of local files are relative to the home."""

    name: Annotated[str, _NAME] = Field(description="Also its folder in `fetched/`")
    url: str = Field(repr=False, description="sftp://, http://, https:// or s3:// folder")
    pattern: Annotated[str, AfterValidator(_date_fields_are_known)] = Field(
        "*", min_length=1, description="Glob that a file's name must match"
    )
    depth: int = Field(4, ge=0, le=20, description="Levels of subfolders to look into")
    look_back_days: float = Field(0, ge=0, le=36_500, description="Skip older files; 0 takes all")
    interval_seconds: float = Field(900, gt=0, description="Pause between two rounds")
    timeout_seconds: float = Field(
        30, gt=0, description="Longest wait for an answer, or for the next 100 kB of a file"
    )
    requests_per_minute: float = Field(
        0, ge=0, description="Most listings, checks and downloads; 0 is one after the other"
    )
    max_file_mb: float = Field(2048, gt=0, description="Larger files are not fetched")
    keep: bool = Field(True, description="With false, a file is deleted once its data are stored")
    user: str = Field("", description="Login name, or S3's access key id")
    password: str = Field("", repr=False, description="Or a key's passphrase, or S3's secret key")
    password_file: str = Field("", description="File that holds the password")
    token: str = Field("", repr=False, description="HTTP bearer token, or S3's session token")
    token_file: str = Field("", description="File that holds the token")
    key_file: str = Field("", description="SFTP: private key")
    known_hosts: str = Field("", description="SFTP: file of host keys; empty is ~/.ssh/known_hosts")
    host_key: str = Field("", description="SFTP: the server's public key, as `TYPE BASE64`")
    netrc: str = Field("", description="HTTP: file of logins by host; empty is $NETRC or ~/.netrc")
    ca_file: str = Field("", description="HTTPS and S3: certificates to trust instead of the usual")
    endpoint: str = Field(
        "", pattern=r"^(https?://[^@\s]+)?$", description="S3: server other than Amazon's"
    )
    region: str = Field("", description="S3: the bucket's region")

    @field_validator("url")
    @classmethod
    def _is_a_folder(cls, url: str) -> str:
        """No message quotes the address, which may hold a password."""
        try:
            parts = urlsplit(url := url.strip())
            is_whole = parts.scheme in SCHEMES and parts.hostname and parts.port != 0
        except ValueError:
            is_whole = False
        if not is_whole:
            raise ValueError(
                f"write it as SCHEME://HOST/FOLDER/, with one of {', '.join(SCHEMES)}; "
                "a password with / ? # or [ in it belongs in `password`"
            )
        if parts.query or parts.fragment or "*" in parts.path:
            raise ValueError("names a folder, without ? # or *; `pattern` chooses the files")
        _date_fields_are_known(parts.path)
        return url

    @model_validator(mode="after")
    def _options_fit(self) -> Self:
        for scheme, names in _ONLY_FOR.items():
            for name in names:
                if getattr(self, name) and self.parts.scheme != scheme:
                    raise ValueError(f"{name} is only for {scheme}:// sources")
        for name in SECRETS:
            if getattr(self, name) and getattr(self, f"{name}_file"):
                raise ValueError(f"give {name} or {name}_file, not both")
        return self

    @property
    def parts(self) -> SplitResult:
        return urlsplit(self.url)

    @property
    def address(self) -> str:
        """The address without a login, fit to be shown."""
        return self.parts._replace(netloc=self.parts.netloc.rpartition("@")[2]).geturl()

    @property
    def login(self) -> str:
        return self.user or unquote(self.parts.username or "")

    def at_home(self, home: Path) -> Self:
        """Return the source with its local paths made absolute."""
        names = ("password_file", "token_file", "key_file", "known_hosts", "netrc", "ca_file")
        given = {name: Path(text) for name in names if (text := getattr(self, name))}
        return self.model_copy(update={n: str(home / p.expanduser()) for n, p in given.items()})


def without_secrets(table: dict[str, Any]) -> dict[str, Any]:
    """Return a table of the settings file without its password and token."""
    safe = {name: value for name, value in table.items() if name not in SECRETS}
    if "url" in safe:
        safe["url"] = re.sub(r"(?<=//)([^/:]*):[^/]*@", r"\1@", str(safe["url"]), count=1)
    return safe


def _is_a_list(sources: Any) -> Any:
    if isinstance(sources, dict):
        raise ValueError("write [[sources]], with two pairs of brackets")
    return sources


def _names_differ(sources: list[Source]) -> list[Source]:
    names = [source.name.lower() for source in sources]
    if twice := sorted({name for name in names if names.count(name) > 1}):
        raise ValueError(f"two sources are named {twice[0]}")
    return sources


Sources = Annotated[list[Source], BeforeValidator(_is_a_list), AfterValidator(_names_differ)]
