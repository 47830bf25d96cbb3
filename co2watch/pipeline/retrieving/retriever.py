"""From spectra to an L2 file. The service and `co2watch retrieve` share all of this."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import structlog
import xarray as xr

from co2watch.errors import InputError
from co2watch.formats.base.schema import Identity, Kind
from co2watch.formats.own import retrieved_l2
from co2watch.formats.spectroscopy.spectroscopy_folder import read_spectroscopy
from co2watch.pipeline.retrieving import forward_models, observations, priors
from co2watch.pipeline.retrieving.replan import folder_state
from co2watch.retrieval import strategies
from co2watch.retrieval.scene import Forward, Instrument
from co2watch.retrieval.sounding import Quality, Retrieved
from co2watch.retrieval.spectroscopy import Spectroscopy
from co2watch.retrieval.synthetic import synthetic_spectroscopy
from co2watch.science.arrays import Integers
from co2watch.settings import Settings

log = structlog.get_logger()

Progress = Callable[[str, int, int], None]


class NoSpectroscopyError(InputError):
    """The spectra are fine, but must wait for line lists."""


class MissingChannelsError(InputError):
    """The spectra do not cover the strategy's windows."""


@dataclass(frozen=True)
class Retriever:
    """All that is needed to retrieve the soundings of one file."""

    settings: Settings
    strategy: strategies.Strategy
    spectroscopy: Spectroscopy
    instrument: Instrument
    channels: Integers

    @classmethod
    def of(cls, settings: Settings, spectra: xr.Dataset) -> Retriever:
        strategy = settings.retrieval.strategy_for(spectra.attrs["product"])
        try:
            instrument, channels = strategies.instrument_for(
                strategy,
                spectra["wavenumber"].values,
                spectra.attrs["max_path_cm"],
                spectra.attrs["apodisation"],
                settings.retrieval,
            )
        except ValueError as error:
            raise MissingChannelsError(str(error)) from None
        return cls(settings, strategy, _spectroscopy(settings, spectra), instrument, channels)

    @property
    def version(self) -> str:
        """Name the algorithm, the spectroscopy, and the options if they are not the defaults."""
        lines = ("synthetic-" if self.spectroscopy.synthetic else "") + self.spectroscopy.digest[:8]
        version = (
            f"{retrieved_l2.VERSION_PREFIX}{self.strategy}{strategies.ALGORITHM_VERSION}-{lines}"
        )
        if changed := self.settings.retrieval.changed_options():
            return f"{version}-{hashlib.sha256(changed.encode()).hexdigest()[:6]}"
        return version

    def forward(self, progress: Progress = lambda *_: None) -> Forward:
        """Return the forward model. The first call for a new instrument builds it."""
        cache = self.settings.home / self.settings.retrieval.cache
        return forward_models.tuned_for(self.spectroscopy, self.instrument, cache, progress)

    def results(self, spectra: xr.Dataset, *, skip_cloudy: bool) -> Iterator[Retrieved]:
        """Yield one result for each sounding, whatever is wrong with it."""
        forward, options = self.forward(), self.settings.retrieval
        each = observations.observations(spectra, self.channels, {*self.spectroscopy.fixed})
        for good, observation in zip(spectra["good"].values, each, strict=True):
            try:
                yield (
                    strategies.retrieve(
                        self.strategy, forward, observation, options, skip_cloudy=skip_cloudy
                    )
                    if good
                    else self.flagged(Quality.BAD_INPUT)
                )
            except (ArithmeticError, ValueError, IndexError):
                log.exception("a sounding failed")
                yield self.flagged(Quality.FAILED)

    def flagged(self, quality: Quality) -> Retrieved:
        return strategies.unretrieved(self.strategy, quality, self.channels.size)

    def attributes(self, spectra: xr.Dataset, sources: Sequence[str]) -> dict[str, Any]:
        """Return all that the L2 file says about itself, but for when it was made."""
        notes = [*spectra.attrs["notes"], *priors.describe(spectra), *self.spectroscopy.notes]
        if self.spectroscopy.synthetic:
            notes.append("retrieved with the synthetic line list")
        if notice := self.settings.retrieval.prior_notice():
            notes.append(notice)
        return {
            "identity": {
                "product": spectra.attrs["product"],
                "version": self.version,
                "slot": spectra.attrs["slot"].partition("/")[0],
                "simulated": spectra.attrs["simulated"],
                "synthetic_lines": self.spectroscopy.synthetic,
                "kernel_space": strategies.kernel_space(self.strategy),
                "notes": notes,
            },
            "input_files": "\n".join(sources),
            "spectroscopy_sha256": self.spectroscopy.digest,
            "windows": " ".join(f"{low:g}-{high:g}" for low, high in self.instrument.windows),
            "options": self.settings.retrieval.options_json(),
        }


def l2_bytes(results: xr.Dataset, attributes: dict[str, Any]) -> bytes:
    """Return the L2 file. Of two retrievals of the same soundings, the later one counts."""
    now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
    identity = Identity(retrieved_l2.NAME, Kind.PROFILE, produced=now, **attributes["identity"])
    others = {name: value for name, value in attributes.items() if name != "identity"}
    return retrieved_l2.to_netcdf(results, identity, **others)


def join_planes(parts: Sequence[xr.Dataset]) -> xr.Dataset:
    """Join files that hold different channels of the same soundings, as TES's focal planes do."""
    first, *others = sorted(parts, key=lambda part: float(part["wavenumber"][0]))
    if not others:
        return first
    if any(not np.array_equal(part["time"], first["time"]) for part in others):
        raise InputError("its focal planes do not hold the same soundings")
    ordered, spectral = [first, *others], ("wavenumber", "radiance", "noise")
    joined = first.drop_vars(spectral, errors="ignore")
    # Where filters overlap, each gives the half that is nearer to its own middle.
    cuts = [
        float(a["wavenumber"][-1] + b["wavenumber"][0]) / 2
        for a, b in zip(ordered, others, strict=False)
    ]
    pieces = [
        part.isel(channel=(part["wavenumber"].values > low) & (part["wavenumber"].values <= high))
        for part, low, high in zip(ordered, [0, *cuts], [*cuts, np.inf], strict=True)
    ]
    for name in spectral:
        if all(name in part for part in pieces):
            joined[name] = xr.concat([part[name] for part in pieces], "channel")
    joined["good"] = ("sounding", np.any([part["good"].values for part in ordered], axis=0))
    notes = dict.fromkeys(note for part in ordered for note in part.attrs["notes"])
    return joined.assign_attrs(notes=list(notes))


def _spectroscopy(settings: Settings, spectra: xr.Dataset) -> Spectroscopy:
    """Spectra simulated with the synthetic lines get those; all others need real ones."""
    if spectra.attrs["simulated"] and spectra.attrs["synthetic_lines"]:
        return _synthetic()
    if str(settings.retrieval.spectroscopy) == "synthetic":
        raise NoSpectroscopyError(
            "the synthetic line list is refused for spectra that were not simulated with it; "
            "set retrieval.spectroscopy to a folder of HITRAN files"
        )
    folder = settings.spectroscopy_folder
    try:
        if not (state := folder_state(folder)):
            raise InputError("holds no files" if folder.is_dir() else "does not exist", str(folder))
        return _read(folder, state)
    except InputError as error:
        raise NoSpectroscopyError(
            f"waits for spectroscopy (retrieval.spectroscopy): {error}"
        ) from None


_synthetic = lru_cache(maxsize=1)(synthetic_spectroscopy)


@lru_cache(maxsize=1)
def _read(folder: Path, _state: str) -> Spectroscopy:
    return read_spectroscopy(folder)
