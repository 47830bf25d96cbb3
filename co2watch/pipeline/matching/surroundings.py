"""The references around one satellite granule, completed as its comparison needs them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from sqlalchemy.orm import Session

from co2watch.data import tables
from co2watch.formats.base.schema import Kind
from co2watch.pipeline.in_situ import references
from co2watch.pipeline.in_situ.areas import CruisePart
from co2watch.pipeline.in_situ.in_situ_report import is_certain
from co2watch.pipeline.in_situ.references import Found
from co2watch.pipeline.matching import reach
from co2watch.pipeline.model_fields import ModelFields
from co2watch.science import completion
from co2watch.science.arrays import Array
from co2watch.science.pairs import Flag
from co2watch.science.times import DAY_S
from co2watch.science.whole_profile import WholeProfile
from co2watch.store.home import Store
from co2watch.store.models import Granule, ReferenceKind

RAMP_LATITUDE = 10.0


class Surroundings:
    def __init__(self, store: Store, db: Session, granule: Granule) -> None:
        self.store, self.granule, self.settings = store, granule, store.settings.validation
        self._windows = reach.windows(granule, self.settings)
        self._found = {
            kind: references.usable(
                references.between(db, kind, *span), simulated=granule.simulated
            )
            for kind, span in self._windows.items()
        }
        self._completed: dict[int, tuple[WholeProfile, Flag]] = {}

    def of_kind(self, kind: ReferenceKind) -> Sequence[Found]:
        return self._found.get(kind, [])

    def may_count(self, found: Found) -> bool:
        """The limit on a profile's uncertainty is for its column, and not for its layers."""
        return self.granule.kind == Kind.PROFILE or is_certain(found.piece, self.settings)

    @cached_property
    def cruise_parts(self) -> list[tuple[Found, CruisePart, Flag]]:
        """Each cruise's means by area, on the satellite's scale."""
        parts = []
        for found in self.of_kind(ReferenceKind.CRUISE):
            for stored in found.piece.details["parts"]:
                ppm, flag = found.on_scale(stored["co2_ppm"], self.granule.scale)
                parts.append((found, CruisePart(**{**stored, "co2_ppm": float(ppm)}), flag))
        return parts

    def model_profile(
        self, time_s: float, latitude: float, longitude: float
    ) -> tuple[Array, Array] | None:
        profile = self._models.profile(time_s, latitude, longitude)
        return None if self._models.simulated and not self.granule.simulated else profile

    def completed(self, found: Found) -> tuple[WholeProfile, Flag]:
        """Return a profile from the ground to the top, and the fallbacks that this took."""
        if found.key not in self._completed:
            self._completed[found.key] = self._complete(found)
        return self._completed[found.key]

    @cached_property
    def _models(self) -> ModelFields:
        starts, ends = zip(*self._windows.values(), strict=True)
        return ModelFields(self.store, min(starts), max(ends))

    def _complete(self, found: Found) -> tuple[WholeProfile, Flag]:
        piece, samples = found.piece, found.samples(self.store.archive)
        co2_ppm, flags = found.on_scale(samples.co2_ppm, self.granule.scale)
        tower = [
            (m, float(found.on_scale(ppm, self.granule.scale)[0]))
            for m, ppm in piece.details["tower"]
        ]
        upper, model, stratosphere = None, None, self.settings.stratosphere
        if self.settings.upper_troposphere == "ramp":
            upper = self._upper_value(found, float(samples.pressure_hpa.min()))
        if stratosphere == "model":
            model = self.model_profile(piece.time, piece.latitude, piece.longitude)
            if model is None:
                stratosphere, flags = "age", flags | Flag.NO_MODEL
        whole = completion.complete(
            replace(samples, co2_ppm=co2_ppm),
            tables.climate(),
            ground_m=piece.details["ground_m"],
            tower=tower,
            upper=upper,
            stratosphere=stratosphere,
            model=model,
            record=self.settings.record,
        )
        if self.settings.upper_troposphere == "ramp" and not whole.upper_used:
            flags |= Flag.NO_UPPER_VALUE
        flags |= 0 if whole.tropopause_measured else Flag.CLIMATOLOGICAL_TROPOPAUSE
        flags |= Flag.DERIVED_HEIGHT_OR_PRESSURE if piece.details["derived"] else 0
        return whole, flags

    def _upper_value(self, found: Found, top_hpa: float) -> tuple[float, float] | None:
        """Return the mean pressure and CO2 of the tropospheric cruises above and near a profile."""
        near = [
            (part.n, part.pressure_hpa, part.co2_ppm)
            for cruise, part, _ in self.cruise_parts
            if part.side == "UT"
            and part.pressure_hpa < top_hpa
            and abs(part.latitude - found.piece.latitude) <= RAMP_LATITUDE
            and abs(cruise.piece.time - found.piece.time) <= reach.RAMP_DAYS * DAY_S
        ]
        if not near:
            return None
        weights, *values = np.array(near).T
        pressure_hpa, co2_ppm = np.average(values, axis=1, weights=weights)
        return float(pressure_hpa), float(co2_ppm)
