"""HEAD beside an earlier commit, each in a fresh clone: `make demo`, drawing a PDF, and cart to EHR."""

import os
import statistics
import subprocess
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from benchmarks.service import rig
from benchmarks.service.latency import latencies_ms
from tests.support.servers import ROOT, clean_environment

_RATE_PER_S = 10
_ECGS_A_TURN = 100
_WARM_UP_ECGS = 20
_DRAW = """
import pathlib, statistics, sys, time
import fqrs
from fqrs_gateway.report import render
from fqrs_worker.analysis import examine

headers, times = sorted(pathlib.Path(sys.argv[1]).rglob("*.hea")), []
for header in headers[:: max(1, len(headers) // 10)]:
    result, evidence = examine(fqrs.read(header))
    started = time.perf_counter()
    render(result, evidence, "pdf")
    times.append(time.perf_counter() - started)
print(1000 * statistics.median(times))
"""


def clone(commit, folder):
    subprocess.run(["git", "clone", "--quiet", "--no-checkout", ROOT, folder], check=True)
    subprocess.run(["git", "-C", folder, "checkout", "--quiet", "--detach", commit], check=True)
    return folder


def demo_s(tree):
    # What the last install left unwritten would be charged to this one's first durable write.
    os.sync()
    started = time.perf_counter()
    subprocess.run(["make", "demo"], cwd=tree, env=clean_environment(), capture_output=True, check=True)
    return time.perf_counter() - started


def pdf_ms(tree, folder):
    command = [tree / ".venv/bin/python", "-c", _DRAW, folder.resolve()]
    return float(subprocess.run(command, cwd=tree, stdout=subprocess.PIPE, check=True).stdout)


def cart_to_ehr_ms(trees, options):
    """In turns, so that a slow spell of the machine falls on both."""
    payloads, times_ms = rig.messages(options.folder), [[] for _ in trees]
    with ExitStack() as stack:
        services = [stack.enter_context(rig.running(options, tree / ".venv/bin/python")) for tree in trees]
        for service in services:
            service.saturate(payloads, _WARM_UP_ECGS)
        os.sync()
        for _ in range(options.turns):
            for service, own_ms in zip(services, times_ms, strict=True):
                own_ms += latencies_ms(service, payloads, _RATE_PER_S, _ECGS_A_TURN)
    return times_ms


def report(name, then, now):
    print(f"{name:<32} {then:9.1f} {now:9.1f} {now / then:6.2f}", flush=True)


def main():
    parser = rig.parser(__doc__)
    parser.add_argument("--release", default="85fe7a4", help="the earlier commit")
    parser.add_argument("--clones", type=int, default=3, help="of each; the medians leave out a cold cache")
    parser.add_argument("--turns", type=int, default=10, help=f"of {_ECGS_A_TURN} ECGs each")
    options = parser.parse_args()
    print(f"{'':<32} {options.release:>9} {'HEAD':>9} {'ratio':>6}")
    with tempfile.TemporaryDirectory() as folder:
        demos_s = []
        for number in range(options.clones):
            commits = {"then": options.release, "now": "HEAD"}
            trees = [clone(commit, Path(folder, f"{name}-{number}")) for name, commit in commits.items()]
            demos_s.append([demo_s(tree) for tree in trees])
        report("make demo, s", *map(statistics.median, zip(*demos_s, strict=True)))
        report("A PDF, ms", *(pdf_ms(tree, options.folder) for tree in trees))
        times_ms = cart_to_ehr_ms(trees, options)
        for rank in (50, 99):
            report(f"Cart to EHR, p{rank}, ms", *np.percentile(times_ms, rank, axis=1))


if __name__ == "__main__":
    main()
