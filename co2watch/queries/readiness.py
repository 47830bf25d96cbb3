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
    # A heartbeat from before this server started may be that of an earlier run. A start that seems
    # to lie in the future shows that the clock was set back since.
    now = time.time()
    since = max(now - SILENT_S, started_at if started_at <= now else 0)

    def is_heard(part: Pulse, more_s: float = 0) -> bool:
        return since - more_s < beats.get(part, 0) < now + SILENT_S

    return {
        **{part.value: is_heard(part) for part in BEATING},
        "inbox": is_heard(Pulse.SCAN, 3 * settings.rescan_seconds),
    }
