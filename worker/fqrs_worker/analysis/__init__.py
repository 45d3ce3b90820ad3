"""The analysis of one ECG. `pipeline` strings the stages together."""

from fqrs_worker.analysis.measured import Measured
from fqrs_worker.analysis.options import Detector, Options
from fqrs_worker.analysis.pipeline import analyze, examine, measure
from fqrs_worker.analysis.warm_up import warm_up

__all__ = ["Detector", "Measured", "Options", "analyze", "examine", "measure", "warm_up"]
