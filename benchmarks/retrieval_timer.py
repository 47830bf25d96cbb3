"""Retrieve soundings on request, and answer with the processor time that each took.

`benchmarks.retrieval_speed` runs this with today's package and with the released one, so it uses
only what both have. Arguments: a file of spectra, the spectroscopy folder, the cache. Each line
of input is a sounding's number.
"""

import sys
import time
from pathlib import Path

from co2watch.formats.registry import read_file
from co2watch.formats.spectroscopy.spectroscopy_folder import read_spectroscopy
from co2watch.pipeline.retrieving.forward_models import tuned_for
from co2watch.pipeline.retrieving.observations import observations
from co2watch.retrieval.options import RetrievalOptions
from co2watch.retrieval.strategies import instrument_for, retrieve

REPEATS = 3


def main(path: Path, spectroscopy: Path, cache: Path) -> None:
    spectra, options = read_file(path), RetrievalOptions()
    described = spectra["wavenumber"].values, spectra.max_path_cm, spectra.apodisation
    instrument, channels = instrument_for("gosat", *described, options)
    forward = tuned_for(read_spectroscopy(spectroscopy), instrument, cache)
    soundings = list(observations(spectra, channels))
    for line in sys.stdin:
        began = time.process_time()
        for _ in range(REPEATS):
            result = retrieve("gosat", forward, soundings[int(line)], options, skip_cloudy=False)
        print((time.process_time() - began) / REPEATS, int(result.converged), flush=True)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
