"""CPU time of `fqrs.analyze` beside the peer stack, on one core and the same real ECGs.

The peer stack is NeuroKit2's cleaning, peaks and prominence delineation on 12 leads, and fast-vmdpy on the
11 scored leads at 250 Hz. It does only part of the job.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = os.environ["NUMBA_NUM_THREADS"] = "1"

import argparse
import statistics
import time
import warnings
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import fast_vmdpy
import neurokit2
import numpy as np

import fqrs
from fqrs_shared.leads import SCORED_LEADS
from fqrs_worker.analysis import pipeline
from fqrs_worker.analysis.fragmentation import features
from fqrs_worker.analysis.fragmentation.villa_features import VMD_ALPHA
from fqrs_worker.analysis.fragmentation.vmd import MODES

STAGES = {
    "Faults in the samples": (pipeline, "inspect_samples"),
    "Resampling and spikes": (pipeline, "prepare"),
    "Beat detection": (pipeline, "find_beats"),
    "Hum and filters": (pipeline, "clean"),
    "Alignment and beat marks": (pipeline, "segment"),
    "Baseline and median beats": (pipeline, "average_beats"),
    "VMD, PRSA and peak count": (features, "villa_features"),
    "Notch features": (features, "notch_features"),
    "Micro-fragmentation": (pipeline, "decompose_qrs"),
    "SVM and regions": (pipeline, "score_leads"),
}
ROUNDS = 10


def peer_stack(recording: fqrs.Recording) -> None:
    rate_hz = recording.sampling_rate_hz
    for name, samples in recording.all_leads().items():
        cleaned = neurokit2.ecg_clean(samples.astype(float) / 1000, rate_hz)
        # It fails on some leads, and so finishes early.
        with suppress(Exception):
            peaks = neurokit2.ecg_peaks(cleaned, rate_hz)[1]["ECG_R_Peaks"]
            neurokit2.ecg_delineate(cleaned, peaks, rate_hz, method="prominence")
        if name in SCORED_LEADS:
            slow = np.ascontiguousarray(cleaned[:: round(rate_hz / 250)])
            fast_vmdpy.VMD(slow / (slow.std() or 1), VMD_ALPHA, 0, MODES, False, 1, 1e-7)


def cpu_ms(work: Callable[[fqrs.Recording], object], recordings: list[fqrs.Recording]) -> float:
    started = time.process_time()
    for recording in recordings:
        work(recording)
    return 1000 * (time.process_time() - started) / len(recordings)


def stage_times_ms(recordings: list[fqrs.Recording]) -> dict[str, float]:
    spent = Counter[str]()

    def timed(label: str, stage: Callable[..., Any]) -> Callable[..., Any]:
        def run(*arguments: Any) -> Any:
            started = time.process_time_ns()
            outcome = stage(*arguments)
            spent[label] += time.process_time_ns() - started
            return outcome

        return run

    for label, (module, name) in STAGES.items():
        setattr(module, name, timed(label, getattr(module, name)))
    total_ms = cpu_ms(fqrs.analyze, recordings)
    stages = {label: spent[label] / 1e6 / len(recordings) for label in STAGES}
    return stages | {"Other checks, intervals, interpretation, result": total_ms - sum(stages.values())}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="WFDB records of 10 s")
    parser.add_argument("--count", type=int, default=30, help="ECGs, spread evenly over the folder")
    arguments = parser.parse_args()
    headers = sorted(arguments.folder.rglob("*.hea"))
    if not headers:
        parser.error(f"{arguments.folder} holds no WFDB record.")
    chosen = map(fqrs.read, headers[:: max(1, len(headers) // arguments.count)])
    recordings = [recording for recording in chosen if recording.duration_s == 10][: arguments.count]

    warnings.simplefilter("ignore")
    peer_stack(recordings[0])
    fqrs.analyze(recordings[0])
    # In turns, so that a slow spell of the machine falls on both.
    turns = [(cpu_ms(peer_stack, [each]), cpu_ms(fqrs.analyze, recordings * 2)) for each in recordings]
    peer_ms, own_ms = map(statistics.mean, zip(*turns, strict=True))
    print(f"{len(recordings)} ECGs, CPU time for each: peer stack {peer_ms:.0f} ms, fqrs {own_ms:.2f} ms")
    print(f"fqrs is {peer_ms / own_ms:.0f} times as fast")
    for label, stage_ms in stage_times_ms(recordings * ROUNDS).items():
        print(f"{stage_ms:6.2f} ms  {label}")


if __name__ == "__main__":
    main()
