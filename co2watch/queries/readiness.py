"""Whether the parts of the service are up. /readyz and the overview both judge by this."""

from __future__ import annotations

import time
from collections.abc import Mapping

from co2watch.settings import Settings
from co2watch.store.telemetry import Pulse

SILENT_S = 60.0
BEATING = (Pulse.WATCHER, Pulse.SCHEDULER, Pulse.RECONCILER)
# A server imports this as it starts.
STARTED_AT = time.time()


def checks(settings: Settings, beats: Mapping[str, float], started_at: float) -> dict[str, bool]:
    """Tell for each part, and for the inbox, whether it has been heard of lately."""
    # A heartbeat from before this server started may be that of an earlier run.
    since = max(time.time() - SILENT_S, started_at)
    return {
        **{part.value: beats.get(part, 0) > since for part in BEATING},
        "inbox": beats.get(Pulse.SCAN, 0) > since - 3 * settings.rescan_seconds,
    }
