"""The CO2 Q branches in cm-1, where line mixing matters most."""

from co2watch.retrieval.scene import Window

Q_BRANCHES: tuple[Window, ...] = ((664.0, 671.0), (717.0, 724.5), (740.8, 742.0), (791.0, 792.2))
# The first branch is left out by default: its lines overlap too much for first-order mixing.
MASKED = Q_BRANCHES[:1]
