"""Compiles the analysis's kernels into their cache on two cores: python -m fqrs_worker.precompile"""

import multiprocessing

import numpy as np

from fqrs_worker.analysis import warm_up
from fqrs_worker.analysis.beats.averaging import average_beats
from fqrs_worker.analysis.beats.delineation import delineate
from fqrs_worker.analysis.beats.segmentation import segment
from fqrs_worker.analysis.fragmentation.features import describe_leads
from fqrs_worker.analysis.kernel import RATE_HZ, ROW, samples
from fqrs_worker.analysis.signal.strip import Strip


def _compile_later_stages() -> None:
    """Starts at the beats, so that `warm_up` finds these kernels cached when it gets that far."""
    second = samples(1000)
    phase = np.arange(5 * second) % second - second // 2
    signals = np.tile(1000 * np.exp(-((phase / samples(15)) ** 2)), (len(ROW), 1)).astype(np.float32)
    strip = Strip(signals, np.zeros(len(phase), dtype=np.bool_), np.empty((0, 2), dtype=np.int64))
    average = average_beats(signals, segment(signals, np.flatnonzero(phase == 0), strip))
    describe_leads(["I", "II"], signals, average, delineate(average.beat))


def main() -> None:
    helper = multiprocessing.Process(target=_compile_later_stages)
    helper.start()
    # Resampling has no kernel, and needs SciPy, which `make demo` is still installing.
    warm_up(rate_hz=RATE_HZ)
    helper.join()


if __name__ == "__main__":
    main()
