"""False alarms, delays and accuracy of the drift test, on seeded monthly series."""

import argparse
import sys
from dataclasses import replace

import numpy as np

from benchmarks.report import Report, Stopwatch
from co2watch.science.drift.aftermath import Monthly, judge_after
from co2watch.science.drift.scan import OF_SIBLINGS
from co2watch.science.drift.verdict import MIN_MONTHS, SINGLE_THRESHOLD, judge, threshold_for
from co2watch.science.drift.versions import version_step
from tests.monthly_bias import (
    AWKWARD,
    DRIFT,
    NOISE_PPM,
    STABLE,
    START,
    STEP,
    Case,
    alarm_percent,
    first_alarms,
    gosat_bend_ppm,
    uneven_series,
)

SERVICE_SERIES, SERVICE_YEARS = 48, 5
SERVICE_THRESHOLD = threshold_for(SERVICE_SERIES, SERVICE_YEARS)


def cusum_alarm(months, bias, baseline=24, k=0.5, h=9.0):
    """A plain two-sided CUSUM that is told the noise."""
    high = low = 0.0
    for month, value in zip(months[baseline:], bias[baseline:], strict=True):
        z = (value - bias[:baseline].mean()) / NOISE_PPM
        high, low = max(0.0, high + z - k), max(0.0, low - z - k)
        if max(high, low) > h:
            return month
    return None


def passes(series, verdicts, threshold):
    """Return the first alarms that another threshold would have given."""
    return [
        months[(verdict.score >= threshold).argmax()] if verdict.score.max() >= threshold else None
        for (months, _), verdict in zip(series, verdicts, strict=True)
    ]


class Study:
    def __init__(self, count, seed):
        self.report, self.count = Report("Drift test"), count
        self.rng = np.random.default_rng(seed)

    def run(self, case, count=None):
        series = [case.draw(self.rng) for _ in range(count or self.count)]
        return series, [judge(months, bias, SINGLE_THRESHOLD) for months, bias in series]

    def percent(self, name, flags):
        self.report.figure(name, 100 * float(np.mean(list(flags))), "%")

    def headline(self):
        for name, case, most in (("stable", STABLE, 10), ("seasonal, AR, gaps", AWKWARD, 15)):
            series, verdicts = self.run(case)
            label = f"{name}: false alarms in ten years"
            self.report.target(f"{label}, %", alarm_percent(first_alarms(verdicts)), most=most)
            plain = [cusum_alarm(*one) for one in series]
            self.report.figure(f"{label}, plain CUSUM", alarm_percent(plain), "%")
            alarms = alarm_percent(passes(series, verdicts, SERVICE_THRESHOLD))
            per_service = alarms / 100 * SERVICE_SERIES * SERVICE_YEARS / 10
            self.report.target(f"{name}: false alarms of 48 in five years", per_service, most=1)
            covered = (v.slope_low <= 0 <= v.slope_high for v in verdicts)
            self.percent(f"{name}: slope's interval holds the truth", covered)
        for kind, case, most in (("step", STEP, 15), ("drift", DRIFT, 52)):
            series, verdicts = self.run(case)
            delay = case.median_delay(first_alarms(verdicts))
            self.report.target(f"{kind}: median delay, months", delay, most=most)
            plain = case.median_delay([cusum_alarm(*one) for one in series])
            self.report.figure(f"{kind}: median delay, plain CUSUM", plain, "months")
            delay = case.median_delay(passes(series, verdicts, SERVICE_THRESHOLD))
            self.report.figure(f"{kind}: median delay among 48 series", delay, "months")
            self.percent(f"{kind}: caught in ten years", (v.change is not None for v in verdicts))
            self.accuracy(f"{kind}, after ten years", kind, case, verdicts)
            early = [
                judge(months[months <= alarm], bias[months <= alarm], SINGLE_THRESHOLD)
                for (months, bias), alarm in zip(series, first_alarms(verdicts), strict=True)
                if alarm is not None
            ]
            self.accuracy(f"{kind}, at the alarm", kind, case, early)

    def accuracy(self, name, kind, case, verdicts):
        found = [(v.change, v.n_months - case.quiet) for v in verdicts if v.change]
        self.percent(f"{name}: right kind", (change.kind == kind for change, _ in found))
        misses = [abs((change.onset - case.onset).astype(int)) for change, _ in found]
        self.report.figure(f"{name}: median error of the onset", np.median(misses), "months")
        inside = (c.onset_earliest <= case.onset <= c.onset_latest for c, _ in found)
        self.percent(f"{name}: onset within its range", inside)
        close = (
            abs(c.size_ppm - case.step_ppm - case.drift_ppm_per_year * age / 12)
            <= 2 * c.size_error_ppm
            for c, age in found
        )
        self.percent(f"{name}: size within two errors", close)

    def other_stable_series(self):
        cases = {
            "1 ppm peak to peak, AR 0.3, gaps": replace(AWKWARD, amplitude_ppm=0.5),
            "5 ppm amplitude, AR 0.3, gaps": replace(AWKWARD, amplitude_ppm=5),
            "AR 0.3, no season": Case(correlation=0.3),
            "AR 0.6, no season": Case(correlation=0.6),
        }
        for name, case in cases.items():
            series, verdicts = self.run(case, self.count // 2)
            self.report.figure(f"{name}: false alarms", alarm_percent(first_alarms(verdicts)), "%")
            alarms = alarm_percent(passes(series, verdicts, SERVICE_THRESHOLD))
            self.report.figure(f"{name}: false alarms among 48 series", alarms, "%")
            covered = (v.slope_low <= 0 <= v.slope_high for v in verdicts)
            self.percent(f"{name}: slope's interval holds the truth", covered)

    def other_changes(self):
        awkward = {"amplitude_ppm": 1.0, "correlation": 0.3, "missing": 0.2}
        settings = {f"after {quiet} months": {"quiet": quiet} for quiet in (12, 60, 120)}
        settings["seasonal, AR, gaps"] = awkward
        # The mean of sites whose noise is independent.
        settings |= {f"{n} sites pooled": {"noise_ppm": NOISE_PPM / n**0.5} for n in (4, 9)}
        for name, setting in settings.items():
            for kind, case in (("step", STEP), ("drift", DRIFT)):
                case = replace(case, **setting)
                series, verdicts = self.run(case, self.count // 5)
                alone, among = (
                    case.median_delay(passes(series, verdicts, threshold))
                    for threshold in (SINGLE_THRESHOLD, SERVICE_THRESHOLD)
                )
                caught = alarm_percent(passes(series, verdicts, SERVICE_THRESHOLD))
                print(
                    f"{kind}, {name}: median delay {alone:g} months; among 48 series {among:g}, "
                    f"with {caught:.0f} % caught in ten years"
                )
        for noise_ppm in (NOISE_PPM, 0.3):
            series = Case(0, 61, noise_ppm=noise_ppm).sample(self.count // 5, self.rng)
            found = [judge(m, bias + gosat_bend_ppm(61), SINGLE_THRESHOLD) for m, bias in series]
            delay = Case(quiet=0).median_delay(first_alarms(found))
            name = f"GOSAT V02.21's bend, {noise_ppm} ppm noise"
            self.percent(f"{name}: caught in its 61 months", (v.change is not None for v in found))
            self.report.figure(f"{name}: median month of the alarm", delay)

    def wild_and_thin_months(self):
        count = self.count // 2
        for name, case in (("stable", STABLE), ("step", STEP)):
            series = case.sample(count, self.rng)
            for _, bias in series:
                bias[self.rng.integers(40)] += (
                    self.rng.choice([-1, 1]) * 3 * 100 ** self.rng.random()
                )
            alarms = first_alarms(judge(*one, SINGLE_THRESHOLD) for one in series)
            value = alarm_percent(alarms) if case is STABLE else case.median_delay(alarms)
            unit = "% false alarms" if case is STABLE else "months"
            self.report.figure(f"{name}, one month off by 3 to 300 ppm", value, unit)
        for name, lean in (("1 to 20 comparisons a month", False), ("two lean years", True)):
            series = [uneven_series(self.rng, lean_years=lean) for _ in range(count)]
            for label, weighted in (("with counts", True), ("without", False)):
                alarms = first_alarms(
                    judge(months, bias, SINGLE_THRESHOLD, weights=counts if weighted else None)
                    for months, bias, counts in series
                )
                self.report.figure(f"{name}, {label}: false alarms", alarm_percent(alarms), "%")

    def service(self):
        """The first five years in which a series is judged are its worst."""
        case = Case(quiet=MIN_MONTHS, watched=12 * SERVICE_YEARS, correlation=0.3)
        series = case.sample(10 * self.count, self.rng)
        peaks = np.array([judge(*one, np.inf).score.max() for one in series])
        for n_series in (8, SERVICE_SERIES, 64, 512, 4096):
            threshold = threshold_for(n_series, SERVICE_YEARS)
            alarms = int((peaks >= threshold).sum())
            name = (
                f"{n_series} series with AR 0.3, threshold {threshold:g}: false alarms in the "
                f"worst five years (from {alarms} of {peaks.size})"
            )
            if n_series <= SERVICE_SERIES:
                self.report.target(name, n_series * alarms / peaks.size, most=1)
            else:  # too few alarms to hold against a limit
                self.report.figure(name, n_series * alarms / peaks.size)

    def versions(self):
        """A version follows 36 months of another, and is looked at monthly for 15."""
        base = Case(quiet=36, watched=15)
        cases = {
            "no step": base,
            "no step, seasonal, AR, gaps": replace(AWKWARD, quiet=36, watched=15),
            "a drift of 1 ppm a year from month 12": Case(12, 39, drift_ppm_per_year=1.0),
            "a step of 2 ppm": replace(base, step_ppm=2),
            "a step of 0.97 ppm in 0.3 ppm noise": replace(base, step_ppm=0.97, noise_ppm=0.3),
        }
        for name, case in cases.items():
            peaks = []
            for months, bias in case.sample(self.count // 4, self.rng):
                old = months < START + 36
                looks = (~old & (months <= last) for last in months[~old])
                steps = (version_step(months[old], bias[old], months[n], bias[n]) for n in looks)
                peaks.append(max((step.score for step in steps if step), default=0))
            for label, threshold in (("alone", SINGLE_THRESHOLD), ("of 48", SERVICE_THRESHOLD)):
                self.percent(f"new version, {name}: alarms, {label}", np.array(peaks) >= threshold)

    def baselines(self):
        """A change is accepted with a baseline at its onset, and watched for four years."""
        still, drift = Case(watched=48, step_ppm=3), Case(watched=48, drift_ppm_per_year=2)
        later = {"": 0, ", and a step of 3 ppm after three years": 3}
        for name, case in (("a step", still), ("a drift of 2 ppm a year that goes on", drift)):
            for more, step_ppm in later.items():
                alarms, warnings = [], []
                for months, bias in case.sample(self.count // 10, self.rng):
                    bias += step_ppm * self.rng.choice([-1, 1]) * (months >= case.onset + 36)
                    whole = Monthly(months, bias, np.ones(months.size), 0.2)
                    looks = [
                        judge_after(whole.take(slice(n)), case.onset, case.onset, SERVICE_THRESHOLD)
                        for n in range(30, months.size + 1, 6)
                    ]
                    alarms.append(any(verdict.change for verdict, _ in looks))
                    warnings.append(any(going_on for _, going_on in looks))
                self.percent(f"after {name}{more}: alarms", alarms)
                self.percent(f"after {name}{more}: warnings", warnings)
        for n_months in (24, 144):
            _, verdicts = self.run(Case(0, n_months), self.count // 2)
            sloping = (verdict.state == "sloping" for verdict in verdicts)
            self.percent(f"stable series of {n_months} months that are called sloping", sloping)

    def siblings(self):
        """Their priors differ, and must keep the false alarms that the threshold allows for."""
        case = Case(quiet=MIN_MONTHS, watched=12 * SERVICE_YEARS, correlation=0.3)
        series = case.sample(2 * self.count, self.rng)
        peaks = np.array([judge(*one, np.inf, shapes=OF_SIBLINGS).score.max() for one in series])
        for n_series in (8, SERVICE_SERIES):
            alarms = n_series * np.mean(peaks >= threshold_for(n_series, SERVICE_YEARS))
            name = (
                f"{n_series} series of siblings with AR 0.3: false alarms in the worst five years"
            )
            self.report.target(name, alarms, most=1)

    def speed(self):
        for name, case in (("stable", STABLE), ("changed", STEP)):
            series = replace(case, watched=156).sample(100, self.rng)
            with Stopwatch() as watch:
                for months, bias in series:
                    judge(months, bias, SINGLE_THRESHOLD)
            self.report.figure(f"one {name} series of 180 months", 10 * watch.seconds, "ms")


if __name__ == "__main__":
    parts = ["headline", "other_stable_series", "other_changes", "wild_and_thin_months"]
    parts += ["service", "versions", "speed", "baselines", "siblings"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=1000, help="of each main kind")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    options = parser.parse_args()
    study = Study(options.series, options.seed)
    for part in options.only:
        study.rng = np.random.default_rng([options.seed, parts.index(part)])
        getattr(study, part)()
    sys.exit(study.report.missed)
