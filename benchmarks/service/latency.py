"""Time from a cart's publish to the EHR topic, at a steady rate: alone, and during a backfill."""

import itertools
import os
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from benchmarks.service import rig
from tests.support.servers import clean_environment
from tests.support.waiting import eventually

_WARM_UP_ECGS = 20


def latencies_ms(service, payloads, rate_per_s, count):
    """From when each ECG was due, so that a stall which also holds up the sender is counted."""
    started, sent = time.monotonic(), []
    for number, payload in enumerate(itertools.islice(payloads, count)):
        due = started + number / rate_per_s
        time.sleep(max(0.0, due - time.monotonic()))
        sent.append((due, service.send(payload)))
    return [1000 * (exchange.sent_at - due + rig.latency_s(exchange)) for due, exchange in sent]


@contextmanager
def backfilling(service, payloads, count):
    """`fqrs backfill` on `count` ECGs that the service has not seen. Gives a function: is it still going?"""
    with tempfile.TemporaryDirectory() as folder:
        archive = Path(folder, "archive")
        archive.mkdir()
        for number, payload in enumerate(itertools.islice(payloads, count)):
            (archive / f"{number}.json").write_bytes(payload)
        os.sync()
        command = [*rig.FQRS, "backfill", archive, "-o", Path(folder, "results.jsonl")]
        environment = clean_environment(redis_url=service.redis_url)
        with subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL) as process:
            try:
                eventually(lambda: service.store.status().queues["backfill"].in_progress)
                yield lambda: process.poll() is None
            finally:
                process.terminate()


def finished(service):
    totals = service.store.status().totals
    return totals["scored"] + totals["partial"] + totals["rejected"]


def report(name, times_ms, remark=""):
    median, p95, p99, longest = np.percentile(times_ms, [50, 95, 99, 100])
    print(f"{name:<20} {len(times_ms):5} {median:7.0f} {p95:7.0f} {p99:7.0f} {longest:8.0f}  {remark}")


def main():
    parser = rig.parser(__doc__)
    parser.add_argument("--rate", type=float, default=10, help="ECGs a second")
    parser.add_argument("--ecgs", type=int, default=600)
    parser.add_argument(
        "--archive", type=int, default=12_000, help="ECGs to backfill, about 200 kB of disk each"
    )
    options = parser.parse_args()
    payloads = rig.messages(options.folder)
    with rig.running(options) as service:
        service.saturate(payloads, _WARM_UP_ECGS)
        print(f"In ms, at {options.rate:g} ECGs a second, on {options.servers} servers")
        print(f"{'':<20} {'ECGs':>5} {'median':>7} {'p95':>7} {'p99':>7} {'longest':>8}")
        report("alone", latencies_ms(service, payloads, options.rate, options.ecgs))
        with backfilling(service, payloads, options.archive) as is_going:
            before, started = finished(service), time.monotonic()
            meanwhile = itertools.takewhile(lambda _: is_going(), payloads)
            times_ms = latencies_ms(service, meanwhile, options.rate, options.ecgs)
            rate_per_s = (finished(service) - before - len(times_ms)) / (time.monotonic() - started)
        report("during a backfill", times_ms, f"which scored {rate_per_s:.0f} ECGs a second")


if __name__ == "__main__":
    main()
