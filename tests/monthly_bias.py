"""Simulated monthly series of bias, for the drift test's checks and its benchmark."""

from dataclasses import dataclass

import numpy as np

from co2watch.science.drift.verdict import judge

START = np.datetime64("2009-01")
NOISE_PPM = 0.8


@dataclass(frozen=True)
class Case:
    """A kind of series. The month with the index `quiet` is the first shifted one."""

    quiet: int = 24
    watched: int = 120
    step_ppm: float = 0.0
    drift_ppm_per_year: float = 0.0
    noise_ppm: float = NOISE_PPM
    amplitude_ppm: float = 0.0
    correlation: float = 0.0
    missing: float = 0.0

    @property
    def onset(self):
        return START + self.quiet

    def draw(self, rng):
        """Return months and biases. The cycle's phase and the constant bias are random."""
        index = np.arange(self.quiet + self.watched)
        noise = rng.normal(size=index.size)
        fresh = np.sqrt(1 - self.correlation**2)
        for i in index[1:] if self.correlation else ():
            noise[i] = self.correlation * noise[i - 1] + fresh * noise[i]
        age = np.maximum(index + 1 - self.quiet, 0)
        bias = rng.uniform(-8, 8) + self.noise_ppm * noise
        bias += self.step_ppm * (age > 0) + self.drift_ppm_per_year * age / 12
        bias += self.amplitude_ppm * np.sin(2 * np.pi * (index / 12 + rng.random()))
        kept = rng.random(index.size) >= self.missing
        return START + index[kept], bias[kept]

    def sample(self, count, seed):
        rng = np.random.default_rng(seed)
        return [self.draw(rng) for _ in range(count)]

    def verdicts(self, count, seed, threshold):
        return [judge(months, bias, threshold) for months, bias in self.sample(count, seed)]

    def median_delay(self, alarms):
        """The first shifted month counts as 1. An alarm before it, or none, is a miss."""
        found = [month for month in alarms if month is not None and month >= self.onset]
        delays = [(month - self.onset).astype(int) + 1 for month in found]
        return float(np.median(delays + [np.inf] * (len(alarms) - len(found))))


STABLE = Case()
STEP = Case(step_ppm=0.97)
DRIFT = Case(drift_ppm_per_year=0.2)
AWKWARD = Case(amplitude_ppm=1.0, correlation=0.3, missing=0.2)


def first_alarms(verdicts):
    return [verdict.first_alarm for verdict in verdicts]


def alarm_percent(alarms):
    return 100 * float(np.mean([month is not None for month in alarms]))


def gosat_bend_ppm(n_months):
    """The published bias of GOSAT V02.21, by month from May 2009."""
    days = 113 + 30.44 * np.arange(n_months)
    return -1.76 + 2.30e-3 * days - 7.83e-7 * days**2


def uneven_series(rng, *, lean_years, step_ppm=0.0, shared_ppm=0.2):
    """Return months, biases and counts: one comparison has 1.5 ppm of noise, a month 1 to 20.

    With `lean_years` the fourth and fifth years have one comparison a month, the others twenty.
    """
    index = np.arange(144)
    counts = np.round(20 ** rng.random(index.size))
    if lean_years:
        counts = np.where((index >= 36) & (index < 60), 1.0, 20.0)
    noise = np.sqrt(shared_ppm**2 + 1.5**2 / counts) * rng.normal(size=index.size)
    return START + index, noise + step_ppm * (index >= 24), counts
