"""The service's throughput against `fqrs score --jobs 2`, and each part's CPU time for an ECG."""

import operator
import statistics
import time

from benchmarks.service import rig

_WARM_UP_ECGS = 50


def batch_rates_per_s(folder, jobs=rig.WORKERS):
    """Over the whole command, and from its first tenth of the results on."""
    options = ("--format", "jsonl", "--jobs", jobs)
    started = time.perf_counter()
    with rig.streaming("score", folder, *options) as command:
        arrivals = [time.perf_counter() for _ in command.stdout]
    steady = arrivals[len(arrivals) // 10 :]
    return len(arrivals) / (time.perf_counter() - started), (len(steady) - 1) / (steady[-1] - steady[0])


def service_costs(service, payloads, count):
    """ECGs a second, and each part's CPU time for one in ms."""
    before, own_s, started = service.cpu_s(), time.process_time(), time.perf_counter()
    service.saturate(payloads, count)
    rate_per_s = count / (time.perf_counter() - started)
    spent_s = {role: cpu_s - before[role] for role, cpu_s in service.cpu_s().items()}
    spent_s["carts and EHR"] = time.process_time() - own_s
    return rate_per_s, {role: 1000 * cpu_s / count for role, cpu_s in spent_s.items()}


def main():
    parser = rig.parser(__doc__)
    parser.add_argument("--ecgs", type=int, default=900, help="sent to the service in each round")
    parser.add_argument("--rounds", type=int, default=7)
    options = parser.parse_args()
    payloads, rounds = rig.messages(options.folder), []
    with rig.running(options) as service:
        service.saturate(payloads, _WARM_UP_ECGS)
        for _ in range(options.rounds):
            rounds.append(
                (*batch_rates_per_s(options.folder), *service_costs(service, payloads, options.ecgs))
            )
    *rates, costs_ms = zip(*rounds, strict=True)
    whole, steady, served = rates
    print(f"Medians of {options.rounds} rounds, on {options.servers} servers")
    print(f"{'':<36} {'ECGs/s':>7}  service / this, and its range")
    print(f"{'service, cart to EHR topic':<36} {statistics.median(served):7.1f}")
    for name, batch in (("fqrs score --jobs 2", whole), ("the same, without its start-up", steady)):
        # Round by round, as the machine's speed drifts.
        shares = sorted(map(operator.truediv, served, batch))
        share = f"{statistics.median(shares):.2f} ({shares[0]:.2f} to {shares[-1]:.2f})"
        print(f"{name:<36} {statistics.median(batch):7.1f}  {share}")
    cost_ms = {role: statistics.median(each[role] for each in costs_ms) for role in costs_ms[0]}
    print(f"\n{'':<16} {'CPU ms an ECG':>14} {'workers that a core of it feeds':>32}")
    for role, ms in cost_ms.items():
        feeds = f"{cost_ms['worker'] / ms:.1f}" if role in ("broker", "redis", "gateway") else ""
        print(f"{role:<16} {ms:14.2f} {feeds:>32}")


if __name__ == "__main__":
    main()
