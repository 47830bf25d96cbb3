"""What made a published month. This reads the published files, so it cannot disagree with them."""

from __future__ import annotations

import json
from typing import Any

from co2watch.errors import UsageError
from co2watch.store import revisions
from co2watch.store.changes import Publication
from co2watch.store.home import Store

NAME = Publication.WHOLE_ATMOSPHERE


def explain(
    store: Store, month: str, product: str | None = None, revision: int | None = None
) -> list[dict[str, Any]]:
    """Return the provenance of a month for each product, in the newest or an earlier revision."""
    if revision is None:
        with store.read() as db:
            latest = revisions.latest(db, NAME)
        if latest is None:
            raise UsageError("nothing has been published yet")
        revision = latest.number
    folder = revisions.folder_of(store, NAME, revision)
    try:
        manifest = json.loads((folder / revisions.manifest_name(NAME)).read_bytes())
        found = [
            {
                "revision": revision,
                "published_at": manifest["published_at"],
                **json.loads((store.settings.published / entry["file"]).read_bytes()),
            }
            for entry in manifest["months"]
            if entry["month"] == month and product in (None, entry["product"])
        ]
    except FileNotFoundError as error:
        raise UsageError(
            f"revision {revision} is not kept (see [retention]): {error.filename} is missing"
        ) from None
    if not found:
        raise UsageError(f"revision {revision} has no {product or 'satellite'} data for {month}")
    return found
