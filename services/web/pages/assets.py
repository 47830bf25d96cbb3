"""The style sheet and scripts, and plotly's own from its installed package."""

from __future__ import annotations

import gzip
import hashlib
import re
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.util import find_spec
from pathlib import Path

from fastapi import APIRouter, HTTPException, Request, Response

PLOTLY = "plotly.min.js"
_STATIC = Path(__file__).parent / "static"
_MEDIA_TYPES = {".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}

router = APIRouter()


@dataclass(frozen=True)
class Asset:
    content: bytes
    media_type: str

    @cached_property
    def version(self) -> str:
        return hashlib.sha256(self.content).hexdigest()[:12]

    @cached_property
    def compressed(self) -> bytes:
        return gzip.compress(self.content, 5)


@cache
def _assets() -> dict[str, Asset]:
    paths = [path for path in _STATIC.iterdir() if path.suffix in _MEDIA_TYPES]
    # Importing plotly only to learn its folder would slow the first page.
    spec = find_spec("plotly")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("the dashboard needs the plotly package")
    paths.append(Path(spec.origin).parent / "package_data" / PLOTLY)
    return {path.name: Asset(path.read_bytes(), _MEDIA_TYPES[path.suffix]) for path in paths}


def address(name: str) -> str:
    """Return an address that changes with the content, so that browsers may keep it for good."""
    return f"static/{name}?v={_assets()[name].version}"


@cache
def unwanted_style_ids() -> list[str]:
    """Plotly adds a style sheet for its tile maps unless an element already has that sheet's id.

    The content security policy would refuse the sheet with an error, and no page has such a map.
    """
    found = re.findall(rb'getElementById\("([0-9a-f]{64})"\)', _assets()[PLOTLY].content)
    return sorted({match.decode() for match in found})


@router.get("/static/{name}")
def static(request: Request, name: str, v: str = "") -> Response:
    asset = _assets().get(name)
    if asset is None:
        raise HTTPException(404, "There is no such file.")
    headers = {
        "Cache-Control": "max-age=31536000, immutable" if v == asset.version else "no-cache",
        "Vary": "Accept-Encoding",
    }
    if "gzip" in request.headers.get("accept-encoding", ""):
        return Response(
            asset.compressed, 200, {**headers, "Content-Encoding": "gzip"}, asset.media_type
        )
    return Response(asset.content, 200, headers, asset.media_type)
