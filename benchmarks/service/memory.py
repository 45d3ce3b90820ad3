"""Each part's memory over a long run."""

from benchmarks.service import rig

_STEPS = 10
_MB = 1e6


def main():
    parser = rig.parser(__doc__)
    parser.add_argument("--ecgs", type=int, default=20_000, help="shared between the two workers")
    options = parser.parse_args()
    payloads, step = rig.messages(options.folder), options.ecgs // _STEPS
    with rig.running(options) as service:
        print(f"Resident MB, on {options.servers} servers; the larger of the two workers")
        print(f"{'ECGs':>7}", *(f"{role:>8}" for role in service.processes))
        for number in range(_STEPS + 1):
            service.saturate(payloads, step if number else 0)
            largest = (max(each.memory_info().rss for each in role) for role in service.processes.values())
            print(f"{number * step:7}", *(f"{size / _MB:8.0f}" for size in largest), flush=True)
        # With its rewrites, since the kernel adds a child's writes to its parent's.
        written_bytes = service.processes["redis"][0].io_counters().write_bytes
    print(f"Redis wrote {written_bytes / (step * _STEPS) / 1000:.0f} kB to disk for each ECG.")


if __name__ == "__main__":
    main()
