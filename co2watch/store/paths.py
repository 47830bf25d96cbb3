"""How a file on the disk is known: by its path, and by its content."""

import hashlib
from pathlib import Path


def absolute(path: Path) -> Path:
    """Resolve the folders but keep the name, which may carry the version, of a link."""
    return path.resolve() if path.is_dir() else path.parent.resolve() / path.name


def sha256_of(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
