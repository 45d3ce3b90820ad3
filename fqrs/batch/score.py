"""Scores files on this machine, one process a core."""

import os
from dataclasses import dataclass
from typing import Final

from fqrs.api import analysis_options
from fqrs.batch.cohorts import Reader
from fqrs.batch.pool import Crashed, Pool
from fqrs.batch.reading import Skipped, failure, read_source
from fqrs.batch.rows import Layout
from fqrs.batch.run import Request, start_run
from fqrs.batch.sources import Source
from fqrs.synthetic import synthetic_ecg
from fqrs_shared.recording import Recording
from fqrs_shared.result import RESEARCH_NOTICE, Result
from fqrs_worker.analysis import analyze

# The largest input takes a few seconds.
_TIMEOUT_S: Final = 120.0


@dataclass(frozen=True)
class _Scorer:
    """Runs in the children, and renders there too, so that the parent only writes."""

    reader: Reader
    model: str | None
    layout: Layout

    def __call__(self, source: Source) -> tuple[str, str] | Skipped:
        outcome = read_source(source, self.reader)
        if isinstance(outcome, Skipped):
            return outcome
        result = self._analyze(outcome) if isinstance(outcome, Recording) else outcome
        return result.status, self.layout.render(source.path, result)

    def _analyze(self, recording: Recording) -> Result:
        try:
            return analyze(recording, analysis_options(self.model))
        except Exception as error:
            message = f"A fault in fqrs ({type(error).__name__}) stopped the analysis."
            return Result.rejected(recording.ecg_id, recording.meta, "analysis_failed", message)


def load_analysis(model: str | None) -> Result:
    """Loads the model and the kernels before the fork, so that children start at once and share them."""
    return analyze(synthetic_ecg(), analysis_options(model))


def score_files(request: Request, model: str | None = None, jobs: int | None = None) -> None:
    options, sample = analysis_options(model), load_analysis(model)
    layout = Layout(request.format, tuple(detector.name for detector in options.detectors))
    reader = Reader(request.hints)
    reference = sample.interpretation.reference if sample.interpretation else None
    with (
        start_run(request, layout, sample.model, reference) as run,
        Pool(_Scorer(reader, model, run.output.layout), jobs or _usable_cores(), _TIMEOUT_S) as pool,
    ):
        for source, outcome in pool.map(run.sources()):
            if isinstance(outcome, Skipped):
                run.progress.skip(source.path, outcome)
            elif isinstance(outcome, Crashed):
                how = f"took more than {_TIMEOUT_S:.0f} s" if outcome.timed_out else "ended its process"
                run.record(source.path, failure(source.path, "analysis_failed", f"This file {how}, twice."))
            else:
                run.write(*outcome)
    if request.format == "table":
        run.progress.say(RESEARCH_NOTICE)


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
