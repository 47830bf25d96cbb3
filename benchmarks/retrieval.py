"""Accuracy and speed of whole retrievals, with HITRAN lines, on one core.

    OMP_NUM_THREADS=1 python -m benchmarks.retrieval DATA [accuracy] [tes] [speed] [peer]

DATA holds `spectroscopy/`. Spectra come from the reference model and are retrieved by the tuned
one. `peer` needs pyOptimalEstimation on PYTHONPATH; it is GPL, and no dependency of the project.
"""

import argparse
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.report import Report, chosen_parts
from co2watch.pipeline.retrieving.forward_models import reference_for, tuned_for
from co2watch.retrieval import gosat
from co2watch.retrieval.options import RetrievalOptions
from co2watch.retrieval.scene import Forward
from co2watch.retrieval.screening import measurement_of
from co2watch.retrieval.sounding import Observation, Quality, Retrieved
from co2watch.retrieval.strategies import Strategy, retrieve
from co2watch.science.arrays import Array
from tests import spectra, truths

OPTIONS = RetrievalOptions()
LAYERS = slice(2, 10)  # GOSAT's layers 3-10; of TES's levels, 681 to 91 hPa
BANDS = ((0, 20), (20, 40), (40, 60), (60, 90))


@dataclass(frozen=True)
class Models:
    strategy: Strategy
    reference: Forward
    tuned: Forward

    def soundings(self, count: int) -> list[truths.Sounding]:
        return [truths.sounding(self.strategy, self.reference, seed) for seed in range(count)]

    def retrieve(self, observation: Observation, forward: Forward | None = None) -> Retrieved:
        model = forward or self.tuned
        return retrieve(self.strategy, model, observation, OPTIONS, skip_cloudy=False)


@cache
def models_of(strategy: Strategy, data: Path) -> Models:
    arguments = spectra.hitran_spectroscopy(data), truths.instrument(strategy), spectra.CACHE
    return Models(strategy, reference_for(*arguments), tuned_for(*arguments))


def timed(run: Callable[[Observation], Any], soundings: Sequence[Any]) -> tuple[float, list[Any]]:
    """Return the processor seconds for each sounding, and the results."""
    start = time.process_time()
    found = [run(sounding.observation) for sounding in soundings]
    return (time.process_time() - start) / len(soundings), found


def accuracy(report: Report, models: Models, count: int) -> None:
    name, soundings = models.strategy, models.soundings(count)
    models.retrieve(soundings[0].observation)
    seconds, results = timed(models.retrieve, soundings)
    pairs = [pair for pair in zip(soundings, results, strict=True) if pair[1].converged]
    report.target(f"{name}: converged of {count}, %", 100 * len(pairs) / count, least=98)
    faults = Quality.POOR_FIT | Quality.IMPLAUSIBLE | Quality.FAILED | Quality.BAD_INPUT
    report.figure(f"{name}: with another fault", sum(bool(r.quality & faults) for r in results))
    report.figure(f"{name}: mean steps", np.mean([r.iterations for r in results]))
    report.figure(f"{name}: mean chi-square", np.mean([r.chi_square for _, r in pairs]))
    report.figure(f"{name}: soundings per second per core", 1 / seconds)

    error = np.array([r.co2_ppm - s.smoothed_ppm(r) for s, r in pairs])[:, LAYERS]
    whole = np.array([r.co2_ppm - s.true_ppm(r) for s, r in pairs])[:, LAYERS]
    smoothing = np.array([r.errors_ppm["smoothing"] ** 2 for _, r in pairs])[:, LAYERS]
    total = np.array([sum(e**2 for e in r.errors_ppm.values()) for _, r in pairs])[:, LAYERS]
    for truth, found, predicted in (
        ("smoothed truth", error, total - smoothing),
        ("truth", whole, total),
    ):
        ratio = np.sqrt(np.nanmean(found**2, axis=0) / np.nanmean(predicted, axis=0))
        report.figure(f"{name}: rms against the {truth}", np.sqrt(np.nanmean(found**2)), "ppm")
        for which, value in (("least", ratio.min()), ("most", ratio.max())):
            report.target(f"{name}:   over predicted, {which}", value, least=0.75, most=1.25)
    worst_ppm = np.abs(np.nanmean(error, axis=0)).max()
    if name == "gosat":
        report.target(f"{name}: largest mean error of layers 3-10, ppm", worst_ppm, most=0.3)
    else:
        report.figure(f"{name}: largest mean error, 681 to 91 hPa", worst_ppm, "ppm")
    sampling_ppm = np.nanstd(error, axis=0).max() / np.sqrt(len(error))
    report.figure(f"{name}:   its standard error", sampling_ppm, "ppm")
    degrees_of_freedom(report, models, pairs)


def degrees_of_freedom(report: Report, models: Models, pairs: Sequence[Any]) -> None:
    for low, high in BANDS:
        band = [r for s, r in pairs if low <= abs(s.latitude) < high]
        name = f"{models.strategy}: degrees of freedom at {low}-{high} degrees"
        report.figure(name, np.mean([r.dof for r in band]))
        report.figure(f"{name}, were all else known", np.mean([r.dof_co2_alone for r in band]))


def race(
    rival: Callable[[Observation], Any], models: Models, count: int
) -> tuple[float, float, list[tuple[Any, Retrieved]]]:
    """Return the seconds for the rival and for us, and both results.

    We take turns sounding by sounding, so that other load on the machine slows both alike.
    """
    soundings = models.soundings(count)
    rival(soundings[0].observation)
    models.retrieve(soundings[0].observation)
    seconds, pairs = [], []
    for sounding in soundings:
        their_s, theirs = timed(rival, [sounding])
        our_s, ours = timed(models.retrieve, [sounding] * 10)
        seconds.append((their_s, our_s))
        pairs.append((theirs[0], ours[0]))
    their_s, our_s = np.mean(seconds, axis=0)
    return their_s, our_s, pairs


def speed(report: Report, models: Models, count: int) -> None:
    name = models.strategy
    slow_s, fast_s, pairs = race(partial(models.retrieve, forward=models.reference), models, count)
    report.figure(f"{name}: a retrieval with the reference", 1e3 * slow_s, "ms")
    report.figure(f"{name}: a retrieval with the tuned model", 1e3 * fast_s, "ms")
    report.target(f"{name}: times faster", slow_s / fast_s, least=10)
    apart = [exact.co2_ppm - tuned.co2_ppm for exact, tuned in pairs]
    report.target(f"{name}: largest difference in CO2, ppm", np.nanmax(np.abs(apart)), most=0.3)


def with_peer(forward: Forward, observation: Observation, *, our_jacobians: bool) -> Array:
    """Return CO2 less its prior, from pyOptimalEstimation at its defaults on the same problem."""
    from pyOptimalEstimation import optimalEstimation  # type: ignore[import-not-found]

    space = gosat.state_space(forward, observation, OPTIONS)
    measurement = measurement_of(forward.instrument.wavenumber, observation, OPTIONS)
    assert measurement is not None

    def jacobian(state: Any, *_: object) -> Array:
        point = space.linearise(state.to_numpy())
        assert point is not None
        return np.asarray(point.jacobian, np.float64)

    peer = optimalEstimation(
        [f"x{index}" for index in range(space.size)],
        np.zeros(space.size),
        np.eye(space.size),
        [f"y{index}" for index in range(len(measurement.radiance))],
        measurement.radiance,
        np.diag(measurement.weight**-2),
        lambda state: space.radiance(state.to_numpy()),
        userJacobian=jacobian if our_jacobians else None,
        verbose=False,
    )
    if not peer.doRetrieval():
        raise RuntimeError("pyOptimalEstimation did not converge")
    return np.asarray(space.blocks["co2_ppm"].modes @ peer.x_op.to_numpy()[space.rows["co2_ppm"]])


def peer(report: Report, models: Models, count: int) -> None:
    for given, jacobians in ((False, "finite differences"), (True, "our Jacobians")):
        rival = partial(with_peer, models.tuned, our_jacobians=given)
        their_s, our_s, pairs = race(rival, models, count)
        name = f"pyOptimalEstimation with {jacobians}"
        report.figure(f"{name}: a retrieval", 1e3 * their_s, "ms")
        report.figure(f"{name}: ours", 1e3 * our_s, "ms")
        if given:
            report.figure(f"{name}: times slower", their_s / our_s)
        else:
            report.target(f"{name}: times slower", their_s / our_s, least=100)
        apart = [
            np.abs((ours.co2_ppm - ours.prior_ppm)[-len(theirs) :] - theirs).max()
            for theirs, ours in pairs
        ]
        report.figure(f"{name}: largest difference in CO2", max(apart), "ppm")


def main() -> int:
    parts: dict[str, list[tuple[Callable[[Report, Models, int], None], Strategy, int]]] = {
        "accuracy": [(accuracy, "gosat", 500)],
        "tes": [(accuracy, "tes", 200)],
        "speed": [(speed, "gosat", 20), (speed, "tes", 8)],
        "peer": [(peer, "gosat", 20)],
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    arguments = chosen_parts(parser, parts)
    report = Report("Retrieval")
    for part in arguments.parts:
        for measure, strategy, count in parts[part]:
            measure(report, models_of(strategy, arguments.data), count)
    return int(report.missed > 0)


if __name__ == "__main__":
    sys.exit(main())
