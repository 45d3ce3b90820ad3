"""Fills an archive with a million results, and measures its lists, histories, export and disk.

    python benchmarks/archive.py sqlite:////tmp/million.sqlite --ecgs FOLDER
    python benchmarks/archive.py postgresql://fqrs@127.0.0.1/million --ecgs FOLDER

Results are those of 60 ECGs from FOLDER's WFDB records (or simulated ones), under made-up patients, carts and
categories, over ten years. Only the newest 2,000 have traces, as all would take 45 GB; the disk for each ECG
adds their growth to that of the rest. A database that is full already is only measured.
"""

import argparse
import hashlib
import itertools
import os
import random
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from sqlalchemy import text

import fqrs
from fqrs.embedded.data_folder import DataFolder
from fqrs.records.opening import opened_store
from fqrs.synthetic import synthetic_ecg
from fqrs_gateway.archive import Query, Records
from fqrs_gateway.archive.entries import Entry
from fqrs_gateway.archive.sql import Archive, Database
from fqrs_shared.codec import encode_evidence, encode_result
from fqrs_shared.metadata import Patient
from fqrs_shared.result import Result
from fqrs_worker.analysis import examine

TEMPLATES, WITH_TRACES, BATCH, PAGE, REPEATS = 60, 2_000, 1_000, 51, 5
START, SPAN_S, DAY_S = 1.4e9, 3.15e8, 86_400
FRAGMENTATION = {"none": 55, "common_variant": 35, "abnormal": 7, "undetermined": 3}
MICRO = {"normal": 85, "borderline": 7, "high": 5, "undetermined": 3}
SYLLABLES = "sa se so smi mü ma ba be ko ka li lo an de fi gu ha jo na pe ri tu va wa".split()  # noqa: SIM905
FREQUENT = Patient(id="00000000", authority="GEN")


def templates(folder: Path | None) -> list[tuple[Result, bytes]]:
    if folder:
        recordings = map(fqrs.read, random.Random(0).sample(sorted(folder.rglob("*.hea")), TEMPLATES))
    else:
        recordings = map(synthetic_ecg, range(TEMPLATES))
    return [(result, encode_evidence(evidence)) for result, evidence in map(examine, recordings)]


def entries(count: int, scored: list[tuple[Result, bytes]]) -> Iterator[Entry]:
    """Three ECGs a patient on average. One patient has one in 2,000, and one in 20 is called Smith."""
    rng = random.Random(1)
    for number in range(count):
        result, traces = scored[number % len(scored)]
        person = rng.randrange(1, max(2, count // 3)) if number % 2_000 else 0
        parts = [SYLLABLES[each % len(SYLLABLES)] for each in hashlib.sha256(b"%d" % person).digest()[:5]]
        patient = Patient(
            id=f"{person:08d}" if number % 500 != 1 else None,
            authority="GEN",
            family_name="".join(parts[:3]).title() if person % 20 != 1 else "Smith",
            given_name="".join(parts[3:]).title(),
        )
        categories = {
            name: rng.choices(list(shares), list(shares.values()))[0]
            for name, shares in (("fragmentation", FRAGMENTATION), ("micro_fragmentation", MICRO))
        }
        changes = {
            "ecg_id": f"{rng.getrandbits(128):032x}",
            "patient": patient,
            "order_id": f"O{number}",
            "interpretation": result.interpretation and result.interpretation.model_copy(update=categories),
        }
        result = result.model_copy(update=changes)
        at, cart = START + SPAN_S * number / count, f"cart-{int(rng.expovariate(0.15))}"
        kept = traces if number >= count - WITH_TRACES else None
        yield Entry(result, encode_result(result), kept, at, "mqtt", cart, rng.random() < 0.2)


def size_bytes(database: Database) -> int:
    if database.file is None:
        return int(database.read(text("SELECT pg_database_size(current_database())"))[0][0])
    database.maintain("PRAGMA wal_checkpoint(TRUNCATE)")
    return database.file.stat().st_size


def fill(archive: Archive, count: int, folder: Path | None) -> None:
    made, sizes = entries(count, templates(folder)), [size_bytes(archive.database)]
    for share in (count - WITH_TRACES, WITH_TRACES):
        part = itertools.islice(made, share)
        while batch := list(itertools.islice(part, BATCH)):
            archive.writer.write(batch)
        sizes.append(size_bytes(archive.database))
    print(f"Disk for each ECG: {(sizes[2] - sizes[1]) / WITH_TRACES / 1e3:.1f} kB,", end=" ")
    print(f"or {(sizes[1] - sizes[0]) / (count - WITH_TRACES) / 1e3:.1f} kB without traces", flush=True)
    if archive.database.file is None:
        archive.database.maintain("VACUUM ANALYZE")  # As autovacuum would have, over the years.


def median_ms(ask: Callable[[], object]) -> float:
    def once() -> float:
        started = time.perf_counter()
        ask()
        return (time.perf_counter() - started) * 1e3

    return statistics.median(once() for _ in range(REPEATS))


def measure_lists(records: Records) -> None:
    middle = START + SPAN_S / 2
    texts = "s", "smith", "smith, a", "jo smith", "makoli", "nobody", "00000000", "O5000"
    categories = [
        {},
        {"fragmentation": "none"},
        {"micro": "high"},
        {"needs_review": True},
        {"fragmentation": "abnormal", "micro": "high", "needs_review": True, "unidentified": True},
    ]
    spans = {}, {"since": middle, "until": middle + 7 * DAY_S}
    for name, choices in (("Lists", [None]), ("Searches", texts)):
        timed = [
            (median_ms(partial(records.find, query, None, PAGE)), repr(query))
            for words, cart, chosen, span in itertools.product(
                choices, (None, "cart-0", "cart-60"), categories, spans
            )
            if (query := Query(text=words, cart=cart, **chosen, **span))  # type: ignore[arg-type]
        ]
        middling, (worst_ms, worst) = statistics.median(each for each, _ in timed), max(timed)
        print(f"{name}, {len(timed)} kinds: median {middling:.0f} ms, slowest {worst_ms:.0f} ms: {worst}")
    for patient in (Patient(id="00000077", authority="GEN"), FREQUENT):
        rows = len(records.history(patient).rows)
        print(f"History of {rows} ECGs: {median_ms(partial(records.history, patient)):.0f} ms")
    print(f"Looking for a resend: {median_ms(partial(records.get, '0' * 32)):.2f} ms", flush=True)


def measure_export(url: str, count: int, scratch: Path) -> None:
    environment = {**os.environ, "FQRS_DATABASE_URL": url, "FQRS_DATA_DIR": str(scratch / "none")}
    for share in (0.01, 1):
        since = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(START + SPAN_S * (1 - share)))
        command = [
            sys.executable,
            "-m",
            "fqrs",
            "export",
            "--format=csv",
            f"--since={since}",
            "-o",
            os.devnull,
        ]
        export = subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL)
        peak_kb = 0
        # Not the kernel's own account of a child, which starts from its parent's peak.
        while export.poll() is None:
            status = Path(f"/proc/{export.pid}/status").read_text()
            peak_kb = int((status.partition("VmHWM:")[2] or f"{peak_kb}").split()[0])
            stat = Path(f"/proc/{export.pid}/stat").read_text().split()
            time.sleep(0.05)
        if export.returncode:
            raise SystemExit("The export failed.")
        cpu_s = (int(stat[13]) + int(stat[14])) / os.sysconf("SC_CLK_TCK")
        print(
            f"Export of {count * share:,.0f}: {peak_kb / 1e3:.0f} MB at most, {cpu_s:.0f} s of CPU",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("url", help="A database for this benchmark alone.")
    parser.add_argument("--ecgs", type=Path)
    parser.add_argument("--count", type=int, default=1_000_000)
    parser.add_argument("--only", choices=["fill", "lists", "export"])
    options = parser.parse_args()
    if options.count <= WITH_TRACES:
        parser.error(f"--count must be above {WITH_TRACES}")
    archive = Archive(Database(options.url))
    archive.database.prepare()
    archive.has_caught_up = True
    if not archive.results.count():
        fill(archive, options.count, options.ecgs)
    print(f"{(count := archive.results.count()):,} results in {archive.database.name}", flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        os.close(DataFolder(Path(scratch)).claim())
        if options.only in (None, "lists"):
            with opened_store(Path(scratch)) as store:
                measure_lists(Records(store, archive))
        if options.only in (None, "export"):
            measure_export(options.url, count, Path(scratch))


if __name__ == "__main__":
    main()
