"""The pickers of a product, version, rule and layer, which the pages of pairs and of bias share."""

from __future__ import annotations

from typing import Any

from co2watch.queries import bias

from . import wording
from .frame import View

POOLED = dict.fromkeys(("surface", "gain", "site", "band", "season", "year", "month"), "all")
_MID_TROPOSPHERE_HPA = 500


def pick(view: View) -> bias.Choice | None:
    layers = _pick_comparison(view)
    return _pick_layer(view, layers) if layers else None


def _pick_comparison(view: View) -> list[bias.Choice]:
    """Narrow the choices to the layers of one product, version and rule; the fullest by default."""
    choices = list(bias.choices(view.store))
    if not choices:
        return []
    fullest = max(choices, key=lambda choice: choice.n).product
    products = {one.product: one.product for one in choices}
    product = view.pick("product", "Product", products, fullest)
    choices = [one for one in choices if one.product == product]
    for name, value_of in (
        ("version", lambda one: wording.marked(one.version or "unknown", one.simulated)),
        ("rule", lambda one: one.rule),
    ):
        options = {value: value for value in map(value_of, choices)}
        default = value_of(max(choices, key=lambda choice: choice.n))
        chosen = view.pick(name, name.capitalize(), options, default)
        choices = [one for one in choices if value_of(one) == chosen]
    return choices


def _pick_layer(view: View, layers: list[bias.Choice]) -> bias.Choice:
    if len(layers) == 1 and not layers[0].layer:
        return layers[0]
    options = {str(one.layer): wording.layer(one.layer, one.pressure_hpa) for one in layers}
    middle = min(layers, key=lambda one: abs((one.pressure_hpa or 0) - _MID_TROPOSPHERE_HPA))
    chosen = view.pick("layer", "Layer", options, str(middle.layer))
    return next(one for one in layers if str(one.layer) == chosen)


def labels_of(choice: bias.Choice) -> dict[str, Any]:
    return choice.model_dump(include={"product", "version", "rule", "layer", "simulated"})
