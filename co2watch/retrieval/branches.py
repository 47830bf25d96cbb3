"""The CO2 Q branches, where line mixing matters and the forward model has none."""

from co2watch.retrieval.scene import Window

# In cm-1. The last three were placed by the residuals against kCARTA (docs/methods.md).
Q_BRANCHES: tuple[Window, ...] = ((664.0, 671.0), (717.0, 724.5), (740.8, 742.0), (791.0, 792.2))
