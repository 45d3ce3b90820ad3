"""The two verbs of the library."""

import os
from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING

from fqrs_gateway.formats import Hints, decode, read_file
from fqrs_shared.recording import Recording
from fqrs_shared.result import Result

if TYPE_CHECKING:
    from fqrs_worker.analysis import Options


def read(
    source: str | os.PathLike[str] | bytes,
    *,
    sampling_rate_hz: float | None = None,
    unit: str | None = None,
    leads: Sequence[str] | None = None,
    variable: str | None = None,
) -> Recording:
    """Reads one ECG in any supported format, from a path or from a file's bytes.

    The options fill in what the input does not state. `unit` may be a step, as in `4.88uV`; `leads` names
    each column, as a list or as `I,II,V1`; `variable` chooses among a file's arrays. Raises `RejectionError`
    for content that is not a readable ECG, and `OSError` for a file that cannot be opened.
    """
    hints = Hints(sampling_rate_hz, unit, leads, variable)
    if isinstance(source, bytes | bytearray | memoryview):
        return decode(source, hints)
    return read_file(source, hints)


def analyze(recording: Recording, *, model: str | os.PathLike[str] | None = None) -> Result:
    """Scores a recording as the service does. One that cannot be scored gets the status `rejected`.

    `model` is a shipped model's name or the path of a trained one, and defaults to FQRS_MODEL.
    Raises `ModelError` if it cannot be loaded.
    """
    if not isinstance(recording, Recording):
        raise TypeError(
            f"analyze takes a Recording, such as fqrs.read returns, not {type(recording).__name__}."
        )
    from fqrs_worker import analysis  # Reading alone should not load the compiled kernels.

    return analysis.analyze(recording, analysis_options(os.fspath(model) if model else None))


@lru_cache(maxsize=8)
def analysis_options(model: str | None) -> "Options":
    """The site's analysis settings, read once, with `model` in place of FQRS_MODEL."""
    from fqrs_worker.options import AnalysisSettings, load_options

    return load_options(AnalysisSettings.load(model=model))
