"""Reads an HDF5 input in a process of its own.

The HDF5 library can loop for ever on a damaged file, holding Python's lock, which would stop a gateway.
"""

import io
import json
import os
import resource
import subprocess
import sys
from contextlib import suppress
from dataclasses import asdict
from typing import Final

import numpy as np

from fqrs_gateway.formats.arrays.cohort import Cohort, is_hdf5
from fqrs_gateway.formats.common import fields
from fqrs_gateway.formats.common.assembly import IdentifiedRejectionError
from fqrs_gateway.formats.common.limits import MAX_INPUT_BYTES
from fqrs_gateway.formats.common.units import Hints
from fqrs_shared.errors import RejectionError, check_share
from fqrs_shared.metadata import Metadata
from fqrs_shared.recording import Recording

# The largest input takes about two seconds of it. A busy machine does not use it up, unlike a timeout.
_PROCESSOR_TIME_S: Final = 10
_MEMORY_BYTES: Final = 2**30
# Each of the library's threads would reserve memory.
_ONE_THREAD: Final = {"OPENBLAS_NUM_THREADS": "1"}


def read_array_file(payload: bytes, hints: Hints) -> Recording:
    return _read_in_child(payload, hints) if is_hdf5(payload) else _read_here(payload, hints)


def _read_here(payload: bytes, hints: Hints) -> Recording:
    with Cohort(io.BytesIO(payload), hints, is_limited=True) as cohort:
        return cohort.only_record()


def _read_in_child(payload: bytes, hints: Hints) -> Recording:
    """Each way goes one line of JSON, and then bytes."""
    check_share(MAX_INPUT_BYTES, MAX_INPUT_BYTES)  # A process costs as much memory as a large input.
    command = [sys.executable, "-P", "-c", f"from {__name__} import answer; answer({_PROCESSOR_TIME_S})"]
    request = json.dumps(asdict(hints), default=float).encode() + b"\n" + payload
    child = subprocess.run(
        command, input=request, capture_output=True, check=False, env=os.environ | _ONE_THREAD
    )
    if child.returncode < 0:
        raise fields.malformed("The HDF5 file is damaged: the library that reads it hung or crashed.")
    child.check_returncode()
    line, _, samples = child.stdout.partition(b"\n")
    found = json.loads(line)
    if "meta" not in found:
        raise RejectionError(found["code"], found["message"])
    meta = Metadata.model_validate(found["meta"])
    if "code" in found:
        raise IdentifiedRejectionError(found["code"], found["message"], meta)
    rows = np.frombuffer(samples, np.float32).reshape(len(found["leads"]), -1)
    return Recording(dict(zip(found["leads"], rows, strict=True)), found["rate_hz"], meta)


def answer(processor_time_s: int) -> None:
    """The child's side."""
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # A dump would hold the patient's data.
    resource.setrlimit(resource.RLIMIT_CPU, (processor_time_s, processor_time_s))
    with suppress(ValueError, OSError):  # A lower limit is in force.
        resource.setrlimit(resource.RLIMIT_DATA, (_MEMORY_BYTES, _MEMORY_BYTES))
    hints = Hints(**json.loads(sys.stdin.buffer.readline()))
    found: dict[str, object]
    try:
        recording = _read_here(sys.stdin.buffer.read(), hints)
    except MemoryError:
        found, samples = {"code": "input_too_large", "message": "The HDF5 file takes too much memory."}, b""
    except RejectionError as error:
        found, samples = {"code": error.code, "message": error.message}, b""
        if isinstance(error, IdentifiedRejectionError):
            found["meta"] = error.meta.model_dump(mode="json")
    else:
        meta, samples = recording.meta, b"".join(each.tobytes() for each in recording.leads.values())
        found = {
            "meta": meta.model_dump(mode="json"),
            "leads": list(recording.leads),
            "rate_hz": recording.sampling_rate_hz,
        }
    sys.stdout.buffer.write(json.dumps(found).encode() + b"\n" + samples)
