"""Spectra that our forward model did not make: kCARTA's, and two that CrIS measured."""

import numpy as np

from co2watch.formats.registry import read_file
from co2watch.pipeline.retrieving.forward_models import tuned_for
from co2watch.pipeline.retrieving.observations import observations
from co2watch.retrieval import gosat
from co2watch.retrieval.branches import Q_BRANCHES
from co2watch.retrieval.line_shape import Convolution
from co2watch.retrieval.screening import measurement_of
from co2watch.retrieval.sounding import Observation
from co2watch.retrieval.strategies import instrument_for
from co2watch.retrieval.transfer import summed_radiance
from tests import scenes
from tests.spectra import CACHE, hitran_spectroscopy
from tests.truths import OPTIONS

NOAA_PPM = 393.2  # the global surface mean of August 2013, when CrIS measured


def cris(real_data):
    """Return the tuned model, and the night's and the day's sounding."""
    file = read_file(real_data / "spectra" / "cris_2013-08-28.nc")
    described = file["wavenumber"].values, file.max_path_cm, file.apodisation
    instrument, channels = instrument_for("gosat", *described, OPTIONS)
    forward = tuned_for(hitran_spectroscopy(real_data), instrument, CACHE)
    return forward, list(observations(file, channels))


def q_branch_residual_k(forward, observation):
    channels = forward.instrument
    measurement = measurement_of(channels.wavenumber, observation, OPTIONS)
    fit = gosat.state_space(forward, observation, OPTIONS).fit(measurement, 20, 0.01)
    residual_k = scenes.error_k(channels, fit.radiance, observation.radiance)
    return np.sqrt(np.mean(residual_k[scenes.within(channels.wavenumber, Q_BRANCHES)] ** 2))


def kcarta_observation(real_data, channels):
    """Return kCARTA's spectrum through a whole sinc, with its true atmosphere as the prior."""
    scene = scenes.umbc_scene(real_data / scenes.KCARTA, 0, channels.windows)
    return Observation(
        radiance=scenes.through_interferometer(*scenes.kcarta_monochromatic(real_data), channels),
        noise=None,
        zenith_deg=scene.zenith_deg,
        prior=scene.atmosphere,
        surface_k=scene.surface_k[0],
        prior_is_weather=True,
        hinge_wavenumber=scene.hinge_wavenumber,
        hinge_emissivity=scene.hinge_emissivity,
        over_land=False,
        cloud_fraction=np.nan,
        window_k=np.nan,
    )


def kcarta_whole_and_faded(real_data, channels):
    """Return kCARTA's spectrum through a whole sinc, and through the forward model's."""
    wavenumber, radiance = scenes.kcarta_monochromatic(real_data)
    whole = scenes.through_interferometer(wavenumber, radiance, channels)
    return whole, convolved(wavenumber, radiance, channels)


def convolved(wavenumber, values, channels):
    convolution = Convolution(wavenumber, channels, 12.0)
    parts = [
        (segment, convolution.apply(index, lambda run, _: values[run]))
        for index, segment in enumerate(convolution.segments)
    ]
    return summed_radiance(channels, parts)
