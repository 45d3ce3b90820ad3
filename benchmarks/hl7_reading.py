"""CPU time to read an HL7 waveform message, beside python-hl7 and at ten times the usual size."""

import time
from collections.abc import Callable
from functools import partial

import hl7

from fqrs.synthetic import synthetic_ecg
from fqrs_gateway.encodings.cart_message import encode_ecg
from fqrs_gateway.formats import decode
from fqrs_shared.recording import Recording

REPEATS = 7


def message(duration_s: float) -> bytes:
    recording = synthetic_ecg(duration_s=duration_s)
    return encode_ecg(Recording(recording.all_leads(), recording.sampling_rate_hz))


def best_ms(read: Callable[[], object]) -> float:
    def once() -> float:
        started = time.process_time()
        read()
        return 1000 * (time.process_time() - started)

    return min(once() for _ in range(REPEATS))


def main() -> None:
    usual, tenfold = message(10), message(100)
    usual_ms = best_ms(partial(decode, usual))
    print(f"fqrs, 10 s ({len(usual) // 1000} kB), to samples in µV: {usual_ms:.1f} ms")
    print(f"python-hl7, to strings: {best_ms(partial(hl7.parse, usual.decode())) / usual_ms:.1f} times that")
    print(f"fqrs, 100 s: {best_ms(partial(decode, tenfold)) / usual_ms:.1f} times that")


if __name__ == "__main__":
    main()
