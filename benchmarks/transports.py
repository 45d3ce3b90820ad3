"""What 100,000 old files cost a new one in a watched folder, and what the PDF in the ORU costs.

    python -m benchmarks.transports [--files 100000] [--ecgs 40]

Each figure stands beside the same one without the load, from the same run.
"""

import argparse
import os
import random
import statistics
import tempfile
import time
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import psutil

from fqrs.hl7_receiver import Hl7Receiver
from fqrs_gateway.formats import decode
from fqrs_gateway.intake import Intake, Origin
from fqrs_gateway.transports.folder.files import stamp_of
from fqrs_gateway.transports.folder.ledger import Ledger
from fqrs_shared.store import Store, StoreSettings
from tests.support.servers import EmbeddedRedis, GatewayProcess, WorkerProcess
from tests.support.waiting import eventually
from tests.transports.ecgs import dicom_file
from tests.transports.fhir_servers import StandIn

TEMPLATE = dicom_file("P0000000")
# The oldest files are different ECGs, enough to keep a worker busy. The rest are links to them.
DISTINCT = 3_000
NEW_FILES = 8
IDLE_S = 10


def ecg_file(number):
    return TEMPLATE.replace(b"P0000000", b"P%07d" % number)


@contextmanager
def service():
    """Gives the store, and a function that starts a gateway on it."""
    with ExitStack() as running:
        url = running.enter_context(EmbeddedRedis()).url
        running.enter_context(WorkerProcess(redis_url=url))
        store = running.enter_context(closing(Store(StoreSettings(redis_url=url))))
        yield store, lambda **settings: running.enter_context(GatewayProcess(redis_url=url, **settings))


def fill(folder, count):
    for number in range(count):
        path = folder / f"old-{number:07}.dcm"
        if number < DISTINCT:
            path.write_bytes(ecg_file(number))
            os.utime(path, (1e9, 1e9))
        else:
            path.hardlink_to(folder / f"old-{number % DISTINCT:07}.dcm")


def watch(count, *, taken):
    """The median and the longest time from a new file to its result, and the gateway's use of a core."""
    with tempfile.TemporaryDirectory() as name, service() as (store, start_gateway):
        fill(folder := Path(name), count)
        if taken:
            stamps = {path.name: stamp_of(path) for path in folder.iterdir()}
            Ledger(store, "folder").record(stamps, b"", accepted=True)
        gateway, waits_s = psutil.Process(start_gateway(watch_dir=folder).process.pid), []
        for number in range(DISTINCT, DISTINCT + NEW_FILES):
            time.sleep(random.random())
            ecg_id, started = decode(payload := ecg_file(number)).ecg_id, time.monotonic()
            (folder / f"new-{number}.dcm").write_bytes(payload)
            eventually(lambda ecg_id=ecg_id: store.results.get(ecg_id), 600)
            waits_s.append(time.monotonic() - started)
        return (
            statistics.median(waits_s),
            max(waits_s),
            gateway.cpu_percent(IDLE_S),
            gateway.memory_info().rss,
        )


def deliver(count, *, with_pdf):
    """The seconds until a burst has reached the FHIR server and the EHR's MLLP port, and an ORU's size."""
    messages = []
    with (
        closing(Hl7Receiver(lambda message: messages.append((time.monotonic(), len(message))))) as ehr,
        StandIn() as fhir,
        service() as (store, start_gateway),
    ):
        start_gateway(ehr_mllp_url=ehr.url, ehr_fhir_url=fhir.url, hl7_attach_pdf=with_pdf)
        started = time.monotonic()
        for number in range(count):
            Intake(store).submit(ecg_file(number), Origin("http", "benchmark"))
        eventually(lambda: len(messages) == len(fhir.requests) == count, 60 * count)
        return fhir.requests[-1].at - started, messages[-1][0] - started, messages[-1][1]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=int, default=100_000)
    parser.add_argument("--ecgs", type=int, default=40)
    options = parser.parse_args()
    if options.files:
        rows = {
            "empty folder": watch(0, taken=False),
            f"{options.files:,} taken before": watch(options.files, taken=True),
            f"{options.files:,} still to take": watch(options.files, taken=False),
        }
        for name, (median_s, longest_s, cpu_percent, memory_bytes) in rows.items():
            print(
                f"{name:<24} to a result {median_s:.1f} s ({median_s / rows['empty folder'][0]:.2f}x), "
                f"longest {longest_s:.1f} s; {cpu_percent:.0f}% of a core, {memory_bytes / 1e6:.0f} MB"
            )
    if options.ecgs:
        alone_s, _, _ = deliver(options.ecgs, with_pdf=False)
        other_s, mllp_s, size_bytes = deliver(options.ecgs, with_pdf=True)
        print(
            f"ORUs with a PDF: {options.ecgs / mllp_s * 86_400:,.0f} a day, {size_bytes / 1000:.0f} kB each"
        )
        print(f"Another destination: {other_s:.1f} s, {other_s / alone_s:.2f}x its time without PDFs")


if __name__ == "__main__":
    main()
