"""The long run of the fault harness: python -m benchmarks.faults embedded|system"""

import argparse
import statistics
import sys
import time

from tests.faults import harness


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("servers", choices=harness.SERVERS, help="system: redis-server and mosquitto")
    parser.add_argument("--ecgs", type=int, default=20_000)
    parser.add_argument("--rounds", type=int, default=2, help="how often each fault strikes")
    parser.add_argument("--gateways", type=int, default=2)
    parser.add_argument("--seed", type=int, default=0)
    by_name = {fault.__name__: fault for fault in harness.FAULTS}
    parser.add_argument("--faults", nargs="+", choices=by_name, default=list(by_name), metavar="FAULT")
    options = vars(parser.parse_args())
    options["faults"] = [by_name[name] for name in options["faults"]]

    def progress(fault, recovery_s):
        print(fault, "never recovered" if recovery_s is None else f"{recovery_s:.1f} s", file=sys.stderr)

    started = time.monotonic()
    report = harness.run(**options, on_fault=progress)
    for name, value in vars(report).items():
        if name != "recovery_s":
            print(f"{name:<28} {value}")
    print(f"{'duration':<28} {time.monotonic() - started:.0f} s\n\n{'recovery in s':<28} median  longest")
    for fault in harness.FAULTS:
        if times_s := report.recovery_s.get(fault.__name__):
            print(f"{fault.__name__:<28} {statistics.median(times_s):6.1f}  {max(times_s):7.1f}")
    return 0 if report.passed else 1


if __name__ == "__main__":
    sys.exit(main())
