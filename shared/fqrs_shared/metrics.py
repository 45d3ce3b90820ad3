"""Every Prometheus metric. Labels come from fixed sets or are capped, and none holds patient data."""

import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import product
from typing import Final, get_args

import prometheus_client
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from fqrs_shared import __version__
from fqrs_shared.leads import SCORED_LEADS
from fqrs_shared.metadata import Metadata
from fqrs_shared.prompt import Prompt
from fqrs_shared.result import Result
from fqrs_shared.scores import FragmentationCategory, MicroCategory
from fqrs_shared.store import Status, Store

CONTENT_TYPE: Final = "text/plain; version=0.0.4; charset=utf-8"
MAX_CART_LABELS: Final = 200
_MAX_LABEL_VALUES: Final = 64
_SECONDS: Final = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60, 600, 3600)

prometheus_client.disable_created_metrics()  # type: ignore[no-untyped-call]
REGISTRY: Final = CollectorRegistry()
ProcessCollector(namespace="fqrs", registry=REGISTRY)


def _counter(name: str, meaning: str, *labels: str) -> Counter:
    return Counter(f"fqrs_{name}", meaning, labels, registry=REGISTRY)


def _histogram(name: str, meaning: str, buckets: Iterable[float], *labels: str) -> Histogram:
    return Histogram(f"fqrs_{name}", meaning, labels, registry=REGISTRY, buckets=tuple(buckets))


Gauge("fqrs_build_info", "The version, as a label.", ["version"], registry=REGISTRY).labels(__version__).set(
    1
)

RECEIVED: Final = _counter(
    "ecgs_received_total",
    "Inputs, by outcome: accepted, duplicate, rejected or retry.",
    "transport",
    "format",
    "outcome",
)
REJECTIONS: Final = _counter("rejections_total", "Inputs and ECGs that were rejected.", "code")
RESULTS: Final = _counter("results_total", "Results that this worker stored.", "queue", "status")
WARNINGS: Final = _counter("result_warnings_total", "Warnings in live results.", "code")
JOB_FAILURES: Final = _counter(
    "job_failures_total", "Jobs, by what befell them: error, retried or set_aside.", "kind"
)
DELIVERIES: Final = _counter(
    "deliveries_total", "Attempts, by outcome: delivered, retry or refused.", "destination", "outcome"
)
INTERPRETATIONS: Final = _counter(
    "interpretations_total", "Live results, by what their scores mean.", "marker", "category"
)
BROKER_FAULTS: Final = _counter(
    "broker_faults_total", "The broker's reports that it dropped messages or cannot save.", "fault"
)
STAGE_SECONDS: Final = _histogram(
    "stage_seconds", "Time in decode, enqueue, wait, analyze, finish and deliver.", _SECONDS, "stage"
)
END_TO_END_SECONDS: Final = _histogram(
    "end_to_end_seconds", "From the durable write to the destination's answer.", _SECONDS, "destination"
)
LEAD_SCORE: Final = _histogram(
    "lead_score", "fQRS scores of live ECGs.", (tenth / 10 for tenth in range(1, 11)), "lead"
)
MICRO_FRAGMENTATION: Final = _histogram(
    "micro_fragmentation_percent", "Micro-fragmentation of live ECGs.", (1, 1.5, 2, 2.5, 3, 3.5, 4, 5, 7, 10)
)
QRS_DURATION: Final = _histogram(
    "qrs_duration_seconds", "QRS duration of live ECGs.", (0.07, 0.08, 0.09, 0.1, 0.11, 0.12, 0.14, 0.16, 0.2)
)


def start_at_zero(metric: Counter | Histogram, *label_values: Iterable[str]) -> None:
    """Rates miss what a series counted before its first scrape, which could be a new user's every ECG."""
    for labels in product(*label_values):
        metric.labels(*labels)


start_at_zero(RECEIVED, ("mqtt", "mllp", "http"), ("json", "hl7v2"), ("accepted", "retry"))
start_at_zero(RESULTS, ("live",), ("scored", "partial", "rejected"))
start_at_zero(JOB_FAILURES, ("error", "retried", "set_aside"))
start_at_zero(STAGE_SECONDS, ("decode", "enqueue", "wait", "analyze", "finish", "deliver"))
start_at_zero(INTERPRETATIONS, ["fragmentation"], get_args(FragmentationCategory))
start_at_zero(INTERPRETATIONS, ["micro_fragmentation"], get_args(MicroCategory))
start_at_zero(LEAD_SCORE, SCORED_LEADS)


class BoundedLabel:
    """Passes on the first values that it meets, and calls all later ones `other`."""

    def __init__(self) -> None:
        self._seen: set[str] = set()
        self._lock = threading.Lock()

    def __call__(self, value: str) -> str:
        with self._lock:
            if len(self._seen) < _MAX_LABEL_VALUES:
                self._seen.add(value)
            return value if value in self._seen else "other"


rejection_label: Final = BoundedLabel()
format_label: Final = BoundedLabel()


def observe_result(result: Result, queue: str, received: Metadata) -> None:
    RESULTS.labels(queue, result.status).inc()
    if queue != "live":
        return  # An archive is another population, and would look like drift.
    if result.reason:
        REJECTIONS.labels(rejection_label(result.reason.code)).inc()
    if meaning := result.interpretation:
        INTERPRETATIONS.labels("fragmentation", meaning.fragmentation).inc()
        INTERPRETATIONS.labels("micro_fragmentation", meaning.micro_fragmentation).inc()
    for warning in result.warnings:
        # A sender can write the warnings that come with an input, codes included.
        WARNINGS.labels("from_input" if warning in received.warnings else warning.code).inc()
    for lead, scored in result.fqrs.leads.items():
        if scored.score is not None:
            LEAD_SCORE.labels(lead).observe(scored.score)
    if result.micro_fragmentation.percent is not None:
        MICRO_FRAGMENTATION.observe(result.micro_fragmentation.percent)
    if result.measurements.qrs_duration_ms is not None:
        QRS_DURATION.observe(result.measurements.qrs_duration_ms / 1000)


def render() -> bytes:
    return prometheus_client.generate_latest(REGISTRY)


class StatusCollector(Collector):
    """A gateway's readiness, and the state of the whole service, which every gateway reports alike."""

    def __init__(self, store: Store, readiness: Callable[[], Mapping[str, bool]]) -> None:
        self._store = store
        self._readiness = readiness
        self._status = Prompt(store.status)

    def collect(self) -> Iterator[Metric]:
        # Asked for first, so that its wait and that of the readiness are one.
        answer = self._status.ask()
        yield _gauges("ready", "Each check of this gateway's /readyz.", "check", self._readiness())
        status = answer()
        yield _gauge("redis_up", "Whether this gateway reaches Redis.", status is not None)
        if status is not None:
            yield _gauge("queue_limit", "Live ECGs that may wait.", self._store.settings.max_queue)
            evicted = status.totals["dead_letters_evicted"]
            yield CounterMetricFamily("fqrs_dead_letters_evicted", "Rejected inputs that made room.", evicted)
            yield from _service_gauges(status)
            yield from _backlog_gauges(status)


def _service_gauges(status: Status) -> Iterator[GaugeMetricFamily]:
    yield _gauge("workers", "Workers with a current lease.", len(status.workers))
    yield _gauge("gateways", "Gateways with a current lease.", len(status.gateways))
    yield _gauge("redis_memory_used_bytes", "Memory that Redis uses.", status.memory_used_bytes)
    yield _gauge("redis_memory_limit_bytes", "Redis's maxmemory; 0 if none.", status.memory_limit_bytes or 0)
    yield _gauge("large_inputs_waiting", "Large MQTT inputs that wait to be read.", status.large_inputs)
    yield _gauges("dead_letters", "Dead letters that are kept.", "kind", status.dead_letters)
    carts = {cart.name: cart.last_seen_at for cart in status.carts[:MAX_CART_LABELS]}
    yield _gauges("cart_last_seen_timestamp_seconds", "When each cart last sent anything.", "cart", carts)


def _backlog_gauges(status: Status) -> Iterator[GaugeMetricFamily]:
    depths = {name: queue.waiting + queue.in_progress for name, queue in status.queues.items()}
    yield _gauges("queue_depth", "ECGs waiting or being scored.", "queue", depths)
    ages = {name: queue.oldest_age_s for name, queue in status.queues.items()}
    yield _gauges("queue_oldest_age_seconds", "Age of the oldest unscored ECG.", "queue", ages)
    backlogs = {each.name: each.backlog for each in status.destinations}
    yield _gauges("destination_backlog", "Results not yet acknowledged.", "destination", backlogs)
    ages = {each.name: each.oldest_age_s for each in status.destinations}
    yield _gauges("destination_oldest_age_seconds", "Age of the oldest of them.", "destination", ages)
    unheard = {each.name: each.unheard for each in status.destinations}
    yield _gauges("destination_unheard", "Results that nobody has subscribed to yet.", "destination", unheard)


def _gauge(name: str, meaning: str, value: float) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"fqrs_{name}", meaning, value=value)


def _gauges(name: str, meaning: str, label: str, values: Mapping[str, float]) -> GaugeMetricFamily:
    family = GaugeMetricFamily(f"fqrs_{name}", meaning, labels=[label])
    for label_value, value in values.items():
        family.add_metric([label_value], value)
    return family
