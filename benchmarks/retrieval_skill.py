"""How well the retrieval measures the mid-tropospheric mean of CO2, with HITRAN lines.

    python -m benchmarks.retrieval_skill DATA [share] [scatter] [tes] [outside]

DATA holds `spectroscopy/` and `spectra/`. All is retrieved by the tuned model. The spectra of
`share` come from the reference model, and the many of `scatter` from the tuned one.
"""

import argparse
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.report import Report, chosen_parts
from benchmarks.retrieval import Models, models_of
from co2watch.retrieval import planck
from co2watch.retrieval.grids import middles_hpa
from co2watch.retrieval.scene import Scene
from co2watch.retrieval.sounding import Observation, Quality
from co2watch.retrieval.state import shifted
from co2watch.science.arrays import Array
from co2watch.simulate import l1b
from tests import outside_spectra, scenes, truths

LATITUDES = (10, 30, 50, 75)
PRIOR_PPM, TRUE_PPM = 400.0, 408.0
SCENES = {"gosat": 500, "tes": 200}

Random = np.random.Generator
Weather = Callable[[Random, Models, Observation, float, float], tuple[Observation, Scene]]


def share(report: Report, models: Models) -> None:
    """The targets are GOSAT's; TES is only measured."""
    for latitude in LATITUDES:
        found = truths.sensitivity(models.strategy, models.reference, models.tuned, latitude)
        old = truths.sensitivity(
            models.strategy, models.reference, models.tuned, latitude, prior="published"
        )
        name, polar = f"{models.strategy} at {latitude} N", latitude > 50
        noise_ppm = found.result.mid_troposphere.errors_ppm["measurement"]
        for what, value, limits in (
            ("share of a uniform change", found.share, {"least": 0.8 if polar else 0.9}),
            ("degrees of freedom", found.result.dof, {"least": 0.8}),
            ("those of CO2 alone", found.result.dof_co2_alone, {}),
            ("noise, ppm", noise_ppm, {} if polar else {"most": 5.0}),
            ("moved by 0.5 K, ppm", abs(found.warming_ppm), {"most": 1.5}),
            ("published prior, share", old.share, {}),
            ("published prior, degrees of freedom", old.result.dof, {}),
            ("published prior, those of CO2 alone", old.result.dof_co2_alone, {}),
        ):
            if limits and models.strategy == "gosat":
                report.target(f"{name}: {what}", value, **limits)
            else:
                report.figure(f"{name}: {what}", value)


def from_the_prior(
    random: Random, models: Models, known: Observation, _latitude: float, _season: float
) -> tuple[Observation, Scene]:
    space = truths.STRATEGIES[models.strategy].state_space(models.tuned, known, truths.OPTIONS)
    changes = {}
    for name in ("temperature", "h2o", "o3"):
        block = space.blocks[name]
        draw = np.linalg.cholesky(block.covariance) @ random.normal(size=len(block.covariance))
        changes[name] = draw if block.spread is None else block.spread @ draw
    return known, shifted(space.prior, changes)


def waves(random: Random, pressure_hpa: Array) -> Array:
    """Return an error of unit size, of six waves that are 1 to 20 scale heights long."""
    phases = np.log(pressure_hpa)[:, None] * random.uniform(0.3, 6, 6) + random.uniform(0, 7, 6)
    return np.asarray(np.sin(phases).sum(axis=1) / np.sqrt(3))


def unlike_the_prior(
    random: Random, models: Models, known: Observation, _latitude: float, _season: float
) -> tuple[Observation, Scene]:
    """Waves, a misplaced boundary layer, and water that is wrong at all heights alike."""
    scene = truths.prior_scene(models.strategy, models.tuned, known)
    hpa = middles_hpa(scene.atmosphere.edges_hpa)
    changes = {
        "temperature": waves(random, hpa) + random.normal(0, 2) * (hpa > 0.85 * hpa[0]),
        "h2o": 0.25 * waves(random, hpa) + random.normal(0, 0.15),
        "o3": 0.2 * waves(random, hpa),
    }
    return known, shifted(scene, changes)


def climatological(
    random: Random, models: Models, known: Observation, latitude: float, season: float
) -> tuple[Observation, Scene]:
    """The simulated mission's air with 2 K of weather, of which the AFGL prior knows nothing."""
    time = np.datetime64("2015-01-01") + np.timedelta64(int(365 * season), "D")
    scene = l1b.true_scene(
        time,
        latitude,
        random.uniform(-180, 180),
        models.tuned.instrument.windows,
        zenith_deg=known.zenith_deg,
    )
    known = replace(
        truths.with_co2(truths.prior_observation(latitude, season=season), PRIOR_PPM),
        zenith_deg=known.zenith_deg,
        prior_is_weather=False,
    )
    edges_hpa = scene.atmosphere.edges_hpa * known.prior.edges_hpa[0] / l1b.EDGES_HPA[0]
    scene = replace(scene, atmosphere=replace(scene.atmosphere, edges_hpa=edges_hpa))
    hpa = middles_hpa(edges_hpa)
    changes = {"temperature": 2 * waves(random, hpa), "h2o": 0.4 * waves(random, hpa)}
    return known, shifted(scene, changes)


def noisy_scene(models: Models, weather: Weather, seed: int) -> tuple[float, Observation]:
    """Return a clear scene from anywhere on the globe, by area, and any season."""
    random = np.random.default_rng([12, seed])
    latitude, season = float(np.degrees(np.arcsin(random.uniform(-1, 1)))), random.random()
    land = random.random() < 0.3
    known = truths.prior_observation(
        latitude,
        season=season,
        surface_hpa=1013 - random.uniform(0, 18) ** 2 if land else random.uniform(985, 1030),
        zenith_deg=random.uniform(0, 40),
        land=land,
    )
    known, truth = weather(random, models, truths.with_co2(known, PRIOR_PPM), latitude, season)
    air, nu = truth.atmosphere, models.tuned.instrument.wavenumber
    air = replace(air, ppm={**air.ppm, "co2": np.full(air.temperature_k.size, TRUE_PPM)})
    truth = replace(truth, atmosphere=air, surface_k=truth.surface_k + random.normal(0, 2))
    noise = random.normal(0, truths.OPTIONS.noise_k * planck.radiance_per_kelvin(nu, 280.0))
    return latitude, replace(known, radiance=models.tuned.radiance(truth) + noise)


def scatter(report: Report, models: Models) -> None:
    kinds: dict[str, Weather] = {
        "weather errors from the prior": from_the_prior,
        "other weather errors": unlike_the_prior,
        "climatological prior": climatological,
    }
    for kind, weather in kinds.items():
        name, rows = f"{models.strategy}, {kind}", []
        for seed in range(SCENES[models.strategy]):
            latitude, observation = noisy_scene(models, weather, seed)
            result = models.retrieve(observation)
            if not result.quality & ~Quality.CLOUDY:
                mean = result.mid_troposphere
                variance = mean.error_ppm**2 - mean.errors_ppm["smoothing"] ** 2
                rows.append((abs(latitude), mean.co2_ppm - PRIOR_PPM, variance))
        latitudes, found, variances = np.transpose(rows)
        predicted = np.sqrt(variances.mean())
        report.figure(f"{name}: good of {SCENES[models.strategy]}", len(rows))
        report.figure(f"{name}: found of {TRUE_PPM - PRIOR_PPM:g} ppm", found.mean())
        report.figure(f"{name}: predicted", predicted, "ppm")
        if weather is from_the_prior and models.strategy == "gosat":
            report.target(f"{name}: scatter, ppm", found.std(), most=5.5)
            report.target(f"{name}: over predicted", found.std() / predicted, least=0.75, most=1.25)
        else:
            report.figure(f"{name}: scatter", found.std(), "ppm")
        report.figure(f"{name}: scatter up to 50 degrees", found[latitudes <= 50].std(), "ppm")


def measured(report: Report, data: Path) -> None:
    forward, soundings = outside_spectra.cris(data)
    noaa = outside_spectra.NOAA_PPM
    for name, observation in zip(("CrIS by night", "CrIS by day"), soundings, strict=True):
        found = {}
        for ppm in (370, 400, 430):
            result = truths.retrieved("gosat", forward, truths.with_co2(observation, ppm))
            found[ppm] = result.mid_troposphere.co2_ppm
            report.target(f"{name} from {ppm}, ppm", found[ppm], least=noaa - 8, most=noaa + 8)
        report.target(f"{name}: between the outer priors, ppm", found[430] - found[370], most=8)
        report.figure(f"{name}: stated error", result.mid_troposphere.error_ppm, "ppm")
        report.figure(f"{name}: residual", result.residual_rms_k, "K rms")
        residual_k = outside_spectra.q_branch_residual_k(forward, observation)
        report.target(f"{name}: residual in the Q branches, K rms", residual_k, most=0.45)


def kcarta(report: Report, data: Path) -> None:
    """Retrieve kCARTA's spectrum, and then again without each cause of its excess."""
    models = models_of("gosat", data)
    channels = models.tuned.instrument
    whole = outside_spectra.kcarta_observation(data, channels)
    faded = outside_spectra.kcarta_whole_and_faded(data, channels)[1]
    true_ppm = float(np.median(whole.prior.ppm["co2"]))
    report.figure("kCARTA: truth", true_ppm, "ppm")

    def without(*ranges: tuple[float, float]) -> Array:
        return np.where(scenes.within(channels.wavenumber, ranges), np.nan, whole.radiance)

    for name, radiance in (
        ("all channels", whole.radiance),
        ("through the model's own line shape", faded),
        ("without the channels of CFC-11 and CFC-12", without((930, 936), (1080, 1090))),
        ("without the 10 um windows", without((900, 1100))),
    ):
        for ppm in (true_ppm, PRIOR_PPM):
            observation = truths.with_co2(replace(whole, radiance=radiance), ppm)
            result = truths.retrieved("gosat", models.tuned, observation, min_channel_share=0.1)
            report.figure(f"kCARTA from {ppm:.0f}, {name}", result.mid_troposphere.co2_ppm, "ppm")


def main() -> int:
    def on(strategy: str, *measures: Callable[[Report, Models], None]) -> None:
        for measure in measures:
            measure(report, models_of(strategy, arguments.data))

    def outside() -> None:
        measured(report, arguments.data)
        kcarta(report, arguments.data)

    parts: dict[str, Callable[[], object]] = {
        "share": partial(on, "gosat", share),
        "scatter": partial(on, "gosat", scatter),
        "tes": partial(on, "tes", share, scatter),
        "outside": outside,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    arguments = chosen_parts(parser, parts)
    report = Report("What the retrieval measures")
    for part in arguments.parts:
        parts[part]()
    return int(report.missed > 0)


if __name__ == "__main__":
    sys.exit(main())
