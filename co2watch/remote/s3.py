"""S3 and servers like it, through botocore."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

import botocore.session
import urllib3.exceptions
from botocore import UNSIGNED, credentials, exceptions
from botocore.config import Config

from co2watch.remote.base import (
    CHUNK_BYTES,
    Body,
    Checksum,
    CutError,
    Entry,
    Facts,
    GoneError,
    RefusedError,
    RemoteError,
    SilenceError,
    SourceError,
    secret,
)
from co2watch.settings.sources import Source

_WRONG_LOGIN = ("InvalidAccessKeyId", "SignatureDoesNotMatch", "ExpiredToken", "InvalidToken")


def connect(source: Source) -> S3:
    try:
        login = _login(source)
        config = Config(
            signature_version=None if login else UNSIGNED,
            connect_timeout=source.timeout_seconds,
            read_timeout=source.timeout_seconds,
            retries={"total_max_attempts": 1, "mode": "standard"},
            defaults_mode="legacy",  # "auto" would ask the cloud's metadata service
        )
        client = botocore.session.Session().create_client(
            "s3",
            region_name=source.region or os.environ.get("AWS_DEFAULT_REGION") or "us-east-1",
            endpoint_url=source.endpoint or None,
            verify=source.ca_file or None,
            config=config,
            **login,
        )
    except (exceptions.BotoCoreError, ValueError) as error:
        raise RefusedError(f"the S3 settings cannot be used: {error}") from None
    return S3(client, source.parts.netloc.rpartition("@")[2])


def _login(source: Source) -> dict[str, str | None]:
    """Take the keys from the source, the AWS_* variables or the credentials file, or go without.

    botocore's own search would end by asking a cloud's metadata service.
    """
    if source.login:
        keys = (source.login, secret(source, "password"), secret(source, "token") or None)
    else:
        file = os.environ.get("AWS_SHARED_CREDENTIALS_FILE", "~/.aws/credentials")
        found = (
            credentials.EnvProvider().load()
            or credentials.SharedCredentialProvider(file, os.environ.get("AWS_PROFILE")).load()
        )
        if not found:
            return {}
        keys = found.get_frozen_credentials()[:3]
    names = ("aws_access_key_id", "aws_secret_access_key", "aws_session_token")
    return dict(zip(names, keys, strict=True))


class S3:
    def __init__(self, client: Any, bucket: str) -> None:
        self._client, self._bucket = client, bucket

    def entries(self, folder: str) -> Iterator[Entry]:
        prefix, pages = folder[1:], self._client.get_paginator("list_objects_v2")
        with _asking():
            for page in pages.paginate(Bucket=self._bucket, Prefix=prefix, Delimiter="/"):
                for below in page.get("CommonPrefixes", []):
                    yield Entry(below["Prefix"].removeprefix(prefix)[:-1], is_folder=True)
                for found in page.get("Contents", []):
                    name = found["Key"].removeprefix(prefix)
                    yield Entry(name, facts=_facts(found, found["Size"]))

    def facts(self, path: str) -> Facts:
        with _asking():
            found = self._client.head_object(Bucket=self._bucket, Key=path[1:])
        return _facts(found, found["ContentLength"])

    @contextmanager
    def read(self, path: str, offset: int) -> Iterator[Body]:
        part = {"Range": f"bytes={offset}-"} if offset else {}
        with _asking():
            found = self._client.get_object(Bucket=self._bucket, Key=path[1:], **part)
        whole = found.get("ContentRange", "").rpartition("/")[2]
        facts = _facts(found, int(whole or found["ContentLength"]))
        with closing(found["Body"]) as stream:
            yield Body(facts, _chunks(stream), offset if whole else 0, _checksum(found))

    def close(self) -> None:
        self._client.close()


def _chunks(stream: Any) -> Iterator[bytes]:
    """botocore compares the checksum that the object was uploaded with, if it has one."""
    with _asking():
        yield from stream.iter_chunks(CHUNK_BYTES)


def _facts(found: dict[str, Any], size: int) -> Facts:
    return Facts(f"{size} {found.get('ETag', '')}", size, found["LastModified"].timestamp())


def _checksum(found: dict[str, Any]) -> Checksum | None:
    """The ETag is the MD5, unless the object came in parts or is encrypted with a managed key."""
    tag = found.get("ETag", "").strip('"')
    is_plain = found.get("ServerSideEncryption", "AES256") == "AES256"
    return Checksum("md5", tag) if is_plain and re.fullmatch(r"[0-9a-f]{32}", tag) else None


@contextmanager
def _asking() -> Iterator[None]:
    try:
        yield
    except exceptions.ClientError as error:
        code = error.response.get("Error", {}).get("Code", "")
        if code in _WRONG_LOGIN:
            raise RefusedError(f"the server refused the login ({code}); check the keys") from None
        if code in ("NoSuchKey", "404"):
            raise GoneError("does not exist") from None
        kind = SourceError if code in ("SlowDown", "503", "NoSuchBucket") else RemoteError
        raise kind(f"the server answered {code}") from None
    except exceptions.SSLError as error:
        if "CERTIFICATE_VERIFY_FAILED" in str(error):
            raise RefusedError("the server's certificate is not trusted; see ca_file") from None
        raise CutError("the encrypted connection failed; check endpoint and ca_file") from None
    except exceptions.FlexibleChecksumError:
        raise RemoteError("differs from its checksum") from None
    except exceptions.ParamValidationError:
        raise RefusedError("the bucket's name is not valid") from None
    except exceptions.ReadTimeoutError:
        raise SilenceError("the server was silent for timeout_seconds") from None
    except exceptions.ConnectionError as error:
        raise SourceError(f"the server cannot be reached: {type(error).__name__}") from None
    except (exceptions.BotoCoreError, urllib3.exceptions.HTTPError) as error:
        raise CutError(f"the transfer broke off: {type(error).__name__}") from None
